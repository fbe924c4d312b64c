"""Where ``ci="auto"`` stops trusting the jackknife, from both sides of each threshold."""

from types import SimpleNamespace

import numpy as np
import pytest

from rankicc_xp._backends import backend_of
from rankicc_xp._statistics.icc.auto_interval import _jackknife_fails
from rankicc_xp._statistics.icc.sparsity import Evidence, urn_variance


def evidence_of(n, size, prevalence=0.5):
    """Describe `n` equal clusters of a binary outcome."""
    kurtosis = 1 / (prevalence * (1 - prevalence)) - 3
    sums = kurtosis, 1 / n, 1 / (n * size), 1 / (n * size * (size - 1)), 1 / n, n
    return Evidence(*np.array(sums)[:, None])


def fails(evidence, estimate, weightless=0):
    n, estimate, error = np.array([evidence.df[0] + weightless, estimate, 0.1])[:, None, None]
    fit = SimpleNamespace(n_outermost=n, estimate=estimate, standard_error=error)
    return _jackknife_fails(backend_of(n), evidence, fit, 0).item()


@pytest.mark.parametrize("prevalence", [0.2, 0.22])
def test_events_are_rare_below_21_percent(prevalence):
    assert fails(evidence_of(100, 2, prevalence), 0.3) == (prevalence < 0.21)


@pytest.mark.parametrize("shared", [80, 125])
def test_rare_events_are_few_until_about_100_pairs_share_one(shared):
    prevalence, icc = 0.01, 0.05
    n = round(shared / (prevalence * (icc + prevalence)))
    assert fails(evidence_of(n, 2, prevalence), icc) == (shared < 100)


@pytest.mark.parametrize("pairs", [9, 10])
def test_20_rows_are_enough(pairs):
    assert fails(evidence_of(pairs, 2), 0.3) == (pairs < 10)


@pytest.mark.parametrize("heavy", [9, 10])
def test_10_heavy_clusters_are_enough(heavy):
    assert fails(evidence_of(heavy, 20), 0.1, weightless=100) == (heavy < 10)


@pytest.mark.parametrize(("heavy", "few"), [(70, True), (140, False)])
def test_near_1_five_of_the_heavy_clusters_must_disagree(heavy, few):
    """For a count, the squared mean over the variance is the count itself."""
    evidence, icc = evidence_of(heavy, 2), 0.9
    count = (1 - icc) ** 2 / urn_variance(np, evidence, np.array([icc])).item()
    assert count == pytest.approx(heavy * (1 - icc) / 2, rel=0.1)
    assert fails(evidence, icc, weightless=400) == few
