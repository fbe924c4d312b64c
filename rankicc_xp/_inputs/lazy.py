"""Lazy frames: the engine counts equal rows, and only the counts come back."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rankicc_xp._typing import Array

# A look at so many spares scores and grades a second pass.
_FIRST_ROWS = 2**16


def check_types(frame: Any, keys: Sequence[Hashable], frequency: Hashable | None) -> None:
    """Refuse the columns of a narwhals LazyFrame that no engine can group or add up."""
    import narwhals as nw

    schema = frame.collect_schema()
    for key in keys:
        if schema[key].is_nested():
            raise TypeError(f"Column {key!r} holds {schema[key]} values. Pass flat columns.")
    if frequency is not None and not (
        schema[frequency].is_numeric() or schema[frequency] == nw.Boolean
    ):
        raise TypeError(
            f"frequency (column {frequency!r}) holds {schema[frequency]} values. Pass real numbers."
        )


def count_rows(
    frame: Any, keys: Sequence[Hashable], frequency: Hashable | None
) -> tuple[dict[Hashable, Any], Array]:
    """Group a narwhals LazyFrame by the key columns, nulls included.

    Returns the keys of the groups as eager columns, and how many observations each stands for.
    """
    import narwhals as nw

    schema = frame.collect_schema()
    # Picked by position and renamed, no name is read as a pattern or collides with the totals.
    names = schema.names()
    if frame.implementation.is_duckdb():  # An older narwhals does not quote DuckDB's names.
        numbered = ", ".join(f"#{n} AS column_{n}" for n in range(1, len(names) + 1))
        frame = nw.from_native(frame.to_native().project(numbered))
    aliases = {key: f"key_{number}" for number, key in enumerate(keys)}
    selection = [nw.nth(names.index(key)).alias(alias) for key, alias in aliases.items()]
    if frequency is None:
        totals = [nw.len().alias("total")]
    else:
        # A sum would hide faults such as -1 + 2 or 0.5 + 0.5, so the engine counts those too.
        count = nw.nth(names.index(frequency)).cast(nw.Float64).fill_null(-1.0)
        is_faulty = ~((count >= 0) & (count % 1 == 0)).fill_null(False)
        selection += [count.alias("total"), is_faulty.cast(nw.Float64).alias("faults")]
        totals = [nw.col("total").sum(), nw.col("faults").sum()]
    grouped = frame.select(selection).group_by(*aliases.values(), drop_null_keys=False)
    # Engines return groups in any order, and a seed has to permute the same rows each time.
    table = _collect(grouped.agg(totals)).sort(*aliases.values(), nulls_last=True)

    if frequency is not None and (n_faults := int(table["faults"].sum())):
        raise ValueError(
            f"frequency (column {frequency!r}) must hold whole numbers of 0 or more, but is "
            f"missing, negative or fractional in {n_faults:,} of its rows. Mend or filter them."
        )
    columns = {
        key: _restore_type(table[alias], schema[key]).to_native() for key, alias in aliases.items()
    }
    return columns, table["total"].cast(nw.Float64).to_numpy()


def distinct_rows(
    frame: Any, keys: Sequence[Hashable], outcomes: Sequence[Hashable]
) -> dict[Hashable, Any] | None:
    """Collect a long Polars query as it is, if most of its rows differ. Else return None.

    Its table of counts would save no memory, and take longer to group and sort than the estimate.
    """
    if not frame.implementation.is_polars():
        return None
    import polars as pl

    query, names = frame.to_native(), frame.collect_schema().names()

    def select(wanted: Sequence[Hashable]) -> Any:
        return query.select(pl.nth(names.index(key)).alias(str(n)) for n, key in enumerate(wanted))

    def mostly_distinct(rows: Any) -> bool:
        counts = rows.select(pl.len(), distinct=pl.struct(pl.all()).hash().approx_n_unique())
        n_rows, n_distinct = counts.collect(engine="streaming").row(0)
        return n_rows >= _FIRST_ROWS and 2 * n_distinct > n_rows

    if mostly_distinct(select(outcomes).head(_FIRST_ROWS)) and mostly_distinct(select(keys)):
        return dict(zip(keys, select(keys).collect(), strict=True))
    return None


def is_sorted(keys: Sequence[Array]) -> bool:
    """Say whether rows ascend by the first key, then by the next, and so on, with NaN last."""
    tied = np.True_
    for key in keys:
        earlier, later = key[:-1], key[1:]
        nan_earlier, nan_later = earlier != earlier, later != later
        if np.any(tied & ((earlier > later) | (nan_earlier & ~nan_later))):
            return False
        tied = tied & ((earlier == later) | nan_earlier)
    return True


def _collect(query: Any) -> Any:
    import narwhals as nw

    if query.implementation.is_duckdb():
        import polars as pl

        # Polars reads DuckDB's Arrow stream, where narwhals would need PyArrow. Intervals and
        # 128-bit integers do not survive that stream, so they travel as other types.
        conversions: dict[Any, str] = {nw.Duration: "epoch_us({})"}
        conversions |= dict.fromkeys([nw.Int128, nw.UInt128], "{}::TEXT")
        exportable = ", ".join(
            f'{conversions.get(type(dtype), "{}").format(name)} AS "{name}"'
            for name, dtype in query.collect_schema().items()
        )
        return nw.from_native(pl.DataFrame(query.to_native().project(exportable)))
    return query.collect()


def _restore_type(column: Any, declared: Any) -> Any:
    """Undo the export from DuckDB, in which an ENUM also loses its order."""
    import narwhals as nw

    if declared == nw.Enum and column.dtype != nw.Enum:
        return column.cast(nw.String).cast(declared)
    if declared in (nw.Int128, nw.UInt128):
        import polars as pl

        wide = pl.Int128 if declared == nw.Int128 else pl.UInt128
        return nw.from_native(column.to_native().cast(wide), series_only=True)
    if declared == nw.Duration and column.dtype.is_integer():
        return column.cast(nw.Duration("us"))
    return column
