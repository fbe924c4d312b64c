"""Gathers and scatters along the first axis, without JAX's checks of the indices."""

import jax.numpy as jnp

from rankicc_xp._typing import Array


def take_rows(table: Array, ids: Array) -> Array:
    return table.at[ids].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_rows(sums: Array, ids: Array, values: Array) -> Array:
    return sums.at[ids].add(values, mode="promise_in_bounds", wrap_negative_indices=False)


def count(ids: Array, size: int) -> Array:
    return add_rows(jnp.zeros(size, ids.dtype), ids, jnp.ones_like(ids))
