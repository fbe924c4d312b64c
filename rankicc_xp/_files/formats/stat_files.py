"""Read an SPSS, Stata or SAS file."""

import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import polars as pl

from rankicc_xp._files.cells import RawTable
from rankicc_xp._files.formats.typed import choose_stored, typed_table
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.text import code_text
from rankicc_xp._messages import listing, note, quoted


def check_reader() -> None:
    if find_spec("pyreadstat") is None:
        raise ImportError(
            "SPSS, Stata and SAS files need an extra: pip install 'rankicc-xp[stat-files]'"
        )


def read_stat_file(data: bytes, kind: str, settings: Settings) -> RawTable:
    """Read the requested columns. Declared missing codes are null."""
    import pyreadstat

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"output_format": "dict"}
    if settings.encoding is not None:
        options["encoding"] = settings.encoding
    with tempfile.TemporaryDirectory() as folder:
        # Older versions read nothing but a path.
        path = Path(folder) / "table"
        path.write_bytes(data)
        try:
            declared = {"user_missing": True} if kind == "sav" else {}
            _, head = read(str(path), metadataonly=True, **declared, **options)
            columns, originals = choose_stored(head.column_names, settings)
            found, metadata = read(str(path), usecols=list(originals.values()), **options)
        except (pyreadstat.ReadstatError, UnicodeError) as error:
            raise ValueError(f"the file is damaged, or needs --encoding: {error}") from None
    stored, labels = {}, {}
    for name, old in originals.items():
        stored[name] = _as_series(found[old], metadata.readstat_variable_types[old])
        if (ranges := head.missing_ranges.get(old)) and stored[name].has_nulls():
            codes = listing([_range_text(span["lo"], span["hi"]) for span in ranges])
            note(f"the file declares {codes} missing in {quoted(name)}; such cells count as empty")
        if old in metadata.variable_value_labels:
            labels[name] = metadata.variable_value_labels[old]
    return typed_table(stored, columns, settings, labels)


def _as_series(values: Any, stored_type: str) -> pl.Series:
    # NaN, which alone is unequal to itself, may stand for a missing value of any type.
    column = pl.Series([value if value == value else None for value in values], strict=False)
    # Stata's 99.9 is in single precision, and once widened it no longer equals the code 99.9.
    return column.cast(pl.Float32) if stored_type == "float" and column.dtype.is_float() else column


def _range_text(*ends: float | str) -> str:
    return " to ".join(dict.fromkeys(map(code_text, ends)))
