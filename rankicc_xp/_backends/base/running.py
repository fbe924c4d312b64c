"""Calls, loops and memory: plain Python by default, compiled where a library traces."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, TypeVar

from rankicc_xp._backends.base.storage import Storage
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

T = TypeVar("T")


class Running(Storage):
    # True where `value_and_gradient` differentiates.
    autodiff: ClassVar[bool] = False

    @property
    def accelerator(self) -> str | None:
        """The module of `_kernels` that serves this device."""
        return None

    @property
    def on_cpu(self) -> bool:
        """Whether the host can read and write this device's arrays at little cost."""
        return self.accelerator == "cpu"

    @property
    def n_devices(self) -> int:
        """How many devices share each block."""
        return 1

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        """Call ``function(self, *arguments)``; the arguments are nested tuples."""
        return function(self, *arguments)

    def current(self) -> AbstractContextManager[Any]:
        """Let code outside `run` compute on this device, where the library has a current one."""
        return nullcontext()

    def shares_host(self, arrays: Any) -> bool:
        """Say whether the host can do a step on these arrays in place of a compiler, at no cost."""
        return False

    def run_uncompiled(self, function: Callable[..., T], *arguments: Any) -> T:
        """Do `run` for a light step, which is left to the host wherever `shares_host`."""
        return self.run(function, *arguments)

    def in_steps(self) -> Any:
        """Return a backend whose `run_block` leaves it to the task to `run` its own steps."""
        return self

    def for_target(self, function: Callable[[Any], T], work: int) -> T:
        """Call `function` with the backend of the platform that its `work` will run on."""
        return function(self)

    def for_work(self, task: Callable[..., Any], job: Any, work: int) -> Any:
        """Return the backend for all the blocks of a task, which use `work` bytes of scratch."""
        return self

    def spread(self, job: T, total: int) -> tuple[Any, T]:
        """Copy `job` to all the devices that may share its `total` entries, for `run_block`."""
        return self, job

    def run_block(self, task: Callable[..., T], job: Any, start: int, size: int) -> T:
        """Call ``task(self, job, start, size)``, whose arrays have `size` entries last."""
        return self.run(task, job, self.offset(start), size)

    def is_traced(self, arrays: Any) -> bool:
        """Say whether the values of any of these arrays are not known yet."""
        return False

    def is_eager(self, arrays: Any) -> bool:
        """Say whether a step on these arrays would run now, and give known values."""
        return True

    def run_now(self, function: Callable[[], T]) -> T:
        """Call `function` on known values, even in the middle of a trace."""
        return function()

    def while_loop(self, proceed: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        while bool(proceed(state)):
            state = step(state)
        return state

    def cond(self, holds: Array, then: Callable[[], T], otherwise: Callable[[], T]) -> T:
        """Call `then` only if it `holds`. `otherwise` must be right in either case."""
        return then() if bool(holds) else otherwise()

    def scan(self, step: Callable[..., Any], state: Any, entries: Any = None, **how: Any) -> Any:
        """Loop as `jax.lax.scan` does. Needed only where shapes are static."""
        raise NotImplementedError

    def value_and_gradient(
        self, function: Callable[[Any, Array], Array], at: Array
    ) -> tuple[Array, Array]:
        """Return `function`'s values and the gradient of their sum. Needs `autodiff`."""
        raise NotImplementedError

    def stop_gradient(self, arrays: T) -> T:
        """Return nested arrays as constants of any differentiation."""
        return arrays

    def map_blocks(self, block_at: Callable[[Array], T], total: int, size: int) -> T:
        """Join blocks along their last axis, where arrays are traced and cannot be written to."""
        blocks = [block_at(start) for start in range(0, total, size)]
        return map_arrays(lambda *parts: self.xp.concat(parts, axis=-1)[..., :total], *blocks)

    def offset(self, start: int) -> Any:
        """Pass a block's start to `run` so that a new one compiles nothing."""
        return start

    def window(self, array: Array, start: int, size: int) -> Array:
        """Cut `size` entries out of the first axis."""
        return array[start : start + size, ...]

    def write(self, out: Array | None, block: Array, start: int, total: int) -> Array:
        """Put `block` into the last axis of `out`, which is made on first use and then reused."""
        return self.run(_write, out, block, start, total)

    def wait(self, arrays: Any) -> None:
        """Block until the device has computed these arrays."""

    def free_memory(self) -> int:
        from rankicc_xp._backends.base.host_memory import free_bytes  # psutil is slow to import

        return free_bytes()

    def memory_budget(self) -> int:
        """Bytes of scratch for one batch. A CPU is fastest while that fits its cache."""
        return 2**24

    def is_out_of_memory(self, error: Exception) -> bool:
        return isinstance(error, MemoryError)


def _write(backend: Storage, out: Array | None, block: Array, start: int, total: int) -> Array:
    if out is None:
        out = backend.full((*block.shape[:-1], total), 0, block.dtype)
    out[..., start : start + block.shape[-1]] = block
    return out
