"""JAX: static shapes, compiled steps and automatic differentiation."""

from typing import Any

import jax
from jax.sharding import NamedSharding

from rankicc_xp._backends.base import Backend
from rankicc_xp._backends.jax.running import JaxRunning
from rankicc_xp._backends.jax.segments import JaxSumming
from rankicc_xp._backends.jax.streams import JaxDrawing
from rankicc_xp._messages import Given
from rankicc_xp._typing import Array


class JaxBackend(JaxDrawing, JaxRunning, JaxSumming):
    """JAX on one device, or on the devices of a mesh."""


def devices() -> list[str]:
    """List the devices of JAX's default platform."""
    return [f"{device.platform}:{n}" for n, device in enumerate(jax.local_devices())]


def on_device(device: Any) -> Backend:
    if isinstance(device, NamedSharding):
        return JaxBackend(home=NamedSharding(device.mesh, jax.P()))
    if not (device is None or isinstance(device, str | jax.Device)):
        raise TypeError(
            f"device={device!r} is not a JAX device. Pass one of jax.devices(), a name such as "
            "'cpu' or 'cuda:1', or a NamedSharding."
        )
    if isinstance(device, str):
        platform, _, index = device.partition(":")
        try:
            device = jax.local_devices(backend=platform)[int(index or 0)]
        except (RuntimeError, IndexError, ValueError) as error:
            raise ValueError(
                Given("device", device) + f" is not available to JAX, which has {devices()}."
            ) from error
    return JaxBackend(home=device)


def holding(array: Array) -> Backend:
    if isinstance(array, jax.core.Tracer) or not array.committed:
        return JaxBackend()
    return on_device(array.device)
