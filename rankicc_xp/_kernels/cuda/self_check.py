"""Before its first use on a device, each variant must reproduce what NumPy's core computes."""

from functools import cache

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._backends.base.counters import uniform_from
from rankicc_xp._core.codes import nest
from rankicc_xp._core.draws import Resampled
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.model import Model, build_model, estimate_levels
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._core.weights import Weighting
from rankicc_xp._kernels.cuda.fused import CudaSweep, prepare
from rankicc_xp._kernels.cuda.launching import INTEGER, Variant
from rankicc_xp._trees import map_arrays

# Several chunks of rows, and a warp of replicates with a few more.
_ROWS, _OUTERMOST, _START, _REPLICATES = 400, 7, 5, 37
_TOLERANCE = 1e-10


class CheckedSweep(CudaSweep):
    """A sweep that has passed on the caller's device, and must pass on each worker's too."""

    def check_device(self, backend: Backend) -> None:
        """Raise if it fails, since on a worker it is too late to choose the core."""
        if fault := fault_on(backend, self.variant):
            raise RuntimeError(
                f"The CUDA sweep failed its self-check on a worker's {backend.place}. {fault}"
            )


@cache
def fault_on(backend: Backend, variant: Variant) -> str | None:
    """Say what is wrong with the sweep on this device, if anything is."""
    try:
        backend.run(_compare, variant)
    except Exception as error:  # Each compiler and driver has errors of its own.
        if backend.is_out_of_memory(error):
            raise
        return f"{type(error).__name__}: {error}"
    return None


def _compare(backend: Backend, variant: Variant) -> None:
    """The host builds the model, so that the device compiles little that the job does not need."""
    draws, model = Resampled(2**64 - 1, _OUTERMOST), _model(weighted=variant != INTEGER)
    sweep = prepare(backend, map_arrays(backend.from_host, model), draws)
    assert sweep is not None
    sweep = sweep._replace(variant=variant)

    uniform = uniform_from(HOST, draws.seed, _START * _OUTERMOST, _REPLICATES * _OUTERMOST)
    picks = HOST.as_integer(_OUTERMOST * uniform).reshape(_REPLICATES, 1, _OUTERMOST)
    expected = HOST.segment_sum(np.ones(_OUTERMOST), Segments(picks, _OUTERMOST))
    counts = sweep.counts(backend, draws, _START, _REPLICATES)
    if not np.array_equal(np.moveaxis(backend.to_host(counts), -1, 0), expected):
        raise ArithmeticError("its draws differ from the core's.")

    found = icc_of(HOST.xp, *backend.all_to_host(sweep.sums(backend, counts)))
    error = np.max(np.abs(found - estimate_levels(HOST, model, expected)[0]))
    if not error <= _TOLERANCE:
        raise ArithmeticError(f"its replicates differ from the core's by {error:.2g}.")


def _model(weighted: bool) -> Model:
    """Build two outcomes in two groupings: untied and plain, or with all that a row can have."""
    rng = np.random.default_rng(0)
    labels = rng.integers(_OUTERMOST, size=_ROWS), rng.geometric(0.4, size=_ROWS)
    outcomes = rng.normal(size=(2, _ROWS)) + labels[0] / 4
    sample = Sample(outcomes, None, np.ones(2, bool), None, None, nest(HOST, labels))
    if weighted:
        sample = sample._replace(
            outcomes=np.maximum(outcomes, 0).round(1),
            frequency=rng.integers(3, size=_ROWS).astype(float),
            weight=rng.exponential(size=_ROWS),
            sampling_weight=rng.uniform(0.2, 1, _ROWS),
            strata=Segments(rng.integers(2, size=_ROWS), 2),
        )
    return build_model(HOST, sample, Ranks(), Weighting())
