import polars as pl
import pytest
import xlsxwriter

from tests.cli.running import EPILEPSY


@pytest.fixture(autouse=True)
def _one_process(request, monkeypatch):
    """Spare most tests the start of the process in which a compiled reader runs."""
    if "real_processes" not in request.fixturenames:
        for module in ("formats", "formats.xls"):
            monkeypatch.setattr(
                f"rankicc_xp._files.{module}.isolated", lambda read, *given, **_: read(*given)
            )


@pytest.fixture
def real_processes():
    """Run each compiled reader in its own process, as the command does."""


@pytest.fixture
def saved(tmp_path):
    """Save bytes, text or a frame (as CSV), and return the path."""

    def save(content, name="data.csv", **csv_options):
        if isinstance(content, pl.DataFrame):
            content = content.write_csv(**csv_options)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    """Write sheets from cell A1, let `edit` change the first, and return the path."""

    def write(edit=None, corner=(0, 0), **sheets):
        path = tmp_path / "data.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
            for name, frame in (sheets or {"visits": EPILEPSY}).items():
                sheet = book.add_worksheet(name)
                for row, cells in enumerate([frame.columns, *frame.rows()], corner[0]):
                    sheet.write_row(row, corner[1], cells)
            if edit:
                edit(book.worksheets()[0])
        return path

    return write
