"""The arrangements of a randomisation test, against all permutations of a few items."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from rankicc_xp._backends import HOST, backend_of
from rankicc_xp._inference.arrangements import Enumerated, Shuffled, count_arrangements
from rankicc_xp._trees import map_arrays

BLOCKS, KINDS = np.array([4, 0, 4, 2, 0, 4, 2, 4]), np.array([1, 0, 0, 5, 1, 2, 5, 1])
EVERY = {
    tuple(KINDS[list(order)])
    for order in itertools.permutations(range(8))
    if all(BLOCKS[item] == block for item, block in zip(order, BLOCKS, strict=True))
}


def test_each_arrangement_is_listed_once(lib):
    backend = backend_of(lib(np.zeros(1)))
    listed = map_arrays(backend.from_host, Enumerated.of(BLOCKS, KINDS))
    assert count_arrangements(BLOCKS, KINDS) == len(EVERY) == 24
    sources = np.vstack([backend.to_host(listed.block(backend, at, 12)) for at in (0, 12)])
    assert set(map(tuple, KINDS[sources])) == EVERY
    assert np.all(np.sort(sources) == np.arange(8))


def test_random_arrangements_are_uniform(lib):
    backend = backend_of(lib(np.zeros(1)))
    drawn = map_arrays(backend.from_host, Shuffled.of(None, BLOCKS))._replace(seed=backend.seed(1))
    sources = backend.to_host(drawn.block(backend, 0, 4800))
    found, counts = np.unique(KINDS[sources], axis=0, return_counts=True)
    assert set(map(tuple, found)) == EVERY
    assert stats.chisquare(counts).pvalue > 0.001


def test_no_batch_changes_a_random_arrangement():
    drawn = Shuffled.of(3, BLOCKS)
    assert np.array_equal(drawn.block(HOST, 0, 200)[70:90], drawn.block(HOST, 70, 20))


@pytest.mark.parametrize(
    ("size", "n_treated", "count"), [(6, 3, 20), (300, 298, 44850), (10**5, 10**4, math.inf)]
)
def test_the_count_of_two_kinds(size, n_treated, count):
    treated = (np.arange(size) < n_treated).astype(int)
    assert count_arrangements(0 * treated, treated) == count
