"""A table's products need no more memory than their results."""

import numpy as np
import pytest

from rankicc_xp._backends import backend_named
from rankicc_xp._core.layout import Table


@pytest.mark.parametrize("product", ["by_value", "by_unit"])
def test_pytorch_does_not_copy_the_tables_of_several_outcomes_for_each_replicate(product):
    torch = pytest.importorskip("torch")
    rng, by_value = np.random.default_rng(0), product == "by_value"
    counts = rng.poisson(size=(3, 10, 500)).astype(float)
    vectors = rng.normal(size=(32, 3, 500 if by_value else 10))
    table = Table(torch.from_numpy(counts), torch.from_numpy(counts))

    with torch.autograd.profiler.profile(profile_memory=True) as profile:
        found = getattr(table, product)(backend_named("torch"), torch.from_numpy(vectors))

    expected = np.einsum("bvu,rbu->rbv" if by_value else "bvu,rbv->rbu", counts, vectors)
    np.testing.assert_allclose(found, expected, atol=1e-10)
    largest = max(event.cpu_memory_usage for event in profile.function_events)
    assert expected.nbytes <= largest <= 2 * max(vectors.nbytes, expected.nbytes)
