"""A data set of several files gives the result of the same rows in one."""

from pathlib import Path

import polars as pl
import pytest

from tests.cli.running import EPILEPSY, EPILEPSY_FILE, SEIZURES, WIDE, command

FIRST, SECOND = EPILEPSY[:102], EPILEPSY[102:]  # One patient is in both.


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()


def write(name, frame, **options):
    (path := Path("data", name)).parent.mkdir(parents=True, exist_ok=True)
    (frame.write_parquet if name.endswith("parquet") else frame.write_csv)(path, **options)


def run(*arguments, name="estimate"):
    return command(name, *arguments, "--format", "json")


def assert_as_one_file(given, flags=SEIZURES, one=EPILEPSY_FILE, name="estimate"):
    found, expected = run(*given, *flags, name=name), run(one, *flags, name=name)
    assert found.records == [pytest.approx(record) for record in expected.records]
    return found


@pytest.mark.parametrize(
    "given",
    [
        ["data"],
        ["data/*"],
        ["data/**"],
        ["d*/[ab].csv"],
        ["data/b.csv", "data/a.csv"],
        ["data/_SUCCESS", "data/a.csv", "data/b.csv", "data/c.csv", "data/d.csv"],
    ],
    ids=" ".join,
)
def test_a_folder_a_pattern_and_a_list(given):
    for name, frame in {"a": FIRST, "b": SECOND, "c": FIRST.clear(), "_temporary/a": FIRST}.items():
        write(f"{name}.csv", frame)
    for name in "_SUCCESS", ".a.csv.crc", "._a.csv", "~$a.xlsx", "README.md":
        Path("data", name).write_text("no table")
    Path("data/d.csv").touch()
    assert "rankicc: reading " in assert_as_one_file(given).err


@pytest.mark.parametrize(
    ("name", "frame", "options"),
    [
        ("b.csv", SECOND.select(reversed(SECOND.columns)).with_columns(extra=1), {}),
        ("b.csv", SECOND.rename(str.upper), {"separator": ";"}),
        ("b.parquet", SECOND.cast({"patient": pl.Int16, "seizures": pl.Float32}), {}),
        ("b.csv", SECOND.cast({"patient": pl.Float64}), {}),
    ],
    ids=["other order", "other case and delimiter", "other types", "labels with a point"],
)
@pytest.mark.parametrize("first", ["a.csv", "a.parquet"])
def test_files_may_be_written_differently(first, name, frame, options):
    write(first, FIRST)
    write(name, frame, **options)
    assert_as_one_file(["data"])


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_folders_named_as_hive_does_are_columns(suffix):
    for (arm, period), part in EPILEPSY.group_by("treatment", "period"):
        write(f"treatment={arm}/period={period}/0.{suffix}", part.drop("treatment", "period"))
    assert_as_one_file(["data"], [*SEIZURES, "--by", "treatment", "--strata", "period"])
    assert_as_one_file(["data/*/*/0.*"], [*SEIZURES, "--by", "treatment"], name="rank-sum")


def test_a_partition_may_be_escaped_or_missing_and_yields_to_the_files_own_column():
    write("patient=0/site=a%2Fb/0.csv", FIRST)
    write("patient=0/site=__HIVE_DEFAULT_PARTITION__/0.csv", SECOND)
    FIRST.write_csv("first.csv")
    found = run("--by", "site", "data", *SEIZURES)
    assert found.records == [{"group": "a/b", **run("first.csv", *SEIZURES).records[0]}]
    assert "left out 134 rows" in found.err


def test_the_columns_of_wide_tables_are_matched_by_name():
    write("a.csv", WIDE[:20])
    write("b.csv", WIDE[20:].select(reversed(WIDE.columns)))
    WIDE.write_csv("whole.csv")
    assert_as_one_file(["data"], ["--value", "visit*", "--wide"], "whole.csv", "agreement")


def with_cell(text):
    cells = SECOND["seizures"].cast(pl.String).scatter(2, text)
    return SECOND.with_columns(cells)


def test_notes_name_the_file_and_its_own_row():
    write("a.csv", FIRST)
    write("b.csv", with_cell("NA"))
    with Path("data/b.csv").open("a") as file:
        file.write(FIRST.clear().write_csv())
    said, second = run("data", *SEIZURES).err, Path("data/b.csv")
    assert f"{second}: left out 1 row (row 136): the header again" in said
    assert f"left out 1 row (row 4 in {second}): 'seizures' is missing" in said


@pytest.mark.parametrize(
    ("name", "frame", "options", "message"),
    [
        ("b.csv", with_cell("few"), {}, "'few' in row 4 of column 'seizures' in data/b.csv"),
        ("b.csv", SECOND.drop("patient"), {}, "data/b.csv: no column 'patient'"),
        ("b.csv", SECOND.with_columns(seizures2=1), {}, "they differ in 'seizures2'"),
        ("b.csv", with_cell("1,250"), {"separator": ";"}, "data/b.csv has commas in the numbers"),
        ("b.parquet", SECOND.cast({"seizures": pl.Date}), {}, "Date in data/b.parquet"),
        ("_delta_log/0.csv", SECOND, {}, "is a Delta table"),
    ],
)
def test_files_that_do_not_go_together_are_refused_by_name(name, frame, options, message):
    write("a.csv", FIRST)
    write(name, frame, **options)
    error = run("data", "--value", "seiz*", "--cluster", "patient").error.replace("\\", "/")
    assert message in error
    assert "--skip-rows" not in error  # It would skip that row of every file.


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (["data", "data/a.csv"], "is given twice"),
        (["data/*.tsv"], "no match as a pattern"),
        (["data/a.csv", "absent.csv"], "absent.csv: No such file"),
        (["data/a.csv", "-"], "standard input cannot"),
        (["empty"], "there is no table in 'empty'"),
    ],
)
def test_a_faulty_list_is_refused(given, message):
    write("a.csv", FIRST)
    Path("empty").mkdir()
    assert message in run(*given, *SEIZURES).error


def test_one_file_is_taken_by_its_name_whatever_that_holds():
    write("age=1/_[a].csv", EPILEPSY)
    assert not assert_as_one_file(["data/age=1/_[a].csv"]).err


def test_files_that_number_their_own_clusters_are_noted():
    write("a.csv", FIRST)
    write("b.csv", SECOND)
    assert "several files" not in run("data", *SEIZURES).err
    write("b.csv", SECOND.with_columns(pl.col("patient") - 25))
    assert "26 of the 34 labels of 'patient' occur in several files" in run("data", *SEIZURES).err
