"""Every command that analyses a file has the shared flags, and advises only flags that it has."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from tests.cli.running import EPILEPSY_FILE, SEIZURES, command

CASES = Path(__file__).parents[1] / "data/cases"

# Each command's own words, with a place for the outcome and one for the clusters.
COMMANDS = {
    "estimate": "estimate --value {value} --cluster {cluster}",
    "compare": "estimate --compare --by arm --value {value} --cluster {cluster}",
    "agreement": "agreement --value {value} --subject {cluster}",
    "rank-sum": "rank-sum --by arm --value {value} --cluster {cluster}",
    "spearman": "spearman --value x {value} --cluster {cluster}",
}
REFUSED = {
    "estimate": "--null-value",
    "compare": "--null-value",
    "agreement": "--weights --weight-column --sampling-weights --strata --covariates --categorical "
    "--sampling-strata --alternative --null-value --correction --permutations",
    "spearman": "--wide --transpose",
}


def study():
    rng = np.random.default_rng(27)
    unit = np.repeat(np.arange(24), 3)
    level = rng.normal(size=24)[unit]
    n = rng.integers(2, 6, 72)
    columns = {
        "id": unit,
        "arm": np.array(["a", "b"])[unit % 2],
        "site": np.array(["north", "south"])[unit // 12],
        "visit": np.tile(["v1", "v2", "v3"], 24),
        "x": (level + rng.normal(size=72)).round(2),
        "y": (level + rng.normal(size=72)).round(2),
        "n": n,
        "events": rng.binomial(n, 1 / (1 + np.exp(-level))),
        "w": rng.uniform(1, 2, 24).round(2)[unit],
    }
    return pl.DataFrame(columns)


LONG = study()
WIDE = LONG.pivot("visit", index=["id", "arm", "site"], values="y")
REPEATED = LONG[np.repeat(np.arange(72), LONG["n"])]
BINARY = REPEATED.with_columns(y=pl.int_range(pl.len()).over("id", "visit") < pl.col("events"))


@pytest.fixture
def run(saved):
    def run(name, flags="", frame=LONG, value="y", cluster="id", style="json"):
        first, *words = f"{COMMANDS[name]} {flags}".format(value=value, cluster=cluster).split()
        return command(first, saved(frame), *words, "--format", style)

    return run


def numbers(records):
    found = [value for record in records for value in record.values() if isinstance(value, float)]
    assert found
    return found


def same(records):
    return pytest.approx(numbers(records), rel=1e-6, abs=1e-9)


def is_refused(name, flag):
    return flag in REFUSED.get(name, "").split()


@pytest.mark.parametrize("name", COMMANDS)
class TestEveryCommand:
    @pytest.mark.parametrize(
        ("flag", "given", "written_out"),
        [
            ("--wide", {"frame": WIDE, "value": "v1 v2 v3"}, LONG),
            ("--frequency n", {}, REPEATED),
            ("--trials n", {"value": "events"}, BINARY),
        ],
        ids=["wide", "frequency", "trials"],
    )
    def test_a_short_layout_gives_the_result_of_its_rows(self, run, name, flag, given, written_out):
        short = run(name, flag, **given)
        if is_refused(name, flag):
            assert f"{flag} does not apply: " in short.error
            return
        raters = "--rater visit" * (name == "agreement" and flag == "--wide")
        assert numbers(short.records) == same(run(name, raters, written_out).records)

    def test_a_subgroup_is_a_file_of_its_own(self, run, name):
        records = run(name, "--subgroups site").records
        key = "subgroup" if name in ("compare", "rank-sum") else "group"
        for site in ("north", "south"):
            own = [record for record in records if record[key] == site]
            assert numbers(own) == same(run(name, frame=LONG.filter(site=site)).records)
        assert "south" in run(name, "--subgroups site", style="table").out

    def test_the_formats_hold_the_same_numbers(self, run, name):
        records = run(name).records
        assert numbers(pl.read_csv(run(name, style="csv").out.encode()).to_dicts()) == same(records)
        assert f"{numbers(records)[0]:.4f}" in run(name, style="table").out

    @pytest.mark.parametrize(
        "flag",
        [
            "--weights clusters",
            "--weight-column w",
            "--sampling-weights w",
            "--strata site",
            "--covariates w",
            "--categorical site",
            "--sampling-strata site",
            "--bootstrap 49",
            "--null-value 0.3",
            "--ci none",
            "--confidence-level 0.9",
        ],
    )
    def test_a_flag_changes_the_result_or_is_refused(self, run, name, flag):
        uneven = LONG.filter((pl.col("id") % 5 > 0) | (pl.col("visit") != "v3"))
        found = run(name, flag, uneven)
        if is_refused(name, flag.split()[0]):
            assert f"{flag.split()[0]} does not apply: " in found.error
        else:
            assert numbers(found.records) != same(run(name, frame=uneven).records)

    @pytest.mark.parametrize("kind", ["percentile", "bca"])
    def test_a_seed_repeats_a_bootstrap_that_every_format_names(self, run, name, kind):
        flags = "--bootstrap 49 --ci bca" if kind == "bca" else "--bootstrap 49"
        first, again, other = (run(name, f"{flags} --seed {seed}").records for seed in (1, 1, 2))
        assert first == again != other
        assert (first[0]["ci_method"], first[0]["n_resamples"]) == (kind, 49)
        table = run(name, flags, style="table").out
        assert kind in table.lower()
        assert re.search("49 (cluster )?bootstrap", table)

    def test_the_options_of_a_test_reach_it_or_are_refused(self, run, name):
        flags, given = "--permutations 99 --seed 1", {"value": "y events"}
        if name in ("agreement", "compare"):
            assert "--permutations" in run(name, flags, **given).error
            assert "--alternative" in run(name, "--alternative less", **given).error
            return
        plain = run(name, flags, **given).records
        assert plain == run(name, flags, **given).records
        assert any(record["pvalue"] in np.arange(1, 101) / 100 for record in plain)
        sided = run(name, f"{flags} --alternative less --correction fwer", **given).records
        assert {(one["alternative"], one["correction"]) for one in sided} == {("less", "fwer")}
        assert [one["pvalue"] for one in sided] != [one["pvalue"] for one in plain]
        assert all(one["adjusted_pvalue"] >= one["pvalue"] for one in sided if one["pvalue"])
        assert re.search("99 (permutations|random)", run(name, flags, style="table").out)

    @pytest.mark.parametrize(
        ("flags", "named"),
        [
            ("--ci bca", "--bootstrap"),
            ("--bootstrap 1", "--bootstrap"),
            ("--bootstrap 9 --ci wald", "--ci wald"),
            ("--bootstrap 9 --permutations 9", "--permutations"),
            ("--permutations 0", "--permutations"),
            ("--sampling-strata id", "--sampling-strata"),
        ],
    )
    def test_flags_that_conflict_are_named(self, run, name, flags, named):
        assert named in run(name, flags).error

    @pytest.mark.parametrize("flags", ["", "--strata site", "--subgroups visit site"])
    def test_a_label_in_two_sampling_strata_is_two_clusters(self, run, name, flags):
        if not is_refused(name, "--sampling-strata"):
            frame = pl.concat([LONG, LONG.with_columns(y="x", x="y")]).sort("id")
            flags += " --sampling-strata site"
            restarted = run(name, flags, frame.with_columns(pl.col("id") % 12)).records
            assert numbers(restarted) == same(run(name, flags, frame).records)

    @pytest.mark.parametrize("way", ["value", "weight", "subgroup"])
    def test_a_survey_keeps_the_clusters_that_have_no_usable_row(self, run, name, way):
        if is_refused(name, "--sampling-strata"):
            return
        inside, flags = pl.col("id") % 12 < 8, "--sampling-strata site --sampling-weights w"
        expected = run(name, flags, LONG.with_columns(pl.col("w") * inside)).records
        if way == "subgroup":
            records = run(name, f"{flags} --subgroups part", LONG.with_columns(part=inside)).records
            found = records[len(records) // 2 :]
        else:
            columns = ["x", "y"] if way == "value" else ["w"]
            found = run(
                name, flags, LONG.with_columns(pl.when(inside).then(pl.col(columns)))
            ).records
        assert numbers(found) == same(expected)
        assert numbers(found) != same(run(name, flags, LONG.filter(inside)).records)

    def test_many_outcomes_are_drawn(self, run, name, tmp_path):
        pytest.importorskip("matplotlib")
        frame = LONG.with_columns((pl.col("y") + k * pl.col("w")).alias(f"m{k}") for k in range(13))
        assert run(name, f"--plot {tmp_path / 'figure.svg'}", frame, "m*").records
        assert re.search("m12|among the estimates", (tmp_path / "figure.svg").read_text())

    def test_a_plot_is_drawn(self, run, name, tmp_path):
        pytest.importorskip("matplotlib")
        assert run(name, f"--subgroups site --plot {tmp_path / 'figure.svg'}").records
        assert "south" in (tmp_path / "figure.svg").read_text()

    def test_advice_names_only_flags_that_the_command_takes(self, run, name):
        word = COMMANDS[name].split()[0]
        usable = command(word, "--help").out.partition("flags of other commands")[0]
        taken = set(re.findall(r"(?m)^  (--[\w-]+)", usable))
        first, few = LONG.filter(visit="v1"), LONG.filter(pl.col("id") < 6)
        wide = {"frame": WIDE, "value": "v*", "flags": "--wide"}
        troubles = [
            {"frame": first},
            {"frame": first, "value": "y w"},
            {"frame": first, "value": "events", "flags": "--frequency n"},
            {"frame": first, "flags": "--sampling-weights w"},
            {"frame": few},
            {"frame": few, "flags": "--ci wald --subgroups visit"},
            {"frame": pl.concat([LONG, LONG])},
            {"frame": LONG.with_columns(y=1)},
            {"frame": LONG.with_columns(y=pl.col("id") == 3)},
            {"frame": LONG.with_columns(y=LONG["y"].clone().scatter(5, 999))},
            {"frame": LONG.with_columns(id=pl.col("id") // 2)},
            {"frame": LONG.with_columns(w=pl.col("w") ** 20), "flags": "--sampling-weights w"},
            {"frame": LONG.with_columns(pl.col("arm").replace("a", "NA"))},
            {"value": "visit"},
            {"value": "id", "cluster": "site"},
            {"value": "n events", "flags": "--trials w"},
            {"flags": "--weight-column n"},
            {"flags": "--sampling-weights n"},
            {"flags": "--frequency w"},
            {"flags": "--strata w"},
            {"flags": "--covariates n --categorical w"},
            wide,
            wide | {"cluster": "site"},
            wide | {"frame": WIDE.head(2)},
        ]
        said = set()
        for trouble in troubles:
            found = run(name, **trouble, style="table")
            if "does not apply" in found.err:
                continue
            text = found.out + found.err
            assert not re.search(r"\b[a-z_]+=(?!\d)", text.replace("'", "_")), text
            said |= (named := set(re.findall(r"--[a-z][\w-]*", text)))
            assert named <= taken, text
        assert len(said) >= 4


@pytest.mark.parametrize(
    ("file", "flags", "index"),
    [
        ("events_of_n", "--value infected --trials patients --cluster ward --by arm", 0.5716),
        ("wide_visits", "--wide --value v1 v2 --cluster id --by arm", 0.4336),
        ("wide_visits", "--wide --value v1 v2 --by arm", 0.4336),
        ("plus_minus", "--value weight --cluster mouse --by cre --reference -", 0.7639),
    ],
)
def test_the_rank_sum_of_short_layouts_and_signs(file, flags, index):
    run = command("rank-sum", CASES / f"{file}.csv", *flags.split(), "--format", "json")
    assert round(run.records[0]["estimate"], 4) == index
    assert "left out" not in run.err


def case(file, words, style="json"):
    first, *flags = words.split()
    return command(first, CASES / f"{file}.csv", *flags, "--format", style)


MICE = "rank-sum --value y --cluster mouse --by arm"
PATIENTS = "spearman --cluster patient --value"


@pytest.mark.parametrize(
    ("file", "words", "row", "expected"),
    [
        (
            "restart",
            "rank-sum --value size --cluster group mouse --by group",
            0,
            {"n_clusters": 12, "pvalue": 0.3675},
        ),
        ("two_treated", "rank-sum --value y --cluster site --by treated", 0, {"pvalue": 0.2569}),
        ("few_mice", f"{MICE} --permutations 9999", 0, {"pvalue": 0.1, "exact": True}),
        ("few_mice", f"{MICE} --permutations 9999", 1, {"exact": None, "permuted": None}),
        ("few_switch", f"{PATIENTS} on_drug pain --permutations 9999", 2, {"exact": True}),
        ("trend", f"{PATIENTS} x y --strata visit", 1, {"estimate": -0.008}),
        ("trend", f"{PATIENTS} x y --strata visit", 2, {"estimate": -0.089}),
    ],
)
def test_small_studies(file, words, row, expected):
    record = case(file, words).records[row]
    assert {key: record[key] for key in expected} == pytest.approx(expected, abs=5e-4)


def test_every_format_says_what_few_arrangements_allow():
    for style in ("table", "json", "csv"):
        assert "no randomisation test could reach 0.05" in case("few_mice", MICE, style).out
        assert "exact, from all 20" in case("few_mice", f"{MICE} --permutations 99", style).out
    switch = case("few_switch", f"{PATIENTS} on_drug pain --permutations 9999")
    assert round(switch.records[2]["pvalue"], 2) == 0.49


def test_one_note_says_how_to_part_clusters_that_groups_share():
    words = "rank-sum --value size --by group --cluster"
    shared = case("restart", f"{words} mouse", "table")
    assert (shared.out + shared.err).count("give --cluster group mouse") == 1
    assert "share" not in case("restart", f"{words} group mouse").err


@pytest.mark.parametrize("flag", ["--strata site", "--covariates site"])
@pytest.mark.parametrize("name", ["spearman", "rank-sum"])
def test_a_column_that_helps_to_name_the_clusters_may_be_adjusted_for(name, flag, run):
    restarting = LONG.with_columns(pl.col("id") % 12)
    joined = run(name, flag, restarting, cluster="site id")
    assert numbers(joined.records) == same(run(name, flag).records)


def test_records_mark_the_index_as_unadjusted(run):
    index, odds_ratio = run("rank-sum", "--covariates x").records
    assert index["notes"].startswith("Unadjusted")
    assert odds_ratio["notes"] is run("rank-sum").records[0]["notes"] is None


def test_each_of_several_groups_is_compared_as_if_alone(run):
    arms = LONG.with_columns(arm=pl.Series(["control", "high", "low"]).gather(LONG["id"] % 3))
    flags = "--no-odds-ratio --permutations 99999"
    records = run("rank-sum", flags, arms).records
    assert [(one["group"], one["exact"]) for one in records] == [("high", True), ("low", True)]
    alone = run("rank-sum", flags, arms.filter(pl.col("arm") != "high")).records
    assert numbers(records[1:]) == same(alone)
    assert (
        "CONTROL" in run("rank-sum", "", arms.with_columns(arms["arm"].scatter(0, "CONTROL"))).error
    )


def test_file_may_follow_the_cluster():
    words = "--value", "y", "--by", "arm", "--cluster", "mouse", CASES / "few_mice.csv"
    assert command("rank-sum", *words).out == case("few_mice", MICE, "table").out


@pytest.mark.parametrize("role", ["--subgroups", "--strata", "--categorical"])
@pytest.mark.parametrize("label", ["-", "NA", "?"])
def test_a_label_taken_as_missing_comes_with_the_flag_that_keeps_it(run, role, label):
    frame = LONG.with_columns(pl.col("site").replace("north", label))
    dropped = run("estimate", f"{role} site", frame)
    assert "--fill-down" not in dropped.err
    kept = run("estimate", " ".join([role, "site", *dropped.advice("--keep")]), frame)
    assert sum(record["n_obs"] for record in kept.records) == 72


def test_one_unnamed_row_of_events_is_no_merged_cell(run):
    wards = LONG.filter(visit="v1").with_columns(pl.col("id").replace(5, None))
    assert run("rank-sum", "--trials n", wards, "events").records[0]["n_clusters"] == 23


def test_a_minus_among_pluses_is_a_grade(run):
    frame = LONG.with_columns(
        y=pl.col("events").clip(0, 2).replace_strict([0, 1, 2], ["-", "+", "++"])
    )
    assert "'-' in row" in run("estimate", "--order +,++", frame).error
    assert run("estimate", "--order=-,+,++", frame).records[0]["n_obs"] == 72
    assert run("estimate", "--order +,++ --missing -", frame).records[0]["n_obs"] < 72


@pytest.mark.parametrize("name", ["estimate", "agreement"])
def test_a_wide_row_with_a_frequency_is_that_many_subjects(saved, name):
    cells = pl.DataFrame({"a": [0, 0, 1, 1, 2], "b": [0, 1, 0, 1, 2], "n": [20, 5, 0, 12, 4]})
    flags = "--wide", "--value", "a", "b", "--format", "json"
    short = command(name, saved(cells), *flags, "--frequency", "n").records
    assert numbers(short) == same(
        command(name, saved(cells[np.repeat(range(5), cells["n"])]), *flags).records
    )


def test_counts_are_never_advised_to_transpose(saved):
    votes = pl.DataFrame({f"g{grade}": [grade, 4 - grade, grade % 2] for grade in range(5)})
    run = command("agreement", saved(votes), "--counts", "--value", "g*")
    assert "--counts takes 5 columns" in run.err
    assert not re.search("--transpose|--wide", run.err)


@pytest.mark.parametrize(
    ("name", "flags", "cluster"),
    [
        ("rank-sum", "--strata {} --no-odds-ratio", "id"),
        ("estimate", "--strata {}", "site id"),
        ("agreement", "--cluster {}", "id visit"),
        ("estimate", "--missing {}=3", "id"),
    ],
)
def test_a_column_in_two_roles_may_be_named_in_two_ways(run, name, flags, cluster):
    frame = pl.concat([LONG, LONG.with_columns(y="x", arm=pl.col("arm").reverse())])
    by_name = run(name, flags.format("id"), frame, cluster=cluster).records
    for spelling in ("#1", "ID"):
        assert run(name, flags.format(spelling), frame, cluster=cluster).records == by_name


def test_the_users_own_words_are_never_taken_for_keywords(run):
    assert "--reference by=mail is not a group" in run("rank-sum", "--reference by=mail").error
    frame = LONG.with_columns(y=1, site=pl.lit("ci=wald"))
    assert "where 'site' is 'ci=wald': " in run("estimate", "--by site", frame).err


@pytest.mark.skipif(sys.platform == "win32", reason="pipes break differently")
@pytest.mark.parametrize("fault", ["closed", "broken"])
def test_the_result_outlives_stderr(fault):
    reader, writer = os.pipe()
    os.close(reader)
    words = "estimate", EPILEPSY_FILE, *SEIZURES, "--missing", "0", "--format", "csv"
    # A shell closes it, since JAX warns of the fork that `preexec_fn` needs.
    closing = ["sh", "-c", 'exec "$@" 2>&-', "sh"] * (fault == "closed")
    done = subprocess.run(
        [*closing, sys.executable, "-m", "rankicc_xp", *words],
        stdout=subprocess.PIPE,
        stderr=writer,
        text=True,
    )
    os.close(writer)
    assert (done.returncode, done.stdout) == (0, command(*words).out)


@pytest.mark.parametrize("flags", ["", "--frequency n"])
def test_a_survey_keeps_the_empty_rows_of_a_wide_table(saved, flags):
    def records(frame):
        words = f"--wide --value v1 v2 v3 --sampling-strata site --sampling-weights w {flags}"
        return command("estimate", saved(frame), *words.split(), "--format", "json").records

    inside, frame = pl.col("id") % 12 < 8, WIDE.with_columns(w=1.0, n=1 + pl.col("id") % 3)
    emptied = frame.with_columns(pl.when(inside).then(pl.col("v1", "v2", "v3")))
    assert numbers(records(emptied)) == same(records(frame.with_columns(pl.col("w") * inside)))
