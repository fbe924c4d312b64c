"""One argument, in whatever container, becomes numbers with the same order and the same ties."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from array_api_compat import is_array_api_obj, is_jax_array

from rankicc_xp._backends import backend_of, computable
from rankicc_xp._inputs.decoding.arrays import decode_numpy, decode_sequence
from rankicc_xp._inputs.decoding.common import Argument, Decoded, is_instance
from rankicc_xp._inputs.decoding.series import (
    decode_arrow,
    decode_pandas,
    decode_polars,
    series_library,
)
from rankicc_xp._inputs.decoding.stacking import stack

__all__ = [
    "Argument",
    "Decoded",
    "decode",
    "is_data_array",
    "is_instance",
    "label_at",
    "series_library",
    "spell",
    "stack",
]

_SERIES_DECODERS = {"pandas": decode_pandas, "polars": decode_polars, "pyarrow": decode_arrow}


def is_data_array(given: Any) -> bool:
    return is_instance(given, "xarray", "DataArray")


def decode(given: Any, argument: Argument) -> Decoded:
    """Read an array, series or list. Arrays of other libraries than NumPy are left as they are."""
    if is_data_array(given) and given.chunks is None:
        given = given.data
    given = computable(given)
    if argument.role == "group" and isinstance(given, list | tuple):
        argument = argument._replace(role="label")
    if argument.role in ("covariate", "group"):
        try:
            return decode(given, argument._replace(role="outcome"))
        except TypeError:
            return decode(given, argument._replace(role="label"))._replace(has_scale=False)
    if isinstance(given, np.ndarray) and given.ndim:
        return decode_numpy(given, argument)
    if library := series_library(given):
        return _SERIES_DECODERS[library](given, argument)
    if isinstance(given, Sequence) and not isinstance(given, str | bytes):
        return decode_sequence(given, argument)
    if hasattr(type(given), "__dask_graph__"):
        raise TypeError(
            f"{argument.name} is a Dask collection. Pass a Dask DataFrame as data= and name its "
            "columns, or call .compute() first."
        )
    if is_instance(given, "scipy.sparse", "sparray", "spmatrix"):
        raise TypeError(
            f"{argument.name} is a SciPy sparse array, which is taken only as a matrix of "
            "outcomes with cluster labels. Call .toarray() first."
        )
    if is_array_api_obj(given) and given.ndim:
        if not backend_of(given).xp.isdtype(given.dtype, ("bool", "integral", "real floating")):
            raise argument.refusal(f"values of type {given.dtype}")
        return Decoded(given)
    if hasattr(given, "__array__") and np.ndim(given):
        return decode_numpy(np.asarray(given), argument)
    if np.isscalar(given) or getattr(given, "ndim", None) == 0:
        raise ValueError(
            f"{argument.name} is the single value {given!r}. Pass one value per observation."
        )
    raise TypeError(
        f"{argument.name} must be an array, a list or a column of a data frame, with one value "
        f"per observation; got {type(given).__name__}. A lazy frame or a mapping of columns goes "
        "in data=."
    )


def label_at(labels: Any, row: int) -> Any:
    """Take one label of a column that `decode` accepted."""
    labels = computable(labels.data if is_data_array(labels) else labels)
    labels = labels.iloc if is_instance(labels, "pandas", "Series") else labels
    # A trace would hide even an entry of an array that it closes over.
    is_jax = is_jax_array(labels)
    label = backend_of(labels).run_now(lambda: labels[row]) if is_jax else labels[row]
    if is_array_api_obj(label) and not isinstance(label, np.generic):
        is_float = backend_of(label).xp.isdtype(label.dtype, "real floating")
        label = float(label) if is_float else int(label)
    return label


def spell(labels: Any, row: int) -> str:
    label = label_at(labels, row)
    if isinstance(label, float | np.floating):  # pandas stores whole numbers so, beside a NaN
        return str(label).removesuffix(".0")
    return label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
