"""The ladder's potentials solve its tridiagonal system, whether its rounds are looped or not."""

import numpy as np
import pytest
from scipy.linalg import solveh_banded

from rankicc_xp._backends import backend_of
from rankicc_xp._core.scores.ladder import OPEN, Ladder


def solve(backend, leaks, resistances, sources):
    return Ladder.of(backend, leaks, resistances).solve(backend, sources)


@pytest.mark.parametrize("nodes", [2, 64, 20_001])
def test_the_potentials_are_those_of_a_banded_solver(wide_lib, nodes):
    rng = np.random.default_rng(0)
    leaks, resistances = rng.uniform(0.01, 0.1, nodes), rng.uniform(0.01, 1, nodes - 1)
    resistances[5::1000] = OPEN
    sources, links = rng.normal(size=(2, nodes)), np.r_[0, 1 / resistances]
    expected = solveh_banded([-links, leaks + links + np.roll(links, -1)], sources.T).T

    arrays = [wide_lib(array) for array in (leaks, resistances, sources)]
    wide_lib.assert_close(backend_of(arrays[0]).run(solve, *arrays), expected)
