"""Read a Parquet file."""

import io
from importlib.util import find_spec

import polars as pl

from rankicc_xp._files import limits
from rankicc_xp._files.cells import RawTable
from rankicc_xp._files.formats.typed import choose_stored, typed_table
from rankicc_xp._files.settings import Settings


def read_parquet(data: bytes, settings: Settings) -> RawTable:
    """Read the requested columns."""
    try:
        file = pl.scan_parquet(io.BytesIO(data))
        columns, originals = choose_stored(file.collect_schema().names(), settings)
        limits.check_cells(file.select(pl.len()).collect().item() * len(originals))
        frame = _read_columns(data, list(originals.values()))
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        raise ValueError(f"the Parquet file is damaged or cut short: {error}") from None
    stored = {name: frame[old] for name, old in originals.items()}
    stored |= {name: _with_stored_order(stored[name], data) for name in columns.values}
    return typed_table(stored, columns, settings, {})


def _read_columns(data: bytes, names: list[str]) -> pl.DataFrame:
    try:
        return pl.read_parquet(io.BytesIO(data), columns=names)
    except pl.exceptions.ComputeError:
        # Polars 1.36 fails on the ordered categories of pandas and R.
        if find_spec("pyarrow") is None:
            raise
        return pl.read_parquet(io.BytesIO(data), columns=names, use_pyarrow=True)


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
