import numpy as np
import pytest
from numpy.testing import assert_array_equal

from rankicc_xp._backends import HOST, Segments

RNG = np.random.default_rng(0)
LENGTH = 5000
EDGES = [np.inf, -np.inf, 0.0, -0.0, 5e-324, -5e-324, 1.7e308, -1.7e308]

VALUES = {
    "normal": RNG.normal(size=LENGTH),
    "edges": RNG.choice(EDGES, LENGTH),
    "neighbours beside an outlier": np.r_[1 + RNG.permutation(LENGTH) * 2.0**-52, -1e300],
    "ties among close neighbours": np.r_[1 + RNG.integers(9000, size=LENGTH) * 2.0**-50, -1e300],
    "float32": RNG.normal(size=LENGTH).astype(np.float32),
    "long double": 1 + RNG.permutation(LENGTH) * np.finfo(np.longdouble).eps,
    "all of int64": np.r_[RNG.integers(-5, 5, LENGTH), 2**63 - 1, -(2**63)],
    "all of uint64": RNG.choice(np.array([0, 1, 2**63, 2**64 - 2, 2**64 - 1], np.uint64), LENGTH),
    "int8": RNG.integers(-128, 128, LENGTH, dtype=np.int8),
    "constant": np.zeros(LENGTH),
    "strided and big-endian": RNG.normal(size=2 * LENGTH).astype(">f8")[::-2],
}


@pytest.mark.parametrize("name", VALUES)
@pytest.mark.parametrize("stable", [False, True])
def test_the_packed_sort_is_exact_and_stable(name, stable):
    values = VALUES[name]
    ordered, order = HOST.sort_with_order(values, stable=stable)
    assert_array_equal(ordered, np.sort(values))
    assert_array_equal(values[order], ordered)
    assert_array_equal(np.sort(order), np.arange(len(values)))
    if stable:
        assert_array_equal(order, np.argsort(values, kind="stable"))


@pytest.mark.parametrize("rows", [1, 2])
def test_the_totals_of_long_runs_are_those_of_their_entries(rows):
    ids = np.sort(RNG.choice([1, 2, 5, 6], (rows, LENGTH)))
    values = RNG.integers(9, size=(3, 2, LENGTH)).astype(float)
    expected = sum((ids == k) * np.sum(values * (ids == k), -1, keepdims=True) for k in range(8))
    assert_array_equal(HOST.run_totals(values, Segments(ids, 8)), expected)
