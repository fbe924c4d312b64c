"""Read a file's bytes, and recognise its kind by what it holds, whatever it is called."""

import bz2
import gzip
import lzma
import re
import sys
import zlib
from pathlib import Path

from rankicc_xp._files.cells import Table
from rankicc_xp._files.delimited import read_delimited
from rankicc_xp._files.excel import read_excel
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.typed import read_parquet, read_stat_file

_COMPRESSIONS = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh\d1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}

# What each kind of file starts with. The statistical ones are named as pyreadstat names them.
_SIGNATURES = {
    "parquet": rb"PAR1[^ -~]",
    "excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "sav": rb"\$FL[23]",
    "por": rb".{40}ASCII SPSS PORT FILE",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
}


def read_table(settings: Settings) -> Table:
    """Read the requested columns from a file of any kind that is supported."""
    data = _decompress(_read_bytes(settings.file))
    if not data or data.isspace():
        raise ValueError(f"{'standard input' if settings.file == '-' else settings.file} is empty")
    kind = next((kind for kind, start in _SIGNATURES.items() if re.match(start, data)), "text")
    _refuse_idle_flags(kind, settings)
    if kind == "text":
        return read_delimited(data, settings)
    if kind == "excel":
        return read_excel(data, settings)
    if kind == "parquet":
        return read_parquet(data, settings)
    return read_stat_file(data, kind, settings)


def _read_bytes(file: str) -> bytes:
    return sys.stdin.buffer.read() if file == "-" else Path(file).expanduser().read_bytes()


def _decompress(data: bytes) -> bytes:
    for start, decompress in _COMPRESSIONS.items():
        if re.match(start, data):
            try:
                return decompress(data)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged or cut short: {error}") from None
    return data


def _refuse_idle_flags(kind: str, settings: Settings) -> None:
    """A flag that would do nothing means that the file is not what the user thinks."""
    if settings.sheet is not None and kind != "excel":
        raise ValueError("--sheet is for Excel workbooks, and this file is not one")
    if settings.delimiter is not None and kind != "text":
        raise ValueError("--delimiter is for text files, and this file is not one")
    if settings.header_row is not None and kind not in ("text", "excel"):
        raise ValueError("--header-row is for text files and workbooks, and this file is neither")
    if settings.encoding is not None and kind in ("excel", "parquet", "por"):
        raise ValueError("--encoding does not apply: this kind of file states its own")
