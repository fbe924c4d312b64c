"""Excel, Parquet, SPSS, Stata and SAS files give the numbers of the clean CSV."""

import sys
import zipfile
from datetime import date, datetime, timedelta

import polars as pl
import pytest
import xlsxwriter
import xlwt

import rankicc_xp as rx
from tests.cli.running import (
    EPILEPSY,
    GRADES,
    WIDE,
    estimate,
    expected,
    respelt,
    with_cell,
    without_rows,
)

GRADE = ("--value", "grade", "--cluster", "patient")


@pytest.fixture
def pyreadstat():
    return pytest.importorskip("pyreadstat")


def writer(pyreadstat, kind):
    return getattr(pyreadstat, f"write_{kind}", None) or pytest.skip(f"cannot write {kind}")


@pytest.mark.parametrize(
    "spell",
    [
        lambda n: n,
        lambda n: n * 1e-13,
        lambda n: 1 + n * 1e-12,
        lambda n: str(n),
        lambda n: date(2023, 11, 28) + timedelta(days=n),
        lambda n: datetime(2023, 11, 28, 9) + timedelta(minutes=n),
        lambda n: timedelta(hours=n),
    ],
    ids=["integers", "tiny", "close", "text", "dates", "times", "durations"],
)
def test_excel_cells_keep_their_order(workbook, spell):
    run = estimate(workbook(visits=respelt(spell)))
    assert run.numbers == expected()
    assert run.err == ""


def test_a_table_may_stand_anywhere_on_a_sheet(workbook):
    path = workbook(lambda sheet: sheet.merge_range("B2:F2", "Seizures by patient"), (4, 2))
    assert estimate(path).numbers == expected()
    by_position = estimate(path, "--value", "#7", "--cluster", "#3", "--header-row", "5")
    assert by_position.numbers == expected()


def test_a_bad_excel_cell_is_reported_with_the_row_that_excel_shows(workbook):
    assert "'<5' in row 20" in estimate(workbook(lambda s: s.write("G20", "<5"), (4, 2))).error


def test_excel_error_cells_are_missing_and_formulas_give_their_values(workbook):
    def edit(sheet):
        sheet.write_formula("E2", "=2+3", None, 5)
        sheet.write_formula("E3", "=1/0", None, "#DIV/0!")
        sheet.write_formula("E238", "=SUM(E2:E237)", None, 1948)
        sheet.write("A238", "Total")

    run = estimate(workbook(edit))
    assert run.numbers == expected(without_rows(3))
    assert "(row 3): 'seizures' is missing" in run.err


def test_a_number_that_excel_made_a_date_is_refused(workbook):
    assert "row 3" in estimate(workbook(lambda sheet: sheet.write("E3", date(2024, 2, 1)))).error


def test_a_number_cell_is_not_reread_with_the_mark_of_text_cells(workbook):
    frame = respelt(lambda n: n + 1.125)
    path = workbook(lambda sheet: sheet.write_string("E3", "4,125"), visits=frame)
    assert estimate(path, "--decimal", "comma").numbers == expected()


def test_excel_fractions_match_an_order_or_a_code_as_typed(workbook):
    path = workbook(
        lambda sheet: sheet.write("B3", 9.9),
        visits=GRADES.select("patient", grade=pl.col("rank") / 2),
    )
    run = estimate(path, *GRADE, "--order", "0,0.5,1", "--missing", "9.9")
    assert run.numbers == expected(without_rows(3, frame=GRADES), "rank")
    assert "missing ('9.9')" in run.err


def test_fractional_ids_in_excel_are_those_that_it_shows(workbook):
    frame = respelt(lambda patient: 1.2 + (patient - 1) * 1e-11, column="patient")
    path = workbook(lambda sheet: sheet.write("A3", 1.2 + 1e-15), visits=frame)
    assert estimate(path).numbers == expected()


def test_a_legacy_workbook_gives_the_clean_result(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("visits")
    for row, cells in enumerate([EPILEPSY.columns, *EPILEPSY.rows()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "data.xls")
    assert estimate(tmp_path / "data.xls").numbers == expected()


def test_an_opendocument_sheet_gives_the_clean_result(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [EPILEPSY.columns, *EPILEPSY.rows()]
    )
    with zipfile.ZipFile(tmp_path / "data.ods", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        book.writestr("content.xml", f'<table:table table:name="visits">{rows}</table:table>')
    assert estimate(tmp_path / "data.ods").numbers == expected()


def test_an_id_is_one_cluster_whether_typed_as_number_or_text(workbook):
    assert estimate(workbook(lambda sheet: sheet.write_string("A3", "1"))).numbers == expected()


def test_text_ids_in_excel_keep_their_zeros(workbook):
    frame = respelt(lambda patient: "007" if patient == 1 else str(patient), column="patient")
    assert estimate(workbook(visits=frame)).numbers == expected()


def test_merged_id_cells_name_the_flag_that_fills_them(tmp_path):
    path = tmp_path / "merged.xlsx"
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["patient", "seizures"])
        sheet.write_column(1, 1, EPILEPSY["seizures"])
        for patient in range(59):
            sheet.merge_range(1 + 4 * patient, 0, 4 + 4 * patient, 0, patient)
    assert "--fill-down" in estimate(path).error
    assert estimate(path, "--fill-down").numbers == expected()


def test_the_only_sheet_with_the_columns_is_found(workbook):
    path = workbook(notes=pl.DataFrame({"about": ["a trial"]}), blank=pl.DataFrame(), data=EPILEPSY)
    run = estimate(path)
    assert run.numbers == expected()
    assert "sheet 'data'" in run.err


def test_several_fitting_sheets_name_the_flag(workbook):
    path = workbook(Pilot=EPILEPSY.head(40), Main=EPILEPSY)
    assert "--sheet: 'Pilot', 'Main'" in estimate(path).error
    assert estimate(path, "--sheet", "main").numbers == expected()
    assert estimate(path, "--sheet", "1").numbers == expected(EPILEPSY.head(40))
    assert "'Pilot', 'Main'" in estimate(path, "--sheet", "Final").error


def test_a_wide_sheet_gives_the_long_result(workbook):
    assert estimate(workbook(visits=WIDE), "--wide", "--value", "visit*").numbers == expected()


def test_a_flag_for_another_kind_of_file_is_refused(workbook, saved):
    assert "--sheet" in estimate(saved(EPILEPSY), "--sheet", "1").error
    assert "--delimiter" in estimate(workbook(), "--delimiter", ";").error


@pytest.mark.parametrize(
    "change",
    [
        pl.col("seizures"),
        pl.col("seizures").cast(pl.UInt8),
        pl.col("seizures").cast(pl.Float32),
        pl.col("seizures").cast(pl.Decimal(10, 2)),
        (pl.col("seizures") + 2**60).cast(pl.Decimal(30, 2)),
        pl.col("seizures").cast(pl.String),
        pl.col("seizures").cast(pl.Date),
        pl.col("seizures").cast(pl.Duration("ms")),
        (pl.col("seizures") + 2**60).cast(pl.Datetime("ns")),
        pl.col("patient").cast(pl.Float64),
        pl.col("patient") / 10,
        pl.col("patient").cast(pl.Date),
        pl.col("patient").cast(pl.String).cast(pl.Categorical),
        pl.col("patient").cast(pl.String).cast(pl.Binary),
    ],
    ids=range(14),
)
def test_parquet_columns_of_any_type_give_the_clean_result(tmp_path, change):
    # The name has no extension, since the kind of file is told from its content.
    EPILEPSY.with_columns(change).rename(str.title).write_parquet(tmp_path / "data")
    run = estimate(tmp_path / "data")
    assert run.numbers == expected()
    assert run.err == ""


def test_wide_integers_of_two_types_keep_every_digit(tmp_path):
    wide = WIDE.with_columns(pl.col("^visit.*$") + 2**60).cast({"visit1": pl.UInt64})
    wide.write_parquet(tmp_path / "data")
    assert estimate(tmp_path / "data", "--wide", "--value", "visit*").numbers == expected()


def test_a_stored_order_is_shown_and_a_category_can_be_missing(tmp_path):
    order = pl.Enum(["low", "medium", "high", "unknown"])
    frame = with_cell("unknown", column="grade", frame=GRADES).cast({"grade": order})
    frame.write_parquet(tmp_path / "data")
    assert "'low', 'medium', 'high', 'unknown'" in estimate(tmp_path / "data", *GRADE).err
    run = estimate(tmp_path / "data", *GRADE, "--missing", "unknown")
    assert run.numbers == expected(without_rows(3, frame=GRADES), "rank")


def test_parquet_nulls_nans_and_codes_are_counted(tmp_path):
    seizures = EPILEPSY["seizures"].cast(pl.Float32).scatter([1, 7, 12], [None, float("nan"), 99.9])
    EPILEPSY.with_columns(seizures).write_parquet(tmp_path / "data.parquet")
    run = estimate(tmp_path / "data.parquet", "--missing", "99.9")
    assert run.numbers == expected(without_rows(3, 9, 14))
    assert "left out 3 rows (rows 2, 8, 13)" in run.err


def test_parquet_categories_are_ranked_only_if_they_are_ordered(tmp_path):
    pd = pytest.importorskip("pandas")
    path, order = tmp_path / "data.parquet", ["low", "medium", "high"]
    GRADES.cast({"grade": pl.Enum(order)}).write_parquet(path)
    assert estimate(path, *GRADE).numbers == expected(GRADES, "rank")
    GRADES.to_pandas().astype({"grade": pd.CategoricalDtype(order, ordered=True)}).to_parquet(path)
    assert estimate(path, *GRADE).numbers == expected(GRADES, "rank")
    GRADES.to_pandas().astype({"grade": pd.CategoricalDtype(order)}).to_parquet(path)
    assert "--order" in estimate(path, *GRADE).error


def test_a_damaged_or_nested_parquet_file_is_refused(tmp_path, saved):
    path = tmp_path / "data.parquet"
    EPILEPSY.with_columns(seizures=pl.concat_list("seizures")).write_parquet(path)
    assert "one value in each row" in estimate(path).error
    assert "cut short" in estimate(saved(path.read_bytes()[:-30])).error


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("sav", {}),
        ("sav", {"compress": True}),
        ("por", {}),
        ("dta", {}),
        ("dta", {"version": 10}),
        ("sas7bdat", {}),
        ("xport", {}),
        ("xport", {"file_format_version": 5}),
    ],
)
def test_statistical_files_give_the_clean_result(pyreadstat, tmp_path, kind, options):
    frame = EPILEPSY.select("patient", "age", "seizures")
    writer(pyreadstat, kind)(frame.to_pandas(), tmp_path / "data", **options)
    run = estimate(tmp_path / "data", "--bootstrap", "19", "--seed", "1")
    assert run.numbers == expected(function=rx.bootstrap, n_resamples=19, rng=1)


def test_spss_declared_missing_codes_are_respected(pyreadstat, tmp_path):
    frame = EPILEPSY.with_columns(
        EPILEPSY["seizures"].scatter([1, 7], [-1, 997]), EPILEPSY["patient"].scatter(12, 0)
    )
    declared = {"seizures": [-1, {"lo": 990, "hi": 999}], "patient": [0]}
    pyreadstat.write_sav(frame.to_pandas(), tmp_path / "data.sav", missing_ranges=declared)
    run = estimate(tmp_path / "data.sav")
    assert run.numbers == expected(without_rows(3, 9, 14))
    assert "left out 2 rows (rows 2, 8): 'seizures' is missing" in run.err
    assert "declares '990 to 999', '-1' missing in 'seizures'" in run.err


def test_stata_extended_missing_values_are_respected(pyreadstat, tmp_path):
    frame = EPILEPSY.to_pandas().astype({"seizures": object})
    frame.loc[1, "seizures"] = "a"
    pyreadstat.write_dta(frame, tmp_path / "data.dta", missing_user_values={"seizures": ["a"]})
    assert estimate(tmp_path / "data.dta").numbers == expected(without_rows(3))


@pytest.mark.usefixtures("pyreadstat")
def test_a_code_matches_its_single_precision_value_in_stata(tmp_path):
    frame = EPILEPSY.with_columns(EPILEPSY["seizures"].cast(pl.Float32).scatter(1, 99.9))
    frame.to_pandas().to_stata(tmp_path / "data.dta")
    assert estimate(tmp_path / "data.dta", "--missing", "99.9").numbers == expected(without_rows(3))


@pytest.mark.parametrize("kind", ["sas7bdat", "xport"])
def test_sas_missing_values_are_respected(pyreadstat, tmp_path, kind):
    frame = EPILEPSY.with_columns(EPILEPSY["seizures"].scatter(1, None))
    writer(pyreadstat, kind)(frame.to_pandas(), tmp_path / "data")
    assert estimate(tmp_path / "data").numbers == expected(without_rows(3))


@pytest.fixture(params=["sav", "dta"])
def labelled(request, pyreadstat, tmp_path):
    """Grades whose codes are out of order, with a refusal that is not declared missing."""
    frame = GRADES.select(
        "patient",
        grade=GRADES["rank"].replace({0: 2, 1: 1, 2: 3}).scatter(1, 8),
        arm=(pl.col("treatment") == "placebo").cast(pl.Int32),
    )
    labels = {
        "grade": {1: "medium", 2: "low", 3: "high", 8: "refused"},
        "arm": {0: "progabide", 1: "placebo"},
    }
    write = getattr(pyreadstat, f"write_{request.param}")
    write(frame.to_pandas(), tmp_path / "data", variable_value_labels=labels)
    return tmp_path / "data"


def test_labelled_codes_are_shown_when_they_are_ranked(labelled):
    assert "'1 = medium', '2 = low', '3 = high', '8 = refused'" in estimate(labelled, *GRADE).err


@pytest.mark.parametrize("code", ["8", "Refused"])
def test_value_labels_can_be_ordered_or_made_missing(labelled, code):
    run = estimate(labelled, *GRADE, "--order", "low,medium,high", "--missing", code)
    assert run.numbers == expected(without_rows(3, frame=GRADES), "rank")


def test_subgroups_go_by_their_value_labels(labelled):
    records = estimate(labelled, *GRADE, "--by", "arm").records
    assert [(r["group"], r["n_clusters"]) for r in records] == [("progabide", 31), ("placebo", 28)]


def test_a_damaged_statistical_file_is_refused(labelled, saved):
    assert "damaged" in estimate(saved(labelled.read_bytes()[:150]), *GRADE).error


@pytest.mark.parametrize("start", [b"$FL2@(#) SPSS", bytes(12) + b"\xc2\xea\x81\x60\xb3\x14"])
def test_a_missing_reader_names_the_extra(saved, monkeypatch, start):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert "rankicc-xp[stat-files]" in estimate(saved(start)).error
