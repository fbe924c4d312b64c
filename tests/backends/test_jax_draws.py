"""JAX's clusters are picked as its own `randint` picks them."""

import pytest
from numpy.testing import assert_array_equal

jax = pytest.importorskip("jax")
threefry = pytest.importorskip("rankicc_xp._backends.jax.threefry")

pytestmark = pytest.mark.usefixtures("x32")


@pytest.mark.parametrize("units", [50_001, 70_001])
def test_the_picks_are_those_of_randint(units):
    def both(key):
        return threefry.pick_units(key, units), jax.random.randint(key, (units,), 0, units)

    assert_array_equal(*jax.jit(both)(jax.random.key(3)))
