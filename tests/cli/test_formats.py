"""JSON, zip archives, and the corners of workbooks."""

import gzip
import json
import re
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
