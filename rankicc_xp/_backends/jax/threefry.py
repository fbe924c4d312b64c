"""The keys of replicates, and the numbers of `jax.random.randint` in less time.

On a CPU, JAX runs the rounds of Threefry-2x32 (Salmon et al. 2011) as a loop over whole
arrays. Written out, they fuse into one pass, which draws 100,000 counts five times as fast.
"""

import jax
import jax.numpy as jnp

from rankicc_xp._backends.jax.releases import setting
from rankicc_xp._typing import Array

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = 0x1BD11BDA
# Fewer numbers than this do not repay the longer compilation.
_FEWEST = 2**13


def replicate_keys(seed: Array, start: int, size: int) -> Array:
    return jax.vmap(lambda index: jax.random.fold_in(seed, index))(start + jnp.arange(size))


def pick_units(key: Array, units: int) -> Array:
    """Draw `units` integers below `units`."""
    usual = str(jax.random.key_impl(key)) == "threefry2x32"
    if units < _FEWEST or not (usual and setting("jax_threefry_partitionable")):
        return jax.random.randint(key, (units,), 0, units, jnp.int32)
    high, low = (_bits(half, units) % units for half in jax.random.key_data(jax.random.split(key)))
    carried = 2**32 % units if units <= 2**16 else 0  # JAX's product wraps to 0 beyond that.
    return ((high * carried + low) % units if carried else low).astype(jnp.int32)


def _bits(key: Array, count: int) -> Array:
    words = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    left, right = words[0], words[1] + jnp.arange(count, dtype=jnp.uint32)
    for group in range(1, 6):
        for places in _ROTATIONS[(group - 1) % 2]:
            left = left + right
            right = ((right << places) | (right >> (32 - places))) ^ left
        left, right = left + words[group % 3], right + words[(group + 1) % 3] + group
    return left ^ right
