"""Columns of pandas, Polars and PyArrow.

Each library's own `to_numpy` turns integers with nulls into floats and forgets category order, so
values, nulls and categories are taken apart here first.
"""

from typing import Any

import numpy as np

from rankicc_xp._inputs.decoding.arrays import decode_numpy
from rankicc_xp._inputs.decoding.common import Argument, Decoded, all_missing, is_instance
from rankicc_xp._inputs.decoding.objects import decode_objects, ragged
from rankicc_xp._inputs.decoding.text import LONGEST_SHORT_TEXT, joined_codes
from rankicc_xp._typing import Array


def series_library(given: Any) -> str | None:
    """Name the library of which this is a column, if any."""
    if is_instance(given, "pandas", "Series", "Index") or is_instance(
        given, "pandas.api.extensions", "ExtensionArray"
    ):
        return "pandas"
    if is_instance(given, "polars", "Series"):
        return "polars"
    return "pyarrow" if is_instance(given, "pyarrow", "Array", "ChunkedArray") else None


def decode_pandas(column: Any, argument: Argument) -> Decoded:
    """Read a Series, an Index or an extension array."""
    import pandas as pd

    if isinstance(column, pd.MultiIndex):
        raise ValueError(f"{argument.name} is a MultiIndex. Pass index.get_level_values(name).")
    dtype = column.dtype
    array = getattr(column, "array", column)
    if isinstance(dtype, pd.CategoricalDtype):
        missing = array.codes < 0
        if _ranks_by_category(dtype.ordered, argument):
            return Decoded(array.codes, has_scale=False).without(missing)
        return decode_pandas(dtype.categories, argument).expand(array.codes, missing)
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        return decode_arrow(array.__arrow_array__(), argument)
    if isinstance(dtype, pd.DatetimeTZDtype | pd.PeriodDtype):
        argument.forbid_amount("dates")
        return Decoded(array.asi8).without(array.isna())
    if isinstance(array, pd.arrays.IntegerArray | pd.arrays.FloatingArray | pd.arrays.BooleanArray):
        return Decoded(array.to_numpy(dtype.numpy_dtype, na_value=0)).without(array.isna())
    if isinstance(array, pd.arrays.SparseArray) and dtype.subtype.kind in "iu":
        array = array.astype(object)  # A fill value of NaN would make floats of them.
    return decode_numpy(np.asarray(array), argument)


def decode_polars(series: Any, argument: Argument) -> Decoded:
    """Read a Polars Series."""
    import polars as pl

    dtype = series.dtype
    if isinstance(dtype, pl.BaseExtension):
        if argument.role != "label":  # Its storage tells values apart, but may not order them.
            raise argument.refusal(f"values of the extension type {dtype.ext_name()}")
        return decode_polars(series.ext.storage(), argument)
    if dtype.is_nested():
        raise ragged(argument)
    if dtype.is_float():
        return Decoded(series.to_numpy())
    if dtype == pl.Object:
        return decode_objects(series.to_list(), (len(series),), argument)
    if series.null_count() == len(series):
        return all_missing((len(series),))
    if dtype in (pl.Enum, pl.Categorical) and _ranks_by_category(dtype == pl.Enum, argument):
        return _polars_integers(series.to_physical())._replace(has_scale=False)
    if dtype.is_temporal():
        argument.forbid_amount("dates or durations")
        return _polars_integers(series.to_physical())
    if dtype == pl.Boolean or (dtype.is_integer() and dtype not in (pl.Int128, pl.UInt128)):
        return _polars_integers(series)

    if not dtype.is_numeric():
        argument.require_label("text")
    if dtype == pl.String and (lengths := series.str.len_bytes()).max() <= LONGEST_SHORT_TEXT:
        codes = joined_codes(series.str.join("").item().encode(), lengths.fill_null(0).to_numpy())
        return Decoded(codes).without(series.is_null().to_numpy())
    distinct = series.unique().drop_nulls()
    distinct = distinct[(distinct.cast(pl.String) if dtype == pl.Enum else distinct).arg_sort()]
    positions = pl.int_range(len(distinct), dtype=pl.get_index_type(), eager=True)
    codes = series.replace_strict(distinct, positions, default=None)
    if argument.role == "label":
        return _polars_integers(codes)
    wide_numbers = decode_objects(distinct.to_list(), (len(distinct),), argument)
    return wide_numbers.expand(codes.fill_null(0).to_numpy(), codes.is_null().to_numpy())


def decode_arrow(column: Any, argument: Argument) -> Decoded:
    """Read a PyArrow Array or ChunkedArray."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(column, pa.Array):
        column = pa.chunked_array([column])
    dtype = column.type
    if column.null_count == len(column):
        return all_missing((len(column),))
    if pa.types.is_run_end_encoded(dtype):
        return decode_arrow(pc.run_end_decode(column), argument)
    if pa.types.is_dictionary(dtype):
        return _decode_arrow_dictionary(column, argument)
    if pa.types.is_floating(dtype):
        return Decoded(column.to_numpy())
    if pa.types.is_interval(dtype):
        raise argument.refusal("intervals in months and days, which have no fixed length")
    if pa.types.is_temporal(dtype):
        argument.forbid_amount("dates or durations")
        return decode_arrow(column.cast(f"int{dtype.bit_width}"), argument)
    if pa.types.is_integer(dtype) or pa.types.is_boolean(dtype):
        if not column.null_count:
            return Decoded(column.to_numpy())
        filled = column.fill_null(pa.scalar(0).cast(dtype))
        return Decoded(filled.to_numpy(), column.is_null().to_numpy())
    if pa.types.is_nested(dtype):
        raise ragged(argument)
    if dtype in (pa.string(), pa.large_string(), pa.string_view()):
        argument.require_label("text")
        return _decode_arrow_text(column.cast(pa.large_string()).combine_chunks())
    return decode_objects(column.to_pylist(), (len(column),), argument)


def _ranks_by_category(ordered: bool, argument: Argument) -> bool:
    """Whether category order is the order to use. Labels sort by their own values instead."""
    argument.forbid_amount("categories")
    if not ordered:
        argument.require_label("unordered categories")
    return argument.role == "outcome"


def _polars_integers(series: Any) -> Decoded:
    if not series.null_count():
        return Decoded(series.to_numpy())
    return Decoded(series.fill_null(strategy="zero").to_numpy(), series.is_null().to_numpy())


def _arrow_codes(encoded: Any) -> tuple[Array, Array]:
    missing = encoded.indices.is_null().to_numpy(zero_copy_only=False)
    return encoded.indices.fill_null(0).to_numpy(), missing


def _decode_arrow_text(text: Any) -> Decoded:
    import pyarrow as pa
    import pyarrow.compute as pc

    lengths = pc.binary_length(text).fill_null(0).to_numpy()
    if lengths.max() > LONGEST_SHORT_TEXT:
        encoded = text.dictionary_encode()
        return Decoded(pc.rank(encoded.dictionary).to_numpy()).expand(*_arrow_codes(encoded))
    as_one_list = pa.LargeListArray.from_arrays([0, len(text)], text.fill_null(""))
    joined = pc.binary_join(as_one_list, pa.scalar("", text.type))[0].as_buffer()
    missing = text.is_null().to_numpy(zero_copy_only=False)
    return Decoded(joined_codes(joined, lengths)).without(missing)


def _decode_arrow_dictionary(column: Any, argument: Argument) -> Decoded:
    import pyarrow.compute as pc

    by_category = _ranks_by_category(column.type.ordered, argument)
    chunks = [chunk for chunk in column.chunks if chunk.null_count < len(chunk)]
    if by_category and any(not chunk.dictionary.equals(chunks[0].dictionary) for chunk in chunks):
        raise ValueError(
            f"The chunks of {argument.name} list different categories, so their order is "
            "ambiguous. Give every chunk the same dictionary."
        )
    if not by_category:
        encoded = column.combine_chunks()
        return decode_arrow(encoded.dictionary, argument).expand(*_arrow_codes(encoded))
    # Arrow lets a dictionary repeat a value or hold a null, so indices alone are not ranks.
    values = column.cast(column.type.value_type)
    places = pc.index_in(values, value_set=chunks[0].dictionary, skip_nulls=True)
    return decode_arrow(places, argument)._replace(has_scale=False)
