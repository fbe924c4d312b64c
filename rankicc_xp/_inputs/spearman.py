"""The second variable of `spearman`, paired with the first."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.arguments import Arguments, Computing
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.function import Function
from rankicc_xp._inputs.gaps import refuse_gaps
from rankicc_xp._inputs.lookup import has_outcomes
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.paired_arrays import aligned
from rankicc_xp._inputs.parts.sources import Stored, stored_kind
from rankicc_xp._inputs.placement import move_ordered
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.two_variables import PERMUTING, read_two_variables, with_gaps
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Given, Message, Option, refusal
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

# Scratch of a permutation test for each observation.
_PERMUTING_BYTES = 256


class Pairing(NamedTuple):
    shape: tuple[int, ...]  # to which the outcomes of x and y expand
    swapped: bool  # True if the request holds y first, since only the first is read in parts


def read_spearman(
    function: Function,
    given: Arguments,
    computing: Computing,
    ci: Any,
    confidence_level: Any,
    method: Any = None,
) -> tuple[Request, Pairing]:
    if given.clusters[0] is None or given.y is None:
        raise TypeError(
            "spearman takes two variables and one grouping: spearman(x, y, cluster). Of nested "
            "groupings, give the outermost. Without clusters, use scipy.stats.spearmanr."
        )
    given = aligned(given)
    for name, one, other in (("x", given.x, given.y), ("y", given.y, given.x)):
        if (kind := stored_kind(one)) and has_outcomes(other):
            raise TypeError(
                f"{name} is {kind.kind}, which {function.name} pairs only with a single variable. "
                f"Pass one of the others at a time, or call {kind.remedy} on what you need."
            )
    if swapped := function.in_parts and stored_kind(given.y) is not None:
        given = given._replace(x=given.y, y=given.x)
    request = read_two_variables(function, given, computing, ci, confidence_level, method)
    backend, columns, nan_policy = request.backend, request.columns, given.nan_policy
    assert columns.paired is not None
    y, axis = Column(*columns.paired.decoded[:2]), columns.paired.axis
    first, second = "yx" if swapped else "xy"
    shapes = [list(columns.outcome.values.shape), list(y.values.shape)]
    lengths = shapes[0].pop(columns.axis), shapes[1].pop(axis)
    if lengths[0] != lengths[1]:
        raise ValueError(
            f"Lengths differ: {second} has {lengths[1]} entries, but {first} has {lengths[0]}. "
            "Pass one entry per observation."
        )
    try:
        shape = np.broadcast_shapes(*shapes)
    except ValueError:
        raise ValueError(
            f"x has outcomes of shape {tuple(shapes[0])} and y of shape {tuple(shapes[1])}, which "
            "do not pair up. Give one of them a single column, or both as many."
        ) from None
    y, sample = move_ordered(backend, y), request.sample
    if isinstance(columns.outcome.values, Stored):
        found, n_missing = backend.run(_with_shared, sample._replace(outcomes=None), y, nan_policy)
        sample = found._replace(outcomes=sample.outcomes)
    else:
        layout = axis, tuple(shapes[0]), shape
        sample, n_missing = backend.run(_with_paired, sample, y, layout, nan_policy)
    if not backend.is_traced(n_missing):
        with function.advising():
            refuse_gaps(second, second, int(backend.to_host(n_missing)), nan_policy)
    if request.permutes:
        _check_exchangeable(backend, sample)
    return replace(request, sample=sample), Pairing(shape, swapped)


def _check_exchangeable(backend: Backend, sample: Sample) -> None:
    if backend.is_traced(sample):
        reason = ": its arrangements depend on the ties in the values. Make the call outside them."
        raise TypeError(Message("Under jit or vmap, spearman does not take ", PERMUTING, reason))
    refused = Message(" does not go with ", PERMUTING)
    if sample.covariates is not None:
        reason = ": rows that differ in them cannot be exchanged. Use "
        raise refusal(Given("covariates"), refused, reason, Option("strata"), ".")
    if sample.frequency is not None:
        count = int(backend.to_host(sample.frequency).sum())
        check_fits(HOST, f"Permuting {count:,} observations", _PERMUTING_BYTES * count)
    if sample.weight is not None:
        weight, (ids, n) = backend.all_to_host((sample.weight, sample.nesting.units))
        if sample.frequency is not None:
            weight, ids = (one[backend.to_host(sample.frequency) > 0] for one in (weight, ids))
        largest = np.zeros(n)
        np.maximum.at(largest, ids, weight)
        if np.any(weight < largest[ids]):
            given = Given("weights", flag="--weight-column") + " that varies within a cluster"
            raise refusal(given, refused, ": such rows cannot be exchanged.")


def _with_shared(
    backend: Backend, sample: Sample, y: Column, nan_policy: str
) -> tuple[Sample, Array]:
    """Pair outcomes in parts with one variable."""
    values, missing, n_missing = _values_and_gaps(backend, sample, y, 0)
    return with_gaps(
        backend, sample._replace(paired=values[None, :]), missing, nan_policy
    ), n_missing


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

    values, missing, n_missing = _values_and_gaps(backend, sample, y, axis)
    sample = sample._replace(
        outcomes=of_x(sample.outcomes),
        present=map_arrays(of_x, sample.present),
        valid=of_x(sample.valid)[:, 0],
        paired=expanded(values),
    )
    return with_gaps(backend, sample, map_arrays(expanded, missing), nan_policy), n_missing


def _values_and_gaps(
    backend: Backend, sample: Sample, y: Column, axis: int
) -> tuple[Array, Array | None, Array]:
    """Put the observations last, and count the missing ones."""
    xp = backend.xp
    values, missing = map_arrays(lambda a: xp.moveaxis(a, axis, -1), split_missing(backend, y))
    if missing is None:
        return backend.as_comparable(values), None, backend.full((), 0, backend.integer)
    if sample.frequency is not None:
        missing = missing & (sample.frequency != 0)  # A row that never occurs has no faults.
    return backend.as_comparable(values), missing, xp.count_nonzero(missing)
