"""Two `DataArray`s pair as xarray pairs them: by the names of dimensions, and by coordinates."""

from collections.abc import Hashable
from typing import Any

from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.decoding import is_data_array, is_instance
from rankicc_xp._inputs.lookup import has_outcomes, is_name
from rankicc_xp._inputs.outcomes import check_axis
from rankicc_xp._messages import Option


def aligned(given: Arguments) -> Arguments:
    """Put the observations first, and each of ``y``'s outcomes where ``x`` has its counterpart.

    ``axis`` counts the dimensions of ``x``, or those of ``y`` if only that has several.
    """
    x, y, cluster = (_looked_up(one, given.data) for one in (given.x, given.y, given.clusters[0]))
    several = {name: one for name, one in (("x", x), ("y", y)) if has_outcomes(one)}
    if not all(map(is_data_array, several.values())):
        return given
    named = {
        name: one for name, one in (("x", x), ("y", y), ("cluster", cluster)) if is_data_array(one)
    }
    if several:
        along = _observations(named, next(iter(several)), given.axis)
        if any(along not in one.dims for one in several.values()):
            return given
        x, y = (one.transpose(along, ...) if has_outcomes(one) else one for one in (x, y))
        given = given._replace(x=x, y=y, axis=0)
    if not (is_data_array(x) and is_data_array(y) and x.dims[:1] == y.dims[:1] != ()):
        return given
    # Rows take the order of the clusters' labels. Without one, differing orders are refused later.
    if "cluster" in named and cluster.dims == x.dims[:1]:
        x, y = (_in_order_of(cluster, one, x.dims[0]) for one in (x, y))
    for dim in (dim for dim in x.dims[1:] if dim in y.dims):
        y = _in_order_of(x, y, dim)
        if dim in x.indexes and dim in y.indexes and not x.indexes[dim].equals(y.indexes[dim]):
            raise ValueError(
                f"x and y have different coordinates along {dim!r}, so their outcomes do not pair "
                "up. Use xarray.align first, or pass .values of each to pair them by position."
            )
    if len(several) == 2 and x.dims != y.dims:
        dims = list(dict.fromkeys([*x.dims, *y.dims]))
        x, y = _expanded(x, y, dims), _expanded(y, x, dims)
    return given._replace(x=x, y=y)


def _looked_up(given: Any, data: Any) -> Any:
    in_dataset = is_name(given) and is_instance(data, "xarray", "Dataset") and given in data
    return data[given] if in_dataset else given


def _observations(named: dict[str, Any], first: str, axis: Any) -> Hashable:
    dims = named[first].dims
    along = dims[check_axis(axis, len(dims))]
    for name, one in named.items():
        if one.ndim == 1 and (dim := one.dims[0]) in dims and dim != along:
            raise ValueError(
                f"{name} lies along the dimension {dim!r}, but axis={axis} of {first} is {along!r}."
                " Pass " + Option("axis", dims.index(dim)) + "."
            )
    return along


def _in_order_of(model: Any, array: Any, dim: Hashable) -> Any:
    """Reorder `array` along `dim`, if both have the same distinct labels there."""
    wanted, own = model.indexes.get(dim), array.indexes.get(dim)
    if wanted is None or own is None or len(own) != len(wanted) or own.equals(wanted):
        return array
    if not (own.is_unique and wanted.is_unique) or (at := own.get_indexer(wanted)).min() < 0:
        return array
    return array.isel({dim: at})


def _expanded(array: Any, other: Any, dims: list[Hashable]) -> Any:
    new = {dim: other[dim].values for dim in dims if dim not in array.dims}
    return array.expand_dims(new).transpose(*dims)
