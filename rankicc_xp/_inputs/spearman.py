"""The second variable of `spearman`, paired with the first."""

from dataclasses import replace
from typing import Any

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.gaps import refuse_gaps
from rankicc_xp._inputs.placement import move_ordered
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.two_variables import read_two_variables, with_gaps
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._typing import Array


def read_spearman(
    function: Function, given: Arguments, computing: Computing, ci: Any, confidence_level: Any
) -> tuple[Request, tuple[int, ...]]:
    """Also return the shape to which the outcomes of `x` and `y` expand."""
    if given.clusters[0] is None or given.y is None:
        raise TypeError(
            "spearman takes two variables and one grouping: spearman(x, y, cluster). Of nested "
            "groupings, give the outermost. Without clusters, use scipy.stats.spearmanr."
        )
    request = read_two_variables(function, given, computing, ci, confidence_level)
    backend, columns, nan_policy = request.backend, request.columns, given.nan_policy
    assert columns.paired is not None
    y, axis = Column(*columns.paired.decoded[:2]), columns.paired.axis
    shapes = [list(columns.outcome.values.shape), list(y.values.shape)]
    lengths = shapes[0].pop(columns.axis), shapes[1].pop(axis)
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"Lengths differ: y has {lengths[1]} entries, but x has {lengths[0]}. Pass one entry "
            "per observation."
        )
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"x has outcomes of shape {tuple(shapes[0])} and y of shape {tuple(shapes[1])}, which "
            "do not pair up. Give one of them a single column, or both as many."
        ) from None
    layout = axis, tuple(shapes[0]), shape
    y = move_ordered(backend, y)
    sample, n_missing = backend.run(_with_paired, request.sample, y, layout, nan_policy)
    if not backend.is_traced(n_missing):
        with function.advising():
            refuse_gaps("y", "y", int(backend.to_host(n_missing)), nan_policy)
    return replace(request, sample=sample), shape


def _with_paired(
    backend: Backend,
    sample: Sample,
    y: Column,
    layout: tuple[int, tuple[int, ...], tuple[int, ...]],
    nan_policy: str,
) -> tuple[Sample, Array]:
    xp, (axis, x_shape, shape) = backend.xp, layout

    def expanded(array: Array) -> Array:
        return xp.reshape(xp.broadcast_to(array, (*shape, array.shape[-1])), (-1, array.shape[-1]))

    def of_x(array: Array) -> Array:
        return expanded(xp.reshape(array, (*x_shape, -1)))

    values, missing = (
        a if a is None else xp.moveaxis(a, axis, -1) for a in split_missing(backend, y)
    )
    if missing is not None and sample.frequency is not None:
        missing = missing & (sample.frequency != 0)  # A row that never occurs has no faults.
    sample = sample._replace(
        outcomes=of_x(sample.outcomes),
        present=None if sample.present is None else of_x(sample.present),
        valid=of_x(sample.valid)[:, 0],
        paired=expanded(backend.as_comparable(values)),
    )
    if missing is None:
        return sample, backend.full((), 0, backend.integer)
    return with_gaps(backend, sample, expanded(missing), nan_policy), xp.count_nonzero(missing)
