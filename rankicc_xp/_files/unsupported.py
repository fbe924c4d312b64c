"""Name the formats that are not read, and say how to get a table out of each."""

import re
from collections.abc import Sequence

_UNPACK = "unpack it, and name the table in it"
_EXPORT = "export the table from there as CSV"
_COPY = "copy the table into a spreadsheet, and save that as CSV or .xlsx"
_WRITE_CSV = "write.csv({}, 'data.csv', row.names = FALSE)"
_FROM_PYTHON = "load it in Python with {}, and call rankicc_xp there"

# By the first bytes, once any compression is off.
_SIGNATURES = {
    rb".{257}ustar(?:\0|  \0)": ("a tar archive", "unpack it with tar -xf, and name one table"),
    rb"7z\xbc\xaf\x27\x1c": ("a 7z archive", _UNPACK),
    rb"Rar!\x1a\x07": ("a RAR archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd": ("compressed with Zstandard", "unpack it with zstd -d"),
    rb"\x04\x22\x4d\x18": ("compressed with LZ4", "unpack it with lz4 -d"),
    rb"RD[ABX][23]\r?\n[ABX]\r?\n": (
        "an R workspace (.rda, .RData)",
        f"in R, load() it and run {_WRITE_CSV.format('NAME')}",
    ),
    rb"X\n\0\0\0[\x02\x03]|B\n[\x02\x03]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n": (
        "an R object (.rds)",
        f"in R, run {_WRITE_CSV.format('readRDS(FILE)')}",
    ),
    rb"MATLAB \d\.\d MAT-file": ("a MATLAB file", "in MATLAB, save it as CSV with writetable"),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb".{8}DUCK.\0\0\0": ("a DuckDB database", _EXPORT),
    rb"\0\x01\0\0Standard (?:Jet|ACE) DB": ("an Access database", _EXPORT),
    rb"ARROW1\0|FEA1.{0,64}\0": (
        "a Feather or Arrow file",
        _FROM_PYTHON.format("Polars or pandas"),
    ),
    rb"\x89HDF\r\n": ("an HDF5 file", _FROM_PYTHON.format("h5py or pandas")),
    rb"\x93NUMPY": ("a NumPy array (.npy, .npz)", _FROM_PYTHON.format("numpy.load")),
    rb"\x80[\x02-\x05]": ("a Python pickle", "have the program that wrote it save CSV or Parquet"),
    rb"%PDF-\d": ("a PDF document", _COPY),
    rb"\{\\rtf1": ("an RTF document", _COPY),
    rb"(?i)(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table)[\s>]": (
        "HTML or XML",
        "open it in a spreadsheet program, and save it as CSV or .xlsx",
    ),
}

# Zip archives, by a member. Older JASP files have jamovi's members too, so JASP comes first.
_MEMBERS = {
    r"analyses\.json|internal\.sqlite": ("a JASP file (.jasp)", "in JASP, choose Export Data"),
    r"xdata\.json": ("a jamovi file (.omv)", "in jamovi, choose Export, and the type CSV"),
    r"Index/Document\.iwa": ("an Apple Numbers or Pages document", _EXPORT),
    r"word/document\.xml": ("a Word document", _COPY),
    r"ppt/presentation\.xml": ("a PowerPoint presentation", _COPY),
}


def refuse_file(data: bytes) -> None:
    for signature, (name, advice) in _SIGNATURES.items():
        if re.match(signature, data[:1024], re.DOTALL):
            raise _refusal(name, advice)


def refuse_archive(members: Sequence[str]) -> None:
    """Refuse a document that is a zip archive, before one of its parts is taken for a table."""
    for pattern, (name, advice) in _MEMBERS.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise _refusal(name, advice)


def _refusal(name: str, advice: str) -> ValueError:
    return ValueError(f"the file is {name}, which rankicc does not read; {advice}")
