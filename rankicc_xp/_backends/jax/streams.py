"""Random numbers on the device. A replicate has its own key, so no batch changes its draws."""

from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.jax.storage import JaxStorage
from rankicc_xp._backends.jax.threefry import pick_units, replicate_keys
from rankicc_xp._backends.jax.unchecked import add_rows, count
from rankicc_xp._typing import Array


class JaxDrawing(JaxStorage):
    def seed(self, rng: Any) -> Any:
        if not isinstance(rng, jax.Array):
            rng = self.from_host(
                np.random.default_rng(rng).integers(2**32, size=2, dtype=np.uint32)
            )
        return self.run(_as_key, self.adopt(rng))

    def host_seed(self, seed: Any) -> int:
        return int.from_bytes(self.to_host(jax.random.key_data(seed)).tobytes(), "little")

    def draw_uniform(self, seed: Any, start: int, size: int, length: int) -> Array:
        keys = replicate_keys(seed, start, size)
        return jax.vmap(lambda key: jax.random.uniform(key, (length,), self.real))(keys)

    def draw_counts(self, seed: Any, start: int, size: int, units: int) -> Array:
        def draw(key: Array) -> Array:
            # A byte holds any count that chance can draw.
            return count(pick_units(key, units), units).astype(jnp.uint8)

        keys = replicate_keys(seed, start, size)
        # One at a time, many units stay in a CPU's cache.
        return jax.lax.map(draw, keys) if self.on_cpu and units > 2**12 else jax.vmap(draw)(keys)

    def draw_padded_counts(
        self, seed: Any, start: int, size: int, units: Array, slots: int
    ) -> Array:
        def draw(key: Array) -> Array:
            # With JAX's default generator, the first picks are those of a shorter draw.
            picks = jax.random.randint(key, (slots,), 0, units, jnp.int32)
            used = (jnp.arange(slots) < units).astype(jnp.int32)
            return add_rows(jnp.zeros(slots, jnp.int32), picks, used).astype(jnp.uint8)

        return jax.vmap(draw)(replicate_keys(seed, start, size))

    def special(self, function: str, values: Array) -> Array:
        return getattr(jax.scipy.special, function)(values)


def _as_key(backend: Backend, rng: Array) -> Array:
    if jnp.issubdtype(rng.dtype, jax.dtypes.prng_key):
        key = rng
    elif rng.ndim == 0:
        key = jax.random.key(rng)
    else:
        key = jax.random.wrap_key_data(rng, impl="threefry2x32" if rng.shape == (2,) else None)
    if key.ndim:
        raise ValueError(f"rng holds {key.size} keys.")
    return key
