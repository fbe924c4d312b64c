"""Far tails are the same in every library, and keep their order in 32 bits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import rankicc_xp as rx
from rankicc_xp._backends import backend_of
from rankicc_xp._inference.student import two_sided_log_pvalue
from tests.libraries import host
from tests.samples import allow_warnings

RNG = np.random.default_rng(0)
CLUSTER = np.arange(900) // 3
TRUTH, NOISE = RNG.normal(size=(300, 200))[CLUSTER], RNG.normal(size=(900, 200))
FEATURES = TRUTH + NOISE * RNG.uniform(0.3, 1.5, 200)
ARM = CLUSTER % 2
FAR_TAILS = {
    "threshold_test": lambda lib: rx.threshold_test(lib(FEATURES), CLUSTER, threshold=0.2, ci=None),
    "compare": lambda lib: rx.compare(
        lib(TRUTH[:, :2] + NOISE[:, :2] * [0.1, 9]), CLUSTER, ci=None
    ),
    "spearman": lambda lib: rx.spearman(
        lib(FEATURES[:, 0]), FEATURES[:, 0] + NOISE[:, 1] / 4, CLUSTER, ci="wald"
    ),
    "rank_sum_test": lambda lib: rx.rank_sum_test(
        lib(FEATURES[:, 0] + 3 * ARM), CLUSTER, by=ARM, ci="wald", odds_ratio=False
    ),
}


def test_normal_tails_are_scipys(lib):
    z = np.array([-37, -20.5, -12, -9, -1, 0, 9])
    backend, rtol = backend_of(lib(z)), 1e-5 if lib.narrow else 1e-7
    logarithm = host(backend.special("log_ndtr", lib(z)))
    assert_allclose(logarithm, special.log_ndtr(z), rtol=1e-6 * lib.narrow, atol=1e-7)
    z = z[2 * lib.narrow : -1]
    assert_allclose(host(backend.special("ndtr", lib(z))), special.ndtr(z), rtol=10 * rtol)
    assert_allclose(host(backend.special("ndtri", lib(special.ndtr(z)))), z, rtol=rtol)


def test_students_tail_is_scipys_down_to_the_least_number(lib):
    t, df = np.array([[1e9, 1e10, 8e3, 54, 37, 0], [1, 30, 100, 1e3, 1e6, 5]])
    found = host(backend_of(lib(t)).run(two_sided_log_pvalue, lib(t), lib(df)))
    expected = np.log(2 * special.stdtr(df, -t))
    assert expected.min() < np.log(1e-295)
    assert_allclose(found, expected, rtol=1e-6 * lib.narrow, atol=1e-9)


@allow_warnings
@pytest.mark.parametrize("name", FAR_TAILS)
def test_far_pvalues_are_numpys(lib, name):
    if lib.name == "jax" and not lib.narrow and name != "threshold_test":
        pytest.skip("Compiling these in both widths takes too long.")
    result, expected = FAR_TAILS[name](lib), FAR_TAILS[name](np.asarray)
    assert 0 < expected.pvalue.min() < 1e-45
    assert_allclose(expected.log_pvalue, np.log(expected.pvalue))
    assert_allclose(host(result.log_pvalue), expected.log_pvalue, rtol=1e-3)
    if not lib.narrow:
        assert_allclose(host(result.pvalue), expected.pvalue, rtol=1e-6)


def test_the_best_20_of_200_are_numpys(lib):
    def best(result):
        reliable = result[result.adjusted_pvalue < 0.05]
        # The standard has argsort as a function only.
        order = backend_of(result.pvalue).xp.argsort(reliable.log_pvalue)
        return reliable[order[:20]].to_frame()["outcome"].to_list()

    assert best(FAR_TAILS["threshold_test"](lib)) == best(FAR_TAILS["threshold_test"](np.asarray))
