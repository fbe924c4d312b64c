"""A first-order linear recurrence as one loop, whose program does not grow with its length."""

import jax
import jax.numpy as jnp

from rankicc_xp._typing import Array


@jax.jit
def linear_recurrence(gaps: Array, terms: Array) -> Array:
    """Solve the bidiagonal system. Derivatives solve it again, and keep no state of the loop."""
    gaps, terms = jnp.broadcast_arrays(gaps, terms)

    def product(y: Array) -> Array:
        return y - jnp.exp(-gaps) * _shifted(y, 1)

    def transposed(_: object, cotangent: Array) -> Array:
        following = _shifted(jnp.flip(gaps, -1), 1)
        return jnp.flip(_scan(following, jnp.flip(cotangent, -1)), -1)

    return jax.lax.custom_linear_solve(product, terms, lambda _, b: _scan(gaps, b), transposed)


def _scan(gaps: Array, terms: Array) -> Array:
    """Hillis and Steele's scan. Adding gaps, and not multiplying their decays, avoids drift."""

    def double(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (gaps, sums), reach = state, 1 << step
        return gaps + _shifted(gaps, reach), sums + jnp.exp(-gaps) * _shifted(sums, reach)

    return jax.lax.fori_loop(0, (terms.shape[-1] - 1).bit_length(), double, (gaps, terms))[1]


def _shifted(values: Array, places: Array | int) -> Array:
    """Move the last axis up, and fill with zeros."""
    length = values.shape[-1]
    padded = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(length, 0)])
    return jax.lax.dynamic_slice_in_dim(
        padded, length - places, length, -1, allow_negative_indices=False
    )
