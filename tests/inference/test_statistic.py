"""A statistic that the package has never seen gets its intervals from the same machinery."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from rankicc_xp._core.arithmetic import times, total
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.intervals import wald_limits
from rankicc_xp._inference.jackknife import MOST_GROUPS, bias_and_error
from rankicc_xp._inference.quantiles import t_quantile
from rankicc_xp._inference.resampling import replicate_in_blocks
from rankicc_xp._inference.statistic import Component, Interval
from rankicc_xp._inputs.arguments import Arguments
from tests.requests import request_of


def evaluate(backend, model, multiplicity):
    sums, used = model
    weights = backend.as_real(multiplicity) * used
    mean = total(backend.xp, weights * sums) / total(backend.xp, weights)
    return mean[..., 0].T[None, ...], None


class MeanOfSums(NamedTuple):
    """The mean of the clusters' sums, whose intervals are those of a textbook."""

    bytes_per_outcome: int

    def footprint(self, sample):
        return Footprint(self.bytes_per_outcome)

    def prepare(self, backend, sample):
        counts = times(backend.full(sample.outcomes.shape, 1.0), sample.frequency)
        by_row = counts * backend.as_real(sample.outcomes), counts
        sums, sizes = (backend.segment_sum(part, sample.nesting.units) for part in by_row)
        return sums, backend.as_real(sizes > 0)

    def components(self, backend, model, valid, *, influence, diagnostics):
        xp, (sums, used) = backend.xp, model
        n = total(xp, used)
        mean, counts = total(xp, sums) / n, backend.as_integer(n[:, 0])
        gradient = used * (sums - mean) / n if influence else None
        details = {"largest": xp.max(xp.where(used > 0, sums, -xp.inf), axis=-1)}
        return [Component(mean[:, 0], counts, counts, used, gradient, details)]

    def replicate(self, backend, model, draws, count, n_outcomes, schedule):
        return replicate_in_blocks(backend, evaluate, model, draws, count, Footprint(1), schedule)

    def with_interval(self, backend, model, fit, jackknife, interval):
        xp, level = backend.xp, interval.confidence_level
        if jackknife is None:
            low, high = wald_limits(xp, fit.estimate, fit.standard_error, level)
            return fit._replace(low=low, high=high)
        n = total(xp, backend.as_real(jackknife.in_use))
        shifts = jackknife.deleted - fit.estimate[..., None]
        error = bias_and_error(xp, shifts, jackknife.in_use, n)[1]
        margin = (t_quantile(backend, level, MOST_GROUPS, n - 1) * error)[..., 0]
        return fit._replace(low=fit.estimate - margin, high=fit.estimate + margin)


@pytest.mark.parametrize(("kind", "quantile"), [("wald", stats.norm), ("jackknife", stats.t(11))])
def test_wald_and_jackknife_intervals_in_several_blocks(lib, kind, quantile):
    x = np.random.default_rng(0).normal(size=(36, 3)) / 8
    request = request_of(Arguments(lib(x), (np.arange(36) // 3,)), ranked=False, padded=False)
    on, sample = request.backend, request.sample
    fit = estimate(on, MeanOfSums(2**23), sample, Interval(kind, 0.9), request.schedule)

    sums = on.to_host(sample.outcomes).reshape(3, 12, 3).sum(axis=-1)
    margin = quantile.ppf(0.95) * stats.sem(sums, axis=-1)
    low, high = sums.mean(axis=-1) - margin, sums.mean(axis=-1) + margin
    if kind == "wald":
        least, most = np.minimum(sums.mean(axis=-1), -1), np.maximum(sums.mean(axis=-1), 1)
        low, high = np.maximum(low, least), np.minimum(high, most)
    lib.assert_close(fit.low, [low])
    lib.assert_close(fit.high, [high])
    assert_allclose(on.to_host(fit.details["largest"]), [sums.max(axis=-1)], atol=1e-5)
