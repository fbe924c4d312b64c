"""Columns become a `Sample` on one device: labels coded, missing values and faults dealt with."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments, backend_of
from rankicc_xp._core.arithmetic import ratio, times
from rankicc_xp._core.codes import Nesting, dense_codes, nest, unit_counts, without_padding
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.covariates import build_covariates, refuse
from rankicc_xp._inputs.faults import Faults, count_faults, raise_faults, shared_faults
from rankicc_xp._inputs.gaps import known_rows, refuse_empty_outcomes, unadjustable
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.placement import early, move_amounts, move_ordered, move_scaled
from rankicc_xp._inputs.values import either, split_missing
from rankicc_xp._typing import Array


def build_sample(
    backend: Backend,
    columns: Columns,
    nan_policy: Any,
    *,
    ranked: bool = True,
    differentiable: bool = False,
    padded: bool = True,
) -> Sample:
    """Move, check and code the data. Unless `padded`, every unit of the nesting is a real one.

    Of `ranked` outcomes only the order is kept, and `differentiable` ones stay in their library's
    graph of gradients. The covariates, if there are any, are still to be added.
    """
    weight = move_amounts(backend, columns.amounts("weights"), scale_free=True)
    if not padded and backend.is_traced([label.values for label in columns.labels]):
        raise TypeError(
            "The cluster labels are traced, but resampling needs the number of clusters. Close "
            "over the labels instead of passing them through jit or vmap or, in bootstrap and "
            "permutation_test, pass n_clusters=."
        )
    given = columns.amounts("frequency"), columns.amounts("sampling_weights")
    frequency, sampling = early(backend, given, partial(_move_frequency, backend, *given))
    # A cluster with no sampling weight is still one of its sampling stratum's.
    in_sample = frequency
    if columns.vectors["sampling_strata"]:
        in_sample = early(backend, given[0], partial(move_amounts, backend, given[0]))
    nesting, unlabelled = code_labels(backend, columns.labels, in_sample, padded)
    strata = None
    if labels := columns.vectors["strata"]:
        strata = code_labels(backend, labels, frequency, backend.is_traced(labels))[0].units
    if labels or columns.vectors["covariates"]:
        unlabelled = backend.run(_joined, unlabelled, *unadjustable(backend, columns, nan_policy))
    if ranked:
        outcome = move_ordered(backend, columns.outcome)
    else:
        unused = backend.run(_unused, unlabelled, frequency)
        outcome = move_scaled(backend, columns, unused, differentiable=differentiable)
    rows, sampling, counts = backend.run(
        _inspect,
        outcome,
        columns.axis,
        unlabelled,
        (weight, frequency, sampling),
        nan_policy,
        ranked,
    )
    if not backend.is_traced(counts):
        faults = Faults(*backend.to_host(counts).tolist())
        if faults.missing_outcomes and nan_policy == "raise":
            refuse_empty_outcomes(columns)
        raise_faults(faults, nan_policy)
    return Sample(*rows, nesting, strata, sampling_weight=sampling)


def _move_frequency(
    backend: Backend, frequency: Array | None, sampling_weight: Array | None
) -> tuple[Array | None, Array | None]:
    """Move both, and give a row of sampling weight 0 a frequency of 0, which leaves it out."""
    frequency = move_amounts(backend, frequency)
    sampling_weight = move_amounts(backend, sampling_weight, scale_free=True)
    if sampling_weight is None:
        return frequency, None
    kept, any_left_out = backend.run(_where_sampled, frequency, sampling_weight)
    if backend.is_traced(any_left_out) or backend.to_host(any_left_out):
        frequency = kept
    return frequency, sampling_weight


def _where_sampled(
    backend: Backend, frequency: Array | None, sampling_weight: Array
) -> tuple[Array, Array]:
    sampled = backend.as_real(sampling_weight) != 0
    kept = times(
        backend.as_real(sampled), None if frequency is None else backend.as_real(frequency)
    )
    return kept, ~backend.xp.all(sampled)


def with_covariates(
    backend: Backend, columns: Columns, sample: Sample, on_redundant: Callable[[str], None] = refuse
) -> tuple[Sample, tuple[str, ...]]:
    """Add the covariates, and name the columns of their design."""
    if not columns.vectors["covariates"]:
        return sample, ()
    used = known_rows(backend, columns)
    covariates, names, finite = build_covariates(
        backend, columns, sample.nesting, used, on_redundant
    )
    return sample._replace(
        covariates=covariates, valid=backend.run(_both, sample.valid, finite)
    ), names


def count_labels(backend: Backend, columns: Columns, sample: Sample) -> Array | None:
    """Count the units and the distinct labels of each inner grouping: ``(groupings - 1, 2)``."""
    if not columns.labels[1:]:
        return None
    labels = tuple(move_ordered(backend, label) for label in columns.labels[1:])
    return backend.run(_count_labels, labels, sample.nesting, sample.frequency)


def repeat_rows(backend: Backend, columns: Columns, sample: Sample, purpose: str) -> Sample:
    if sample.frequency is None:
        return sample
    if backend.is_traced(sample.frequency) and not columns.vectors["frequency"]:
        sampled = backend.xp.broadcast_to(sample.frequency > 0, sample.outcomes.shape)
        present = sampled if sample.present is None else sampled & sample.present
        return sample._replace(present=present, frequency=None)
    if backend.is_traced(sample.frequency):
        raise TypeError(f"Under jit, {purpose} cannot take frequency=. Repeat the rows instead.")
    total = int(backend.to_host(backend.run_uncompiled(_total_frequency, sample.frequency)))
    needed = total * (8 * sample.outcomes.shape[0] + 256)
    check_fits(backend, f"Repeating the rows {total:,} times in all, for {purpose},", needed)
    return backend.run_uncompiled(_repeated, sample, total)


def code_labels(
    backend: Backend, labels: tuple[Column, ...], frequency: Array | None, padded: bool
) -> tuple[Nesting, Array | None]:
    """Return the nesting, and the rows that lack a label."""
    known = frequency if padded or not backend.is_traced(frequency) else None

    def code() -> tuple[Nesting, Array | None]:
        from_host = known is None and all(backend_of(label.values) == HOST for label in labels)
        if from_host and backend.static_shapes and backend.on_cpu:
            return _coded_on_host(backend, labels, padded)
        moved = tuple(move_ordered(backend, label) for label in labels)
        nesting, unlabelled = backend.run(_nest_known, moved, known)
        if backend.static_shapes and not padded:
            counts = tuple(backend.to_host(backend.run(unit_counts, nesting)).tolist())
            nesting = backend.run(without_padding, nesting, counts)
        return nesting, unlabelled

    return early(backend, (labels, known), code)


def _coded_on_host(
    backend: Backend, labels: tuple[Column, ...], padded: bool
) -> tuple[Nesting, Array | None]:
    """On a CPU, NumPy codes labels many times faster than XLA sorts them."""
    nesting, unlabelled = code_labels(HOST, labels, None, padded=False)
    length = len(nesting.units.ids)

    def moved(part: Segments) -> Segments:
        ids = np.pad(part.ids, (0, length - len(part.ids))) if padded else part.ids
        return Segments(
            backend.from_host(ids.astype(backend.integer)), length if padded else part.size
        )

    nesting = Nesting(moved(nesting.units), tuple(map(moved, nesting.parents)))
    return nesting, None if unlabelled is None else backend.from_host(unlabelled)


def _count_labels(
    backend: Backend, labels: tuple[Column, ...], nesting: Nesting, frequency: Array | None
) -> Array:
    """One row stands for each unit, so no more than the units are sorted."""
    xp, counts, units = backend.xp, [], nesting.units
    rows = backend.arange(length := units.ids.shape[0])
    for label, parent in zip(reversed(labels), nesting.parents, strict=True):
        rows = backend.scatter(rows, units)
        values = backend.take(_filled(backend, label, frequency).values, Segments(rows, length))
        counts.append(xp.stack([xp.max(units.ids), xp.max(dense_codes(backend, values).ids)]) + 1)
        units = parent
    return xp.stack(counts[::-1])


def _joined(backend: Backend, *masks: Array | None) -> Array | None:
    return either(*masks)


def _both(backend: Backend, first: Array, second: Array) -> Array:
    return first & second


def _nest_known(
    backend: Backend, labels: tuple[Column, ...], frequency: Array | None
) -> tuple[Nesting, Array | None]:
    """Code the labels so that neither a missing label nor an unused row makes a unit."""
    values, missing = zip(*(_filled(backend, label, frequency) for label in labels), strict=True)
    return nest(backend, values), either(*missing)


def _filled(backend: Backend, label: Column, frequency: Array | None) -> Column:
    """Give the rows that are skipped the label of the first that is not."""
    xp, (values, missing) = backend.xp, split_missing(backend, label)
    if (skipped := _unused(backend, missing, frequency)) is not None:
        first_known = xp.argmin(xp.astype(skipped, xp.int8), axis=0, keepdims=True)
        values = xp.where(skipped, xp.take(values, first_known), values)
    return Column(backend.as_comparable(values), missing)


def _unused(backend: Backend, unlabelled: Array | None, frequency: Array | None) -> Array | None:
    return either(unlabelled, None if frequency is None else frequency == 0)


def _inspect(
    backend: Backend,
    outcome: Column,
    axis: int,
    unlabelled: Array | None,
    amounts: tuple[Array | None, Array | None, Array | None],
    nan_policy: str,
    ranked: bool,
) -> tuple[tuple[Array, Array, Array, Array, Array], Array, Array]:
    """Return the first fields of the `Sample`, its sampling weights, and the counts of faults."""
    xp = backend.xp
    outcomes, missing = (
        None if part is None else xp.reshape(xp.moveaxis(part, axis, -1), (-1, part.shape[axis]))
        for part in split_missing(backend, outcome)
    )
    assert outcomes is not None
    weight, frequency, sampling = (None if a is None else backend.as_real(a) for a in amounts)
    infinite = None if ranked else xp.isinf(outcomes)
    outcomes = backend.as_comparable(outcomes) if ranked else xp.where(infinite, 0.0, outcomes)
    if infinite is not None and (unused := _unused(backend, unlabelled, frequency)) is not None:
        infinite = infinite & ~unused
    if frequency is not None:  # A row that occurs zero times has no faults.
        missing, unlabelled = (
            m if m is None else m & (frequency != 0) for m in (missing, unlabelled)
        )
    faults = count_faults(backend, missing, unlabelled, infinite, weight, frequency, sampling)

    # A fault that is not raised, by request or under a trace, turns the results into NaN.
    missing = either(missing, unlabelled)
    omitted, invalid = (
        (missing, infinite) if nan_policy == "omit" else (None, either(missing, infinite))
    )
    valid = xp.broadcast_to(shared_faults(xp, faults) == 0, outcomes.shape[:1])
    if invalid is not None:
        valid = valid & ~xp.any(invalid, axis=-1)
    weight, sampling = (
        None if a is None else _scaled(backend, a, valid) for a in (weight, sampling)
    )
    present = None if omitted is None else xp.broadcast_to(~omitted, outcomes.shape)
    return (outcomes, present, valid, frequency, weight), sampling, faults


def _scaled(backend: Backend, weight: Array, valid: Array) -> Array:
    """Scale weights to at most 1, so that no sum overflows."""
    xp = backend.xp
    # If no outcome is valid, multiply by NaN, so that the gradient in the weights is NaN too.
    weight = weight * xp.where(xp.any(valid), xp.ones_like(weight[:1]), xp.nan)
    weight = xp.where(xp.isfinite(weight), weight, 0.0)
    return ratio(xp, weight, xp.max(weight))


def _total_frequency(backend: Backend, frequency: Array) -> Array:
    return backend.xp.sum(backend.as_integer(frequency))


def _repeated(backend: Backend, sample: Sample, total: int) -> Sample:
    xp = backend.xp
    ends = xp.cumulative_sum(backend.as_integer(sample.frequency))
    rows = Segments(xp.searchsorted(ends, backend.arange(total), side="right"), ends.shape[0])
    units, strata, covariates = sample.nesting.units, sample.strata, sample.covariates
    by_row = {
        name: backend.take(part, rows)
        for name in ("outcomes", "present", "weight", "sampling_weight")
        if (part := getattr(sample, name)) is not None
    }
    return sample._replace(
        **by_row,
        frequency=None,
        nesting=sample.nesting._replace(units=Segments(backend.take(units.ids, rows), units.size)),
        strata=strata and Segments(backend.take(strata.ids, rows), strata.size),
        covariates=covariates and covariates._replace(design=backend.take(covariates.design, rows)),
    )
