"""Before its first use on a device, each variant must reproduce what NumPy's core computes."""

from functools import cache
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.codes import nest
from rankicc_xp._core.draws import Resampled
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.model import Model, build_model, estimate_levels
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._core.slices import least_room, streamed
from rankicc_xp._core.weights import Weighting
from rankicc_xp._kernels.cuda.fused import CudaSweep, prepare
from rankicc_xp._kernels.cuda.launching import FRACTIONAL, INTEGER, Variant
from rankicc_xp._kernels.cuda.partitions import Job, plan_units
from rankicc_xp._trees import map_arrays

# Several chunks of rows, and a warp of replicates with a few more.
_ROWS, _OUTERMOST, _START, _REPLICATES = 400, 7, 5, 37
_FEW_REPLICATES = 3
_DRAWS = Resampled(2**64 - 1, _OUTERMOST)
_TOLERANCE = 1e-10


class CheckedSweep(CudaSweep):
    """A sweep that has passed on the caller's device, and must pass on each worker's too."""

    def check_device(self, backend: Backend) -> None:
        refuse_fault(fault_on(backend, self.variant), backend)


def refuse_fault(fault: str | None, backend: Backend) -> None:
    """On a worker it is too late to choose the core."""
    if fault:
        raise RuntimeError(
            f"The CUDA sweep failed its self-check on a worker's {backend.place}. {fault}"
        )


@cache
def fault_on(backend: Backend, variant: Variant, *, in_partitions: bool = False) -> str | None:
    """Say what is wrong with the sweep on this device, if anything is."""
    try:
        backend.run(_compare_partitions if in_partitions else _compare, variant)
    except Exception as error:  # Each compiler and driver has errors of its own.
        if backend.is_out_of_memory(error):
            raise
        return f"{type(error).__name__}: {error}"
    return None


def _compare(backend: Backend, variant: Variant) -> None:
    """The host builds the model, so that the device compiles little that the job does not need."""
    model = _model(weighted=variant != INTEGER)
    sweep = prepare(backend, map_arrays(backend.from_host, model), _DRAWS)
    assert sweep is not None
    sweep, expected = sweep._replace(variant=variant), _counts(_REPLICATES)
    counts = sweep.counts(backend, _DRAWS, _START, _REPLICATES)
    if not np.array_equal(np.moveaxis(backend.to_host(counts), -1, 0), expected):
        raise ArithmeticError("its draws differ from the core's.")
    _hold_to_core(backend.all_to_host(sweep.sums(backend, counts)), model, expected)


def _compare_partitions(backend: Backend, variant: Variant) -> None:
    """The shortest partitions and a few replicates, since the device may have little room."""
    model, expected = _model(weighted=True, n_outcomes=1), _counts(_FEW_REPLICATES)
    room = least_room(model.data.sizes.shape[-1])
    data: Any = streamed(PartitionedBackend(room=room), model.data)
    plan = plan_units(model._replace(data=data), _DRAWS)._replace(variant=variant)
    block = np.moveaxis(expected, 0, -1)
    job = Job(
        backend, plan, block if variant == FRACTIONAL else range(_START, _START + len(expected))
    )
    _hold_to_core(backend.to_host(job.sweep(data.layout.parts)), model, expected)


def _counts(size: int) -> np.ndarray:
    return PartitionedBackend(room=0).draw_counts(_DRAWS.seed, _START, size, _OUTERMOST)[:, None]


def _hold_to_core(sums: Any, model: Model, counts: np.ndarray) -> None:
    error = np.max(np.abs(icc_of(HOST.xp, *sums) - estimate_levels(HOST, model, counts)[0]))
    if not error <= _TOLERANCE:
        raise ArithmeticError(f"its replicates differ from the core's by {error:.2g}.")


def _model(weighted: bool, n_outcomes: int = 2) -> Model:
    """Build outcomes in two groupings: untied and plain, or with all that a row can have."""
    rng = np.random.default_rng(0)
    labels = rng.integers(_OUTERMOST, size=_ROWS), rng.geometric(0.4, size=_ROWS)
    outcomes = rng.normal(size=(n_outcomes, _ROWS)) + labels[0] / 4
    sample = Sample(outcomes, None, np.ones(n_outcomes, bool), None, None, nest(HOST, labels))
    if weighted:
        sample = sample._replace(
            outcomes=np.maximum(outcomes, 0).round(1),
            frequency=rng.integers(3, size=_ROWS).astype(float),
            weight=rng.exponential(size=_ROWS),
            sampling_weight=rng.uniform(0.2, 1, _ROWS),
            strata=Segments(rng.integers(2, size=_ROWS), 2),
        )
    return build_model(HOST, sample, Ranks(), Weighting(), tabulate=n_outcomes > 1)
