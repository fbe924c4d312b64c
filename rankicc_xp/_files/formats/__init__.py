"""One module for each kind of file, which is told by what it holds, whatever it is called."""

import io
import os
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from operator import call

from rankicc_xp._files import limits
from rankicc_xp._files.cells import Origins, RawTable, rows_from
from rankicc_xp._files.formats.delimited import read_delimited
from rankicc_xp._files.formats.isolation import isolated
from rankicc_xp._files.formats.json_records import STARTS_AS_JSON, read_json
from rankicc_xp._files.formats.ods import read_ods
from rankicc_xp._files.formats.parquet import read_parquet
from rankicc_xp._files.formats.stat_files import check_reader, read_stat_file
from rankicc_xp._files.formats.workbook import read_workbook
from rankicc_xp._files.formats.xls import read_xls
from rankicc_xp._files.formats.xlsx import read_xlsx
from rankicc_xp._files.joining import join, with_partition
from rankicc_xp._files.listing import is_one_file, list_files, partition_of
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.source import ZIP, read_bytes, workbook_kind
from rankicc_xp._messages import concerning

_WORKBOOK_READERS = {"xlsx": read_xlsx, "ods": read_ods, "xls": read_xls, "xlsb": read_xls}

# What each kind of file starts with. The statistical ones are named as pyreadstat names them.
_SIGNATURES = {
    "parquet": rb"PAR1[^ -~]",
    "xls": rb"\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}


def read_table(settings: Settings) -> RawTable:
    """Read the requested columns from one file, or from a data set of several."""
    if is_one_file(settings.file):
        return _read_file(settings.file[0], settings, isolated)
    files = list_files(settings.file)
    if len(files) > 1 and all(map(os.path.isfile, files)):
        with open(files[0], "rb") as first:
            if re.match(b"|".join(_SIGNATURES.values()), first.read(64)):
                return isolated(_read_files, files, settings, call)  # One process serves them all.
    return _read_files(files, settings, isolated)


def _read_files(files: list[str], settings: Settings, guarded: Callable[..., RawTable]) -> RawTable:
    tables, n_cells = {}, 0
    for file in files:
        partition = partition_of(file)
        with concerning(file), rows_from(Origins()):
            table = _read_file(file, replace(settings, partition_keys=list(partition)), guarded)
        tables[file] = table = with_partition(table, partition)
        limits.check_cells(n_cells := n_cells + len(table.frame) * len(table.columns.positions))
    return join(tables, settings)


def _read_file(file: str, settings: Settings, guarded: Callable[..., RawTable]) -> RawTable:
    """`guarded` calls the readers that a damaged file can crash."""
    data = read_bytes(file)
    kind = _kind(data)
    _refuse_unused_flags(kind, settings)
    if kind == "text":
        return read_delimited(data, settings)
    if kind == "json":
        return read_json(data, settings)
    if kind in _WORKBOOK_READERS:
        return read_workbook(data, _WORKBOOK_READERS[kind], settings)
    if kind == "parquet":
        return guarded(read_parquet, data, settings)
    check_reader()
    return guarded(read_stat_file, data, kind, settings)


def _kind(data: bytes) -> str:
    if re.match(ZIP, data):
        return str(workbook_kind(zipfile.ZipFile(io.BytesIO(data))))
    # Without its zero bytes, the start of UTF-16 reads as ASCII.
    if re.match(STARTS_AS_JSON, data[:4096].replace(b"\0", b"")):
        return "json"
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, data)), "text")


def _refuse_unused_flags(kind: str, settings: Settings) -> None:
    """Refuse the flags that do not apply to this kind of file."""
    if settings.sheet is not None and kind not in _WORKBOOK_READERS:
        raise ValueError("--sheet is for Excel workbooks, and this file is not one")
    if settings.delimiter is not None and kind != "text":
        raise ValueError("--delimiter is for CSV and its like, and this file is of another kind")
    if settings.header_row is not None and kind not in ("text", *_WORKBOOK_READERS):
        raise ValueError("--header-row is for CSV files and workbooks, and this file is neither")
    if settings.encoding is not None and kind in ("parquet", "por", *_WORKBOOK_READERS):
        raise ValueError("--encoding does not apply: this kind of file states its own")
