"""Finding columns by name in a data frame or a mapping."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from rankicc_xp._inputs.decoding import is_instance
from rankicc_xp._typing import Array

_MOST_NAMES_LISTED = 12


class Frame:
    """Named columns, eager or lazy."""

    def __init__(self, data: Any) -> None:
        self.data = unwrap(data)
        self.is_lazy = False
        self.library = frame_library(self.data)
        self.names: list[Hashable]
        if self.library == "pyarrow":
            self.names = self.data.column_names
        elif self.library:
            self.names = list(self.data.columns)
        elif isinstance(self.data, Mapping):
            self.names = list(self.data)
        elif isinstance(self.data, np.ndarray) and self.data.dtype.names:
            self.names = list(self.data.dtype.names)
        else:
            self._adopt_through_narwhals()
        self._counts = Counter(self.names)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._counts

    def check(self, name: Hashable, argument: str, advice: str = "") -> None:
        """Raise unless exactly one column has this name."""
        if name not in self:
            raise ValueError(
                f"{argument}={name!r} is not a column of data. {self._suggestion(name)}" + advice
            )
        if self._counts[name] > 1:
            raise ValueError(
                f"{argument}: {self._counts[name]} columns are named {name!r}. Rename all but one."
            )

    def block(self, names: Sequence[Hashable]) -> Array | None:
        """Take columns of one plain dtype in one step, as there may be 100,000. Else None."""
        if self.library == "pandas":
            # By position, as pandas would take the names True and False for a mask of rows.
            position = {name: index for index, name in enumerate(self.names)}
            frame = self.data.iloc[:, [position[name] for name in names]]
            dtypes = set(frame.dtypes)
            dtype = dtypes.pop()
            plain = isinstance(dtype, np.dtype) and dtype.kind in "biuf"
            return frame.to_numpy() if plain and not dtypes else None
        if self.library == "polars":
            import polars as pl

            frame = self.data[list(names)]
            dtypes = set(frame.dtypes)
            dtype = dtypes.pop()
            plain = dtype.is_float() or (
                dtype.is_integer()
                and dtype not in (pl.Int128, pl.UInt128)
                and not frame.null_count().to_numpy().any()
            )
            return frame.to_numpy() if plain and not dtypes else None
        return None

    def _adopt_through_narwhals(self) -> None:
        import narwhals as nw

        try:
            frame = nw.from_native(self.data, pass_through=True)
        except nw.exceptions.DuplicateError as error:
            raise ValueError(f"data repeats a column name; rename all but one. {error}") from None
        if isinstance(frame, nw.LazyFrame):
            self.library = "pandas" if nw.dependencies.is_dask_dataframe(self.data) else "polars"
            self.data, self.is_lazy = frame, True
        elif isinstance(frame, nw.DataFrame):
            self.data, self.library = frame.to_arrow(), "pyarrow"
        else:
            raise TypeError(
                "data must be a data frame (pandas, Polars, PyArrow, Dask or DuckDB) or a mapping "
                f"of names to columns; got {type(self.data).__name__}."
            )
        self.names = list(frame.collect_schema().names())
        if frame.implementation.is_duckdb() and len(frame.to_native().columns) > len(self.names):
            raise ValueError("data repeats a column name; rename all but one.")

    def _index_names(self) -> list[Hashable]:
        return [self.data.to_native().index.name] if self.is_lazy else self.data.index.names

    def _suggestion(self, name: Hashable) -> str:
        from difflib import get_close_matches

        if self.library == "pandas" and name in self._index_names():
            return "It is in the index: pass data.reset_index()."
        by_spelling = {str(known).strip().casefold(): known for known in self.names}
        if near := get_close_matches(str(name).strip().casefold(), by_spelling):
            return f"Did you mean {' or '.join(repr(by_spelling[match]) for match in near)}?"
        listed = ", ".join(map(repr, self.names[:_MOST_NAMES_LISTED])) or "none"
        n_more = len(self.names) - _MOST_NAMES_LISTED
        return f"Its columns are {listed}{f' and {n_more} more' if n_more > 0 else ''}."


def frame_library(given: Any) -> str | None:
    """Name the library of which this is an eager frame, if any."""
    for library in ("pandas", "polars"):
        if is_instance(given, library, "DataFrame"):
            return library
    return "pyarrow" if is_instance(given, "pyarrow", "Table", "RecordBatch") else None


def unwrap(given: Any) -> Any:
    """Take a frame or series out of its narwhals wrapper."""
    wrapped = is_instance(given, "narwhals", "Series", "DataFrame", "LazyFrame")
    return given.to_native() if wrapped else given
