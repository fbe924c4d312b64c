"""The test of ``compare(overall=True)``: a jackknife of the difference between two mean ICCs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.design import Design
from rankicc_xp._inference.jackknife import assign_groups
from rankicc_xp._inference.pairs import (
    Differences,
    Members,
    PairOptions,
    Pairs,
    compare_pairs,
    degrees_of_freedom,
    error_of_difference,
    first_less_second,
    side_by_side,
    unit_vectors,
)
from rankicc_xp._inference.statistic import Fit
from rankicc_xp._inference.student import critical_value, two_sided_log_pvalue
from rankicc_xp._statistics.icc.overall import Mean, average, unbiased_range
from rankicc_xp._typing import Array


class _Summary(NamedTuple):
    estimate: Array
    bias_corrected: Array
    allowance: Array
    error: Array
    n_deletions: Array


def deletions_of(backend: Backend, clusters: Sequence[np.ndarray], count: int) -> list[Segments]:
    """Assign `count` clusters to deletions, so that a cluster leaves all its groups at once."""
    ids, size = assign_groups(HOST, np.ones((1, count), bool))
    return [Segments(backend.from_host(ids[:, own]), size) for own in clusters]


def average_each(
    backend: Backend,
    fits: Sequence[Fit],
    valid: Sequence[Array],
    positions: Array,
    level: float,
    design: Design | None,
) -> Mean:
    """Average each column of ``(outcomes, members)`` positions among those of all the fits."""
    # The groups' models may have different terms, so they cannot be joined.
    bare = [fit._replace(details=fit.details._replace(adjustment=None)) for fit in fits]
    in_runs = side_by_side(backend, list(zip(bare, valid, strict=True)), positions.T)
    return average(backend, *in_runs, positions.shape[1], level, design)


def compare_means(backend: Backend, means: Mean, options: PairOptions) -> Differences:
    return compare_pairs(backend, _gather, _test, means, options)


def _gather(backend: Backend, means: Mean) -> Members:
    xp, in_use = backend.xp, backend.as_real(means.in_use).mT
    assert means.deviations is not None
    counts = xp.clip(xp.sum(in_use, axis=1), min=2.0) if means.df is None else means.df + 1
    fields = means.estimate, means.bias_corrected, means.allowance, means.standard_error, counts
    return Members(
        _Summary(*fields), unit_vectors(xp, means.deviations.mT), unit_vectors(xp, in_use)
    )


def _test(backend: Backend, pairs: Pairs, options: PairOptions) -> Differences:
    """Test the end nearer to 0 of the range that the difference may have without its bias."""
    xp, (both, correlation, overlap) = backend.xp, pairs
    difference, corrected = map(first_less_second, (both.estimate, both.bias_corrected))
    low, high = unbiased_range(backend, difference, corrected, xp.max(both.allowance, axis=0))
    error = error_of_difference(xp, both.error, correlation)
    df = degrees_of_freedom(xp, both.error, both.n_deletions, overlap, options.design_df)
    t = xp.clip(xp.maximum(low, -high), min=0.0) / xp.clip(error, min=1e-12)
    margin = critical_value(backend, options.confidence_level, df) * error
    return Differences(
        difference, error, low - margin, high + margin, two_sided_log_pvalue(backend, t, df), df=df
    )
