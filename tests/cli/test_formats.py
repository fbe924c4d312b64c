"""JSON, zip archives, and the corners of workbooks."""

import gzip
import io
import json
import pickle
import re
import tarfile
import zipfile

import polars as pl
import pytest

from tests.cli.running import (
    EPILEPSY,
    FILES,
    TEXT,
    estimate,
    expected,
    respelt,
    without_rows,
    zipped,
)

SCORES = ("--value", "score", "--cluster", "clinic")
RECORDS = EPILEPSY.to_dicts()


def with_xml(path, change, part="xl/worksheets/sheet1.xml"):
    with zipfile.ZipFile(path) as book:
        members = {name: book.read(name) for name in book.namelist()}
    return zipped(members | {part: change(members[part].decode())})


def ods(*rows):
    table = f'<table:table table:name="data">{"".join(rows)}</table:table>'
    return zipped({"content.xml": table})


def ods_row(*cells, repeats=1):
    def written(cell):
        if isinstance(cell, int):
            return f'<table:table-cell office:value-type="float" office:value="{cell}"/>'
        return (
            cell if "<" in cell else f"<table:table-cell><text:p>{cell}</text:p></table:table-cell>"
        )

    inside = "".join(map(written, cells))
    return f'<table:table-row table:number-rows-repeated="{repeats}">{inside}</table:table-row>'


SAME = {
    "lines": EPILEPSY.write_ndjson(),
    "list": EPILEPSY.write_json(),
    "indented": json.dumps(RECORDS, indent=2),
    "lines with CRLF and a mark": EPILEPSY.write_ndjson().replace("\n", "\r\n").encode("utf-8-sig"),
    "comments above": f"// visits\r\n# of 1990\n{EPILEPSY.write_ndjson()}",
    "in a fence": f"```json\n{EPILEPSY.write_json()}\n```\n",
    "UTF-16": EPILEPSY.write_json().encode("utf-16"),
    "gzip": gzip.compress(EPILEPSY.write_ndjson().encode()),
    "numbers as text": EPILEPSY.cast(pl.String).write_ndjson(),
    "three decimals": respelt(lambda n: 1 + n / 8).write_ndjson(),
    "long integers": respelt(lambda n: 2**60 + n).write_ndjson(),
    "keys in any order": json.dumps([dict(reversed(RECORDS[0].items())), *RECORDS[1:]]),
    "an id as 1.0": json.dumps([RECORDS[0] | {"patient": 1.0, "x": ["\ud800"]}, *RECORDS[1:]]),
    "zip": zipped({"data": TEXT}),
    "zip from macOS": zipped({"a/": "", "a/data.csv": TEXT, "__MACOSX/a/._data.csv": "\0"}),
    "zip of gzip": zipped({"data.csv.gz": gzip.compress(TEXT.encode())}),
}


@pytest.mark.parametrize("form", SAME)
def test_another_form_gives_the_clean_result(saved, form):
    run = estimate(saved(SAME[form]))
    assert run.numbers == expected()
    assert run.err == ""


def test_null_nan_and_absent_keys_are_missing(saved):
    gaps = [{"patient": 1, "seizures": None}, {"patient": 2, "seizures": float("nan")}]
    run = estimate(saved(json.dumps([{"patient": 1}, *gaps, *RECORDS])))
    assert run.numbers == expected()
    assert "left out 3 rows (rows 1, 2, 3): 'seizures' is missing" in run.err


def test_inner_objects_give_dotted_names(saved):
    path = saved(EPILEPSY.select("patient", visit=pl.struct("seizures")).write_ndjson())
    assert estimate(path, "--value", "visit.seizures", "--cluster", "patient").numbers == expected()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (EPILEPSY.write_ndjson()[:-9], "record 236 is not valid JSON"),
        (EPILEPSY.write_json()[:-9], "cut short"),
        (json.dumps(EPILEPSY.to_dict(as_series=False)), "orient='records'"),
        (json.dumps(EPILEPSY.rows()), "record 1 is not an object"),
        ('{"a":' * 100_000 + "1" + "}" * 100_000, "nested too deeply"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "'a.csv', 'b.csv'"),
        (zipped({}), "no table"),
        (zipped({"data.csv": TEXT})[:-30], "cut short"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(b"a")))), "packed more than"),
        (zipped({"xl/workbook.xml": "<workbook"}), "not a workbook that can be read"),
        (zipped({"content.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "not a workbook"),
    ],
    ids=range(11),
)
def test_what_is_not_one_table_is_refused(saved, content, cause):
    assert cause in estimate(saved(content)).error


def test_a_header_in_braces_is_not_json(saved):
    assert estimate(saved(TEXT.replace("patient,period", "patient,{period}"))).numbers == expected()


def test_a_zip_may_hold_a_workbook_beside_its_notes(saved, workbook):
    run = estimate(saved(zipped({"README.txt": "x", "book.xlsx": workbook().read_bytes()})))
    assert run.numbers == expected()
    assert "reading 'book.xlsx'" in run.err


def test_a_formula_without_a_saved_value_is_named():
    error = estimate(FILES / "formula.xlsx", *SCORES).error
    assert "row 5 of column 'score' (the first of 2 such cells) has no saved value" in error


def test_the_zero_that_stands_for_no_saved_value_is_not_ranked(workbook):
    assert "no saved value" in estimate(workbook(lambda sheet: sheet.write("E3", "=1+2"))).error
    assert estimate(workbook(lambda sheet: sheet.write("D3", "=1+2"))).numbers == expected()


def test_a_formula_that_gives_empty_text_is_missing(saved, workbook):
    empty = '<c r="E3" t="str"><f>""</f><v></v></c>'
    content = with_xml(workbook(), lambda xml: re.sub('<c r="E3".*?</c>', empty, xml))
    assert estimate(saved(content)).numbers == expected(without_rows(3))


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("<c ", "\n  <c ").replace("<v>", "\n    <v>"),
        lambda xml: re.sub(r'(<row r="2".*?</row>)(<row.*?</row>)', r"\2\1", xml),
    ],
    ids=["no references", "prefix", "indented", "rows out of order"],
)
def test_a_sheet_may_be_written_in_any_valid_way(saved, workbook, change):
    assert estimate(saved(with_xml(workbook(), change))).numbers == expected()


def test_cells_with_only_a_style_still_hold_their_place(saved, workbook):
    def restyle(xml):
        xml = re.sub('<c r="D3".*?</c><c r="E3"', '<c r="C3" s="0"/><c r="D3" s="0"/><c', xml)
        empty = '<row r="238"><c r="A238" s="0"/></row><row r="239"/><row r="240" ht="9"></row>'
        return xml.replace("</sheetData>", f"{empty}<row><c><v>7</v></c></row></sheetData>")

    run = estimate(saved(with_xml(workbook(), restyle)))
    assert run.numbers == expected()
    assert "(row 241): 'seizures' is missing" in run.err


def test_rich_text_is_read_without_its_phonetic_guide(saved, workbook):
    rich = "<r><t>sei</t></r><r><rPr><b/></rPr><t>zures_x000D_</t></r><rPh><t>x</t></rPh>"
    content = with_xml(
        workbook(), lambda xml: xml.replace("<t>seizures</t>", rich), "xl/sharedStrings.xml"
    )
    assert estimate(saved(content)).numbers == expected()


def test_opendocument_repeats_comments_and_far_cells(saved):
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    remark = "<office:annotation><text:p>see</text:p></office:annotation>"
    noted = f"<table:table-cell>{remark}<text:p>A</text:p></table:table-cell>"
    rows = [
        ods_row("clinic", "score"),
        ods_row(noted, 1),
        ods_row("A", 2),
        ods_row("B", 3, repeats=2),
    ]
    path = saved(ods(*rows, ods_row(gap, repeats=10**6), ods_row(gap, "x")))
    clean = pl.DataFrame({"clinic": [*"AABB"], "score": [1, 2, 3, 3]})
    assert estimate(path, *SCORES).numbers == expected(clean, "score", "clinic")


@pytest.mark.parametrize(
    ("columns", "rows", "cause"),
    [(2, 10**9, "'data' has a cell in row 1,000,000,000"), (16_000, 10**6, "filled cells")],
)
def test_a_sheet_past_the_limits_is_refused(saved, columns, rows, cause):
    run = f'<table:table-cell office:value="1" table:number-columns-repeated="{columns}"/>'
    assert cause in estimate(saved(ods(ods_row(run, repeats=rows)))).error


@pytest.mark.parametrize(
    ("name", "cluster", "right"),
    [
        ("error_cell.ods", "ward", (0.9179, 15, 4)),
        ("empty_formula.ods", "ward", (0.9179, 15, 4)),
        ("text_box.ods", "ward", (0.9216, 16, 4)),
        ("linked_table.ods", "id", (0.5787, 48, 12)),
        ("prefixes.ods", "id", (0.5787, 48, 12)),
        ("escapes.xlsx", "id", (0.5787, 48, 12)),
        ("renamed_part.xlsx", "id", (0.5787, 48, 12)),
    ],
)
def test_a_workbook_of_another_writer_gives_its_right_value(name, cluster, right):
    run = estimate(FILES / name, "--value", "y", "--cluster", cluster, "--ci", "none")
    assert (run.estimate, *run.numbers[4:]) == right
    assert "warning" not in run.err


def ods_cell(attributes, inside=""):
    return f"<table:table-cell {attributes}>{inside}</table:table-cell>"


def ods_scores(saved, clinic, score):
    rows = [("clinic", "score"), ("A", 1), ("A", 2), ("B", 3), ("B", 5), (clinic, score)]
    return estimate(saved(ods(*(ods_row(*row) for row in rows))), *SCORES)


ZERO = 'office:value-type="float" office:value="0"'


@pytest.mark.parametrize(
    ("attributes", "shown", "n_obs"),
    [
        (ZERO, "Err:502", 4),
        (ZERO, "#¡VALOR!", 4),
        (ZERO, "#NV", 4),
        (f'calcext:value-type="error" {ZERO}', "", 4),
        ('office:value-type="date" office:date-value="1899-12-30"', "#VALUE!", 4),
        (ZERO, "###", 5),
        (ZERO, "#0", 5),
    ],
)
def test_an_opendocument_error_is_missing_whatever_value_it_has(saved, attributes, shown, n_obs):
    run = ods_scores(saved, "B", ods_cell(attributes, f"<text:p>{shown}</text:p>"))
    assert run.numbers[4] == n_obs


def test_an_opendocument_formula_that_was_never_calculated_is_refused(saved):
    assert "no saved value" in ods_scores(saved, "B", ods_cell('table:formula="of:=1"')).error


@pytest.mark.parametrize(
    "inside",
    [
        "<text:p>B<draw:custom-shape><text:p>x</text:p></draw:custom-shape></text:p>",
        "<text:p><office:annotation><dc:date>1</dc:date></office:annotation>B</text:p>",
        f"<draw:frame><table:table>{ods_row('x', 9)}</table:table></draw:frame><text:p>B</text:p>",
        "<text:p><text:a><text:span>B</text:span></text:a></text:p>",
    ],
    ids=["shape", "comment", "table", "link"],
)
def test_only_its_own_text_is_an_opendocument_cell(saved, inside):
    assert ods_scores(saved, ods_cell("", inside), 4).numbers == ods_scores(saved, "B", 4).numbers


def test_excel_escapes_are_utf_16_and_can_be_escaped(saved, workbook):
    spelt = {"placebo": "_xD83D__xde00_", "progabide": "_x005F_x0041_"}
    content = with_xml(
        workbook(),
        lambda xml: re.sub("|".join(spelt), lambda name: spelt[name[0]], xml),
        "xl/sharedStrings.xml",
    )
    groups = [record["group"] for record in estimate(saved(content), "--by", "treatment").records]
    assert groups == ["_x0041_", "\U0001f600"]


def tarred():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w:gz") as archive:
        archive.add(FILES / "lab_total.csv", "data.csv")
    return content.getvalue()


UNSUPPORTED = {
    "tar -xf": tarred(),
    "R workspace": gzip.compress(b"RDX3\nX\n\0\0\0\3"),
    "readRDS": gzip.compress(b"X\n\0\0\0\3\0\4\3\1"),
    "jamovi": zipped({"metadata.json": "{}", "xdata.json": "{}", "data.bin": ""}),
    "JASP": zipped({"xdata.json": "{}", "analyses.json": "{}"}),
    "Word": zipped({"[Content_Types].xml": "<Types/>", "word/document.xml": ""}),
    "Feather": EPILEPSY.write_ipc(None).getvalue(),
    "pickle": pickle.dumps(RECORDS),
    "HTML": "<html><table><tr><td>patient</td></tr></table></html>",
}


@pytest.mark.parametrize("words", UNSUPPORTED)
def test_a_format_that_is_not_read_is_named(saved, words):
    error = estimate(saved(UNSUPPORTED[words])).error
    assert words in error
    assert "does not read; " in error


@pytest.mark.parametrize("cell", [[{"rating": 2}], [2], ["good", "fair"], [1, 2]], ids=str)
@pytest.mark.parametrize("as_json", [True, False])
def test_cells_that_hold_lists_are_called_so(saved, cell, as_json):
    records = json.dumps([record | {"seizures": cell} for record in RECORDS])
    error = estimate(saved(records if as_json else respelt(lambda _: str(cell)))).error
    assert "hold lists" in error
    assert "--order" not in error
