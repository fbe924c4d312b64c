"""Read the files whose columns have types: Parquet, SPSS, Stata and SAS."""

import io
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import Any

import polars as pl

from rankicc_xp._files.cells import Table, number_rows
from rankicc_xp._files.header import Columns, Header, choose_columns
from rankicc_xp._files.settings import Settings
from rankicc_xp._files.tidying import code_text, tidy
from rankicc_xp._messages import listing, note, quoted


def read_parquet(data: bytes, settings: Settings) -> Table:
    """Read the requested columns of a Parquet file."""
    try:
        names = list(pl.read_parquet_schema(io.BytesIO(data)))
        columns, originals = _choose(names, settings)
        frame = pl.read_parquet(io.BytesIO(data), columns=list(originals.values()))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise ValueError(f"the Parquet file is damaged or cut short: {error}") from None
    outcomes = (frame[originals[name]] for name in columns.values)
    frame = frame.with_columns(_with_stored_order(column, data) for column in outcomes)
    return _as_table(frame, columns, originals, {}, settings)


def read_stat_file(data: bytes, kind: str, settings: Settings) -> Table:
    """Read the requested columns of an SPSS, Stata or SAS file; declared missing codes are null."""
    try:
        import pyreadstat
    except ImportError:
        raise ImportError(
            "SPSS, Stata and SAS files need an extra: pip install 'rankicc-xp[stat-files]'"
        ) from None

    read = getattr(pyreadstat, f"read_{kind}")
    options = {"output_format": "polars"}
    if settings.encoding is not None:
        options["encoding"] = settings.encoding
    try:
        declared = {"user_missing": True} if kind == "sav" else {}
        _, head = read(io.BytesIO(data), metadataonly=True, **declared, **options)
        columns, originals = _choose(head.column_names, settings)
        frame, metadata = read(io.BytesIO(data), usecols=list(originals.values()), **options)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise ValueError(f"the file is damaged, or needs --encoding: {error}") from None
    for name, old in originals.items():
        if (ranges := head.missing_ranges.get(old)) and frame[old].has_nulls():
            codes = listing([_range_text(span["lo"], span["hi"]) for span in ranges])
            note(f"the file declares {codes} missing in {quoted(name)}; such cells count as empty")
    # Stata's 99.9 is in single precision, and once widened it no longer equals the code 99.9.
    stored = metadata.readstat_variable_types
    frame = frame.with_columns(
        column.cast(pl.Float32)
        for column in frame
        if stored[column.name] == "float" and column.dtype.is_float()
    )
    return _as_table(frame, columns, originals, metadata.variable_value_labels, settings)


def _range_text(*ends: float | str) -> str:
    return " to ".join(dict.fromkeys(map(code_text, ends)))


def _choose(names: Sequence[str], settings: Settings) -> tuple[Columns, dict[str, str]]:
    """Choose the columns, and map their tidied names to those in the file."""
    header = Header(0, [tidy(name) for name in names], found=len(settings.names))
    columns = choose_columns(header, settings)
    return columns, {name: names[at] for name, at in columns.positions.items()}


def _with_stored_order(column: pl.Series, data: bytes) -> pl.Series:
    """Restore the order of a pandas categorical or R factor, which only PyArrow can read."""
    if column.dtype != pl.Categorical or find_spec("pyarrow") is None:
        return column
    import pyarrow.parquet

    stored = pyarrow.parquet.ParquetFile(io.BytesIO(data)).read([column.name]).column(0)
    if not getattr(stored.type, "ordered", False):
        return column
    orders = {tuple(chunk.dictionary.to_pylist()) for chunk in stored.chunks}
    return column.cast(pl.String).cast(pl.Enum(orders.pop())) if len(orders) == 1 else column


def _as_table(
    frame: pl.DataFrame,
    columns: Columns,
    originals: Mapping[str, str],
    value_labels: Mapping[str, Mapping[Any, str]],
    settings: Settings,
) -> Table:
    frame = pl.DataFrame([_plain(frame[old].alias(name)) for name, old in originals.items()])
    labels = {name: value_labels[old] for name, old in originals.items() if old in value_labels}
    return Table(number_rows(frame, 1, settings.skip_rows), columns, value_labels=labels)


def _plain(column: pl.Series) -> pl.Series:
    """Reduce the many column types to text, numbers, times and ordered categories."""
    if column.dtype.is_nested() or column.dtype == pl.Object:
        raise TypeError(
            f"column {quoted(column.name)} holds {column.dtype}, not one value in each row"
        )
    if column.dtype.is_float():
        return column.fill_nan(None)
    if column.dtype == pl.Binary:
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError:
            return column.bin.encode("hex")
    if column.dtype in (pl.Categorical, pl.Null):
        return column.cast(pl.String)
    return column
