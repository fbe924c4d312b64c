"""The CUDA sweep's passes over partitions: on this process's GPU, or on each of Dask's workers'."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._backends.partitioned import PartitionedBackend, run_on
from rankicc_xp._core.draws import Draws
from rankicc_xp._core.model import Model
from rankicc_xp._core.partitioned import Partitioned
from rankicc_xp._core.slices import Packs, streamed
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.partitions import shared, task
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.cuda import warn_of_fault
from rankicc_xp._kernels.cuda.launching import Variant
from rankicc_xp._kernels.cuda.partitions import Job, Plan, footprint_of, plan_units
from rankicc_xp._kernels.cuda.self_check import fault_on, refuse_fault
from rankicc_xp._kernels.interface import Sums
from rankicc_xp._kernels.occupied import as_rows
from rankicc_xp._kernels.partitioned.undrawn import Undrawn
from rankicc_xp._typing import Array

# With more replicates in a pass, the transfer is long hidden and the progress bar only moves less.
_MOST_REPLICATES = 256
# A task of Dask returns the units' sums, which are kept within this many.
_MOST_SUMS = 2**24


class StreamedSweep(NamedTuple):
    layout: Partitioned
    plan: Any  # a `Plan`, or what stands for it on Dask's workers
    sizes: np.ndarray  # (1, innermost units), for iterative weights
    draws_itself: bool
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> Array:
        block = Undrawn(backend, draws, start, size)
        return block if self.draws_itself else np.asarray(block)

    def sums(self, backend: Backend, counts: Array, by_size: BySize | None = None) -> Sums:
        if by_size is not None:
            by_size = BySize(*(field[:, None, :] for field in by_size))
            counts = counts * by_size.at(np, self.sizes[..., None])
        block = range(counts.start, counts.start + counts.size) if self.draws_itself else counts
        parts, _, device = self.layout
        if isinstance(parts, Packs):
            return Sums(*run_on(device, _step, Job.sweep, self.plan, block, parts))
        with shared(block) as sent:

            def step(method: Callable[..., Array]) -> tuple[Any, ...]:
                return partial(run_on, device, _step, method), self.plan, sent

            found = parts.summed(*step(Job.add_scores), parts.summed(*step(Job.weigh)))
            return Sums(*task(*step(Job.finish), found).compute())


def plan(backend: PartitionedBackend, model: Model, draws: Draws) -> StreamedSweep | None:
    """Leave the job to the core if the GPU has no room for the sums of one replicate."""
    assert backend.room is not None
    data = model.data
    if not isinstance(data.layout, Partitioned):
        if (rows := as_rows(HOST, data.layout)).cost == 0:
            return None
        data = streamed(backend, data._replace(layout=rows))
    layout, units = cast(Partitioned, data.layout), plan_units(model._replace(data=data), draws)
    here, footprint = isinstance(layout.parts, Packs), footprint_of(units, layout.cost)
    if footprint.fixed + footprint.each > backend.room:
        return None
    check = partial(run_on, layout.device, _usable, units.variant)
    usable, fault = check() if here else task(check).compute()
    if fault:
        warn_of_fault("the GPU" if here else "a worker's GPU", fault)
    if not usable:
        return None

    most = _MOST_REPLICATES if here else min(_MOST_REPLICATES, _MOST_SUMS // data.sizes.size)
    fastest = max(1, min(footprint.size_within(backend.room), most))
    draws_itself = units.draws is not None
    on_host = Footprint(1 if draws_itself and here else 32 * data.sizes.size, fastest=fastest)
    kept = units if here else layout.parts.keep(units)
    return StreamedSweep(layout, kept, data.sizes, draws_itself, on_host)


def _usable(backend: Backend, variant: Variant) -> tuple[bool, str | None]:
    """PyTorch has no sweep without CuPy, which is no fault."""
    if backend.accelerator != "cuda":
        return False, None
    fault = fault_on(backend, variant, in_partitions=True)
    return fault is None, fault


def _step(
    backend: Backend, method: Callable[..., Array], plan: Plan, block: Any, *arguments: Any
) -> np.ndarray:
    refuse_fault(fault_on(backend, plan.variant, in_partitions=True), backend)
    placed = (backend.from_host(a) if isinstance(a, np.ndarray) else a for a in arguments)
    return backend.to_host(method(Job(backend, plan, block), *placed))
