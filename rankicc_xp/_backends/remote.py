"""What a worker must know to compute as the caller's backend does, on a device of its own."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

from rankicc_xp._backends import EXTRAS, Backend, backend_named
from rankicc_xp._typing import Array


@dataclass(frozen=True)
class Remote:
    """A backend without the number of its device."""

    name: str
    kind: Any  # of device, as `backend_named` takes it; the whole backend if that cannot name it

    def backend(self) -> Backend:
        """Return the backend on this process's default device of the kind."""
        return backend_named(self.name, self.kind) if self.name in EXTRAS else self.kind

    def settings(self) -> AbstractContextManager[Any]:
        """Return a context with those of the caller's settings that change a result."""
        return nullcontext()

    def pack(self, backend: Backend, array: Array) -> Any:
        return backend.to_host(array)

    def unpack(self, backend: Backend, packed: Any) -> Array:
        return backend.from_host(packed)
