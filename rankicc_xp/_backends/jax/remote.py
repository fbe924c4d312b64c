"""JAX on a worker: it takes the caller's precision and random bits, and keys travel as data."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import jax

from rankicc_xp._backends import Backend
from rankicc_xp._backends.jax import sharding
from rankicc_xp._backends.jax.releases import enable_x64, setting
from rankicc_xp._backends.remote import Remote
from rankicc_xp._typing import Array


@dataclass(frozen=True)
class JaxRemote(Remote):
    x64: bool
    partitionable: bool

    @classmethod
    def of(cls, backend: Any) -> "JaxRemote":
        platform = sharding.devices_of(backend.destination)[0].platform
        return cls("jax", platform, *map(setting, ("jax_enable_x64", "jax_threefry_partitionable")))

    @contextmanager
    def settings(self) -> Iterator[None]:
        with enable_x64(self.x64), jax.threefry_partitionable(self.partitionable):
            yield

    def pack(self, backend: Backend, array: Array) -> Any:
        if jax.numpy.issubdtype(array.dtype, jax.dtypes.prng_key):
            return backend.to_host(jax.random.key_data(array)), str(jax.random.key_impl(array))
        return backend.to_host(array), None

    def unpack(self, backend: Backend, packed: Any) -> Array:
        array, generator = backend.from_host(packed[0]), packed[1]
        return array if generator is None else jax.random.wrap_key_data(array, impl=generator)
