"""What CuPy and PyTorch share on a GPU, run on NumPy and on CPU tensors."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from rankicc_xp._backends import HOST, backend_named
from rankicc_xp._backends.base.counters import uniform_from
from rankicc_xp._backends.base.nvidia import (
    CudaBackend,
    check_cupy_version,
    few_and_long,
    row_by_row,
)
from rankicc_xp._backends.numpy import NumpyBackend


class OnHost(CudaBackend, NumpyBackend):
    draw_counts = CudaBackend.draw_counts


@pytest.mark.parametrize("library", ["numpy", "torch"])
def test_the_numbers_are_those_of_splitmix64(library):
    pytest.importorskip(library)
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    published += [4593380528125082431, 16408922859458223821]
    backend, expected = backend_named(library), [(bits >> 11) / 2**53 for bits in published]
    assert_array_equal(backend.to_host(uniform_from(backend, 1234567, 0, 5)), expected)
    assert_array_equal(backend.to_host(uniform_from(backend, 1234567, 3, 2)), expected[3:])


@pytest.mark.parametrize("version", ["13.6.0", "14.0.1"])
def test_a_cupy_whose_sort_can_be_wrong_is_refused(monkeypatch, version):
    for later in ("14.1.0", "14.10.0", "15.0.0a1"):
        check_cupy_version(later)
    monkeypatch.setattr(pytest.importorskip("cupy"), "__version__", version)
    monkeypatch.delitem(sys.modules, "rankicc_xp._backends.cupy", raising=False)
    with pytest.raises(ImportError, match=r"wrong sort.*14\.1.*capability 7\.5"):
        backend_named("cupy")


def test_64_bits_of_the_seed_count():
    firsts = {uniform_from(HOST, 1 << bit, 0, 1)[0] for bit in range(64)}
    assert len(firsts) == 64


def test_counts_are_multinomial_and_replicates_independent():
    units, size = 50, 4000
    counts = OnHost().draw_counts(HOST.seed(0), 10**12, size, units)
    observed = np.bincount(np.minimum(counts, 5).astype(int).ravel())
    chances = np.diff(stats.binom.cdf([-1, 0, 1, 2, 3, 4, units], units, 1 / units))
    assert stats.chisquare(observed, chances * counts.size).pvalue > 0.001
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 0.001
    assert abs(stats.pearsonr(counts[1:].ravel(), counts[:-1].ravel())[0]) < 4 / counts.size**0.5


@pytest.mark.parametrize(
    ("shape", "calls"),
    [((9,), [1]), ((1, 9), [1]), ((2, 1, 2**16), [1, 1]), ((3, 2**16), [2]), ((1, 0), [2])],
)
@pytest.mark.parametrize(
    ("function", "options"), [(np.sum, {}), (np.sum, {"keepdims": True}), (np.cumsum, {})]
)
def test_few_long_rows_are_taken_one_by_one(shape, calls, function, options):
    values, dimensions = np.random.default_rng(0).integers(9, size=shape), []

    def recording(array, **options):
        dimensions.append(array.ndim)
        return function(array, **options)

    routed = row_by_row(np, recording, few_and_long)
    found = routed(values, axis=-1, **options)
    assert_array_equal(found, function(values, axis=-1, **options), strict=True)
    assert dimensions == calls
    assert_array_equal(routed(values, axis=0, **options), function(values, axis=0, **options))
