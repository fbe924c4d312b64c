"""The compiled fit and the warm start give what the core gives from the marginal logits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._core.scores import residuals
from rankicc_xp._kernels.cpu.fitting import CpuFitter
from tests.libraries import host
from tests.samples import allow_warnings, ragged, resampled_rows

pytestmark = allow_warnings

VALUES, (SITE, SUBJECT) = ragged(groupings=2, outermost=12, decimals=8)
RNG, N = np.random.default_rng(0), len(VALUES)
Z = RNG.normal(size=(N, 3))
Y = VALUES + Z @ [1.0, -0.5, 0.0]
X = np.c_[Y, Y.round(), Y > 0, Y + 3 * Z[:, 0]]
AMOUNTS = RNG.integers(0, 4, N)
COUNTS = RNG.multinomial(12, np.full(12, 1 / 12), size=6)
# Separated, constant, fixed by a covariate, and then ordinary.
HARD = np.c_[Z[:, 0] > 0, np.ones(N), Z[:, 1], Y]

SMOOTH = {
    "no ties": (X[:, :1], {}),
    "clusters": (X, {"weights": "clusters"}),
    "weights of 0": (X, {"weights": AMOUNTS * RNG.lognormal(0, 1, N)}),
    "frequency": (X[:, :2], {"frequency": AMOUNTS}),
    "sampling": (X[:, :2], {"sampling_weights": AMOUNTS}),
    "gaps": (np.where(RNG.random(X.shape) < 0.1, np.nan, X), {"nan_policy": "omit"}),
}


@pytest.fixture
def left_to_core(monkeypatch):
    """Count the fits that the compiled code gives up."""
    counts, core_for = [], CpuFitter._core_for
    monkeypatch.setattr(CpuFitter, "_core_for", lambda a, b: counts.append(1) or core_for(a, b))
    return counts


def assert_same_fit(found, expected):
    for name in ("estimate", "standard_error", "coefficients", "residuals"):
        assert_allclose(host(getattr(found, name)), getattr(expected, name), atol=1e-8)


@pytest.mark.parametrize("name", SMOOTH)
def test_the_compiled_fit_and_its_gradient_are_the_cores(name, request, left_to_core):
    x, options = SMOOTH[name]
    expected = rx.rank_icc(x, SITE, SUBJECT, covariates=Z, **options)
    request.getfixturevalue("sweep_always")
    assert_same_fit(rx.rank_icc(x, SITE, SUBJECT, covariates=Z, **options), expected)
    assert not left_to_core


def test_a_fit_that_is_not_smooth_goes_to_the_core(request, left_to_core):
    def fit():
        with pytest.warns(rx.RankICCWarning) as caught:
            result = rx.rank_icc(HARD, SITE, covariates=Z)
        return result, [str(one.message) for one in caught]

    expected, wanted = fit()
    request.getfixturevalue("sweep_always")
    found, warned = fit()
    assert_same_fit(found, expected)
    assert warned == wanted
    assert left_to_core


def test_iterative_weights_and_the_jackknife(request):
    options = {"covariates": Z[:, 1], "weights": "combination", "ci": "auto"}
    expected = rx.rank_icc(X[:, :2], SITE, **options)
    request.getfixturevalue("sweep_always")
    assert_same_fit(rx.rank_icc(X[:, :2], SITE, **options), expected)


@pytest.mark.parametrize("compiled", [False, True])
def test_each_replicate_is_the_estimate_of_its_rows(compiled, request):
    # The last covariate is constant in some replicates.
    x, z = np.c_[X, HARD[:, 0]], np.c_[Z[:, :2], SITE[0] == SITE]
    expected = []
    for counts in COUNTS:
        rows, copies = resampled_rows(counts, SITE)
        own = z[rows][:, np.ptp(z[rows], axis=0) > 0]
        expected.append(rx.rank_icc(x[rows], copies, SUBJECT[rows], covariates=own).estimate)
    if compiled:
        request.getfixturevalue("sweep_always")
    found = rx.bootstrap(x, SITE, SUBJECT, covariates=z, multiplicities=COUNTS)
    assert_allclose(found.bootstrap_distribution, np.stack(expected, axis=-1), atol=1e-8)


def test_the_two_stage_bootstrap_starts_warm_too(request, monkeypatch):
    def replicates():
        options = {"scheme": "two-stage", "n_resamples": 5, "rng": 0}
        return rx.bootstrap(X[:, :2], SITE, covariates=Z, **options).bootstrap_distribution

    with monkeypatch.context() as patch:
        patch.setattr(residuals.Residuals, "started", lambda score, *_: score)
        cold = replicates()
    assert_allclose(replicates(), cold, atol=1e-9)
    request.getfixturevalue("sweep_always")
    assert_allclose(replicates(), cold, atol=1e-9)


def test_a_warm_start_spares_steps(monkeypatch):
    rng, steps, newton_step = np.random.default_rng(0), [], residuals.newton_step
    z, cluster = rng.normal(size=(2000, 2)), np.arange(2000) // 4
    x = z @ [2.0, 1.0] + rng.normal(size=2000)
    monkeypatch.setattr(residuals, "newton_step", lambda *a: steps.append(1) or newton_step(*a))

    def count(n_resamples):
        steps.clear()
        rx.bootstrap(x, cluster, covariates=z, n_resamples=n_resamples, batch=1, workers=1, rng=0)
        return len(steps)

    warm = count(5) - count(1)
    monkeypatch.setattr(residuals.Residuals, "started", lambda score, *_: score)
    assert warm <= 0.6 * (count(5) - count(1))


def test_every_library_starts_warm(lib, sweep_always, monkeypatch):
    if lib.id == "jax64":
        pytest.skip("32 bits are the harder case, and compiling is slow")
    monkeypatch.setattr("rankicc_xp._statistics.icc.replicates._WARM_FROM", 0)
    options = {"covariates": Z[:, :2], "multiplicities": COUNTS}
    found, expected = (rx.bootstrap(a, SITE, **options) for a in (lib(X[:, :2]), X[:, :2]))
    lib.assert_close(found.bootstrap_distribution, expected.bootstrap_distribution, 1e-8)
