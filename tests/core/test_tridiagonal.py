"""Cyclic reduction solves its tridiagonal system, whether its rounds are looped or not."""

import numpy as np
import pytest
from scipy.linalg import solveh_banded

from rankicc_xp._backends import backend_of
from rankicc_xp._core.scores.tridiagonal import DECOUPLED, Tridiagonal


def solve(backend, row_sums, reciprocals, rhs):
    return Tridiagonal.of(backend, row_sums, reciprocals).solve(backend, rhs)


@pytest.mark.parametrize("size", [2, 64, 20_001])
def test_the_solution_is_that_of_a_banded_solver(wide_lib, size):
    rng = np.random.default_rng(0)
    row_sums, reciprocals = rng.uniform(0.01, 0.1, size), rng.uniform(0.01, 1, size - 1)
    reciprocals[5::1000] = DECOUPLED
    rhs, off_diagonal = rng.normal(size=(2, size)), np.r_[0, 1 / reciprocals]
    expected = solveh_banded(
        [-off_diagonal, row_sums + off_diagonal + np.roll(off_diagonal, -1)], rhs.T
    ).T

    arrays = [wide_lib(array) for array in (row_sums, reciprocals, rhs)]
    wide_lib.assert_close(backend_of(arrays[0]).run(solve, *arrays), expected)
