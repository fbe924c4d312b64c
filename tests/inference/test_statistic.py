"""A statistic that the package has never seen gets its intervals from the same machinery."""

import numpy as np
import pytest
from scipy import stats

from rankicc_xp._core.arithmetic import times, total
from rankicc_xp._core.draws import Given
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._inference.bootstrap import ClusterBootstrap, with_bootstrap_interval
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.resampling import resample
from rankicc_xp._inference.statistic import Component, Interval, Statistic
from rankicc_xp._inputs.arguments import Arguments
from tests.libraries import Library, host
from tests.requests import request_of


class MeanOfSums(Statistic):
    """The mean of the clusters' sums, whose intervals are those of a textbook."""

    def prepare(self, backend, sample):
        counts = times(backend.full(sample.outcomes.shape, 1.0), sample.frequency)
        by_row = counts * backend.as_real(sample.outcomes), counts
        sums, sizes = (backend.segment_sum(part, sample.nesting.units) for part in by_row)
        return sums, backend.as_real(sizes > 0)

    def evaluate(self, backend, model, multiplicity):
        xp, (sums, used) = backend.xp, model
        weights = multiplicity * used
        return (xp.sum(weights * sums, axis=-1) / xp.sum(weights, axis=-1))[None, ...]

    def components(self, backend, model, valid, *, influence, diagnostics):
        sums, used = model
        mean, n = self.evaluate(backend, model, 1.0)[0, :], total(backend.xp, used)
        gradient = used * (sums - mean[:, None]) / n if influence else None
        counts = backend.as_integer(n[:, 0])
        return [Component(mean, counts, counts, used, gradient)]


KINDS = ["wald", "jackknife", "percentile"]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(36, 3))
COUNTS = RNG.multinomial(12, np.full(12, 1 / 12), size=40)


def limits(x, kind):
    request = request_of(Arguments(x=x, clusters=(np.arange(36) // 3,)), ranked=False, padded=False)
    on, sample, interval, mean = request.backend, request.sample, Interval(kind, 0.9), MeanOfSums()
    if kind == "percentile":
        scheme = ClusterBootstrap(mean, Given(on.from_host(COUNTS)), 12)
        drawn = resample(on, mean, sample, scheme, len(COUNTS), interval, request.schedule)
        fit = with_bootstrap_interval(on, drawn, interval, mean.bounds).fit
    else:
        fit = estimate(on, mean, sample, interval, request.schedule)
    return sample.outcomes, on.xp.concat([fit.low, fit.high])


def assert_textbook(lib, kind, outcomes, found):
    sums = host(outcomes).astype(float).reshape(3, 12, 3).sum(axis=-1)
    if kind == "percentile":
        expected = np.quantile(sums @ COUNTS.T / 12, [0.05, 0.95], axis=-1)
    else:
        quantiles = (stats.norm if kind == "wald" else stats.t(11)).ppf([[0.05], [0.95]])
        expected = sums.mean(axis=-1) + quantiles * stats.sem(sums, axis=-1)
    lib.assert_close(found, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_each_interval_on_each_backend(lib, kind):
    assert_textbook(lib, kind, *limits(lib(X), kind))


@pytest.mark.parametrize("kind", KINDS)
def test_in_several_blocks_of_outcomes(kind, monkeypatch):
    monkeypatch.setattr(MeanOfSums, "footprint", lambda *_: Footprint(2**23))
    assert_textbook(Library("numpy"), kind, *limits(X, kind))


@pytest.mark.parametrize("kind", KINDS)
def test_under_jit(kind):
    jax = pytest.importorskip("jax")
    assert_textbook(Library("jax32"), kind, *jax.jit(lambda x: limits(x, kind))(X))
