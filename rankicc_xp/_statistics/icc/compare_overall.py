"""The test of ``compare(overall=True)``: a jackknife of the difference between two mean ICCs."""

from collections.abc import Sequence

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._inference.jackknife import assign_groups
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._statistics.icc.compare import (
    Differences,
    degrees_of_freedom,
    error_of_difference,
    students_t,
    take_outcomes,
    unit_vectors,
)
from rankicc_xp._statistics.icc.overall import Mean, average, unbiased_range
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


def deletions_of(backend: Backend, clusters: Sequence[np.ndarray]) -> list[Segments]:
    """Assign each group's clusters to deletions, so that a cluster leaves all groups at once."""
    in_use = np.unique(np.concatenate(clusters))
    ids, size = assign_groups(HOST, np.ones((1, len(in_use)), bool))
    own_ids = (ids[:, np.searchsorted(in_use, own)] for own in clusters)
    return [Segments(backend.as_integer(backend.from_host(own)), size) for own in own_ids]


def average_each(
    backend: Backend,
    fits: Sequence[Fit],
    valid: Sequence[Array],
    slices: Array | None,
    confidence_level: float,
) -> Mean:
    """Average the outcomes of each fit or, given flat positions, each slice of the one fit."""
    xp = backend.xp
    if slices is not None:
        in_runs = take_outcomes(backend, (fits[0], valid[0]), xp.reshape(slices, (-1,)))
        return average(backend, *in_runs, slices.shape[0], confidence_level)
    means = (average(backend, *one, 1, confidence_level) for one in zip(fits, valid, strict=True))
    return map_arrays(lambda *parts: xp.concat(parts, axis=1), *means)


def compare_means(
    backend: Backend, means: Mean, pairs: np.ndarray, confidence_level: float
) -> Differences:
    """Compare ``(2, P)`` pairs of the means."""
    if backend.on_cpu:
        backend, means = HOST, backend.all_to_host(means)
    found, t, df = backend.run(_pivot, means, *map(backend.from_host, pairs))
    return backend.run(_with_margins, found, *students_t(backend, t, df, confidence_level))


def _pivot(
    backend: Backend, means: Mean, first: Array, second: Array
) -> tuple[Differences, Array, Array]:
    """Return the differences with the range that their bias leaves open, and the t statistics."""
    xp = backend.xp

    def both(field: Array) -> Array:
        return xp.stack([xp.take(field, first, axis=1), xp.take(field, second, axis=1)])

    def cosine(field: Array) -> Array:
        vectors = unit_vectors(xp, backend.as_real(field))
        every = xp.reshape(backend.matmul(vectors, vectors.mT), (field.shape[0], -1))
        return xp.clip(xp.take(every, first * field.shape[1] + second, axis=1), -1.0, 1.0)

    difference, corrected = (
        xp.subtract(*xp.unstack(both(field))) for field in (means.estimate, means.bias_corrected)
    )
    low, high = unbiased_range(
        backend, difference, corrected, xp.max(both(means.allowance), axis=0)
    )
    errors = both(means.standard_error)
    error = error_of_difference(xp, errors, cosine(means.deviations))
    counts = xp.clip(both(xp.sum(backend.as_real(means.in_use), axis=-1)), min=2.0)
    df = degrees_of_freedom(xp, errors, counts, cosine(means.in_use))
    t = xp.clip(xp.maximum(low, -high), min=0.0) / xp.clip(error, min=1e-12)
    nowhere = xp.zeros_like(difference)
    return Differences(difference, error, low, high, None, nowhere, nowhere > 0), t, df


def _with_margins(
    backend: Backend, found: Differences, pvalue: Array, quantile: Array
) -> Differences:
    margin = quantile * found.standard_error
    return found._replace(low=found.low - margin, high=found.high + margin, pvalue=pvalue)
