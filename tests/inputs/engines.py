"""A Polars frame as a lazy frame of each engine."""

import pandas as pd
import polars as pl
import pytest


def to_dask(frame):
    dd = pytest.importorskip("dask.dataframe")
    nullable = {"int64": pd.Int64Dtype(), "bool": pd.BooleanDtype()}
    # Older versions of Polars and PyArrow lose categories, or their order, on the way to pandas.
    table = frame.with_columns(
        (pl.selectors.categorical() | pl.selectors.enum()).cast(pl.String)
    ).to_arrow()
    pandas = table.to_pandas(types_mapper=lambda dtype: nullable.get(str(dtype)))
    for name, dtype in frame.schema.items():
        if dtype in (pl.Categorical, pl.Enum):
            order = dtype.categories.to_list() if dtype == pl.Enum else None
            pandas[name] = pd.Categorical(pandas[name], order, ordered=order is not None)
    return dd.from_pandas(pandas, npartitions=3)


def to_duckdb(frame):
    duckdb = pytest.importorskip("duckdb")
    relation = duckdb.from_arrow(frame.to_arrow())
    if "grade" not in frame.columns:
        return relation
    return relation.project("* REPLACE (grade::ENUM('low', 'medium', 'high') AS grade)")


ENGINES = {"polars": pl.DataFrame.lazy, "dask": to_dask, "duckdb": to_duckdb}
