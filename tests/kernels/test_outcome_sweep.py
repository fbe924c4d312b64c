"""The sweep for many outcomes gives the replicates of the general sweep, to the last bit."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import rankicc_xp as rx
from rankicc_xp._kernels import cpu
from tests.samples import allow_warnings, ragged

pytestmark = [allow_warnings, pytest.mark.usefixtures("sweep_always")]

DESIGNS = {
    "pairs": [np.arange(41) // 2],
    "unequal": ragged(outermost=19, most=7)[1],
    "nested": ragged(groupings=2)[1],
    "nested pairs": [np.arange(48) // 6, np.arange(48) // 2],
}


def both_sweeps(monkeypatch, call):
    """Return the results with and without the sweep for many outcomes, and whether it served."""
    served, sweep = [], cpu.CpuSweep._for_all_outcomes

    def spy(*arguments):
        served.append((sums := sweep(*arguments)) is not None)
        return sums

    monkeypatch.setattr(cpu.CpuSweep, "_for_all_outcomes", spy)
    found = call()
    monkeypatch.setattr(cpu, "_MANY_OUTCOMES", 10**9)
    return found, call(), any(served)


@pytest.mark.parametrize("name", DESIGNS)
def test_replicates_with_and_without_ties(name, monkeypatch):
    labels = DESIGNS[name]
    x = np.random.default_rng(0).normal(size=(len(labels[0]), 20))
    x[:, ::3], x[:, 4] = x[:, ::3].round(), 1.0
    found, expected, served = both_sweeps(
        monkeypatch, lambda: rx.bootstrap(x, *labels, n_resamples=37, rng=0).bootstrap_distribution
    )
    assert served
    assert_array_equal(found, expected)


def test_counts_too_large_for_exact_sums_take_the_general_sweep(monkeypatch):
    rng = np.random.default_rng(0)
    x, counts = rng.normal(size=(4000, 16)), rng.integers(200, 255, size=(3, 2000))
    found, expected, served = both_sweeps(
        monkeypatch, lambda: rx.bootstrap(x, np.arange(4000) // 2, multiplicities=counts)
    )
    assert not served
    assert_array_equal(found.bootstrap_distribution, expected.bootstrap_distribution)
