"""Read a file's bytes, and take them out of any compression or archive."""

import bz2
import gzip
import io
import lzma
import os
import re
import signal
import sys
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any

from rankicc_xp._files import limits, unsupported
from rankicc_xp._messages import listing, note, quoted

ZIP = rb"PK\x03\x04|PK\x05\x06"
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MAX_LAYERS = 3
_BLOCK_BYTES = 2**22

# A workbook is a zip archive too, known by one of these members.
_WORKBOOKS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
# The main part of an Excel workbook may have any name, but its content type is fixed.
_CONTENT_TYPES = "[content_types].xml"
_XLSX_TYPE = rb"(?:spreadsheetml|ms-excel)\.[\w.]+\.main\+xml"
_ENCRYPTED = 1
TABLE_NAME = re.compile(
    r"(?i)(?!readme|licen[cs]e).*"
    r"\.(?:[ct]sv|tab|txt|dat|(?:nd)?jsonl?|xls[xmb]?|ods|parquet|parq|pq|z?sav|por|dta|sas7bdat|xpt)"
    r"(?:\.(?:gz|bz2|xz))?"
)


def read_bytes(file: str) -> bytes:
    """Read a file, or standard input for ``-``, down to the table that it holds."""
    name = "standard input" if file == "-" else file
    if hasattr(signal, "siginterrupt"):
        # Polars sets a handler for Ctrl-C under which a read goes on waiting.
        signal.siginterrupt(signal.SIGINT, True)
    if file != "-":
        with Path(file).expanduser().open("rb") as stream:
            # A pipe or a device has no size.
            _check_fits(size := os.fstat(stream.fileno()).st_size)
            data = stream.read() if size else _read_all(stream, _check_fits)
    elif sys.stdin is None:
        raise ValueError("standard input is closed; give the name of a file")
    else:
        data = _read_all(sys.stdin.buffer, _check_fits)
    for _ in range(_MAX_LAYERS + 1):
        with refusing_bad_archive():
            inner = _unpack(data)
        if inner is None:
            break
        data = inner
    else:
        raise ValueError(f"{name} is packed more than {_MAX_LAYERS} times over; unpack it first")
    if not data or data.isspace():
        raise ValueError(f"{name} is empty")
    unsupported.refuse_file(data)
    return data


def workbook_kind(archive: zipfile.ZipFile) -> str | None:
    """Name the kind of workbook that a zip archive is, if it is one."""
    names = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    for member, kind in _WORKBOOKS.items():
        if member in names:
            return kind
    types = archive.getinfo(names[_CONTENT_TYPES]) if _CONTENT_TYPES in names else None
    if types is None or types.flag_bits & _ENCRYPTED:
        return None
    return "xlsx" if re.search(_XLSX_TYPE, archive.open(types).read(_BLOCK_BYTES)) else None


@contextmanager
def refusing_bad_archive() -> Iterator[None]:
    """Turn the many errors of unpacking into one."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise ValueError(f"the compressed file is damaged or cut short: {error}") from None
    except NotImplementedError as error:
        raise ValueError(f"the zip archive cannot be read ({error}); unpack it first") from None


def _read_all(stream: IO[bytes], check: Callable[[int], None]) -> bytes:
    whole = io.BytesIO()
    while block := stream.read(_BLOCK_BYTES):
        check(whole.tell() + len(block))
        whole.write(block)
    return whole.getvalue()


def _check_fits(size: int) -> None:
    if 2 * size > limits.memory():
        raise MemoryError(
            "the file is larger than half of this machine's memory; "
            "read it in Python as a lazy frame"
        )


def _unpack(data: bytes) -> bytes | None:
    """Take off one layer, or return None if there is none."""
    for start, opener in _COMPRESSIONS.items():
        if re.match(start, data):
            return _decompress(data, opener)
    if not re.match(ZIP, data):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    if workbook_kind(archive):
        return None
    unsupported.refuse_archive(archive.namelist())
    member = _only_table(archive)
    if member.flag_bits & _ENCRYPTED:
        raise ValueError("the zip archive is protected by a password; unpack it first")
    limits.check_expanded(member.file_size)
    return _read_all(archive.open(member), limits.check_expanded)


def _decompress(data: bytes, opener: Callable[[IO[bytes]], Any]) -> bytes:
    packed = io.BytesIO(data)

    def check(size: int) -> None:
        limits.check_expanded(size)
        # Extrapolate from the compression ratio so far, to refuse well before the limit.
        if 10 * size > limits.EXPANDED_BYTES:
            limits.check_expanded(0.8 * size * len(data) / packed.tell())

    return _read_all(opener(packed), check)


def _only_table(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    named = ((PurePosixPath(member.filename).name, member) for member in archive.infolist())
    # Names that start with a dot are what macOS adds.
    files = [(name, member) for name, member in named if not member.is_dir() and name[:1] != "."]
    tables = [member for name, member in files if len(files) == 1 or TABLE_NAME.fullmatch(name)]
    if len(tables) != 1:
        others = f", only {listing([name for name, _ in files])}" if files else ""
        held = listing([member.filename for member in tables]) or f"no table{others}"
        raise ValueError(f"the zip archive holds {held}; unpack it, and name one table")
    if len(files) > 1:
        note(f"reading {quoted(tables[0].filename)} from the zip archive")
    return tables[0]
