"""Before its first use on a device, the sweep must reproduce what NumPy's core computes."""

from functools import cache

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.codes import nest
from rankicc_xp._core.draws import Resampled
from rankicc_xp._core.estimator import icc_of
from rankicc_xp._core.model import Model, build_model, estimate_levels
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._core.weights import Weighting
from rankicc_xp._kernels.cuda.fused import prepare

# Several chunks of rows, and a warp of replicates with a few more.
_ROWS, _OUTERMOST, _START, _REPLICATES = 400, 7, 5, 37
_TOLERANCE = 1e-10


@cache
def fault_on(backend: Backend) -> str | None:
    """Say what is wrong with the sweep on this device, if anything is."""
    try:
        for weighted in (False, True):
            backend.run(_compare, weighted)
    except Exception as error:  # Each compiler and driver has errors of its own.
        if backend.is_out_of_memory(error):
            raise
        return f"{type(error).__name__}: {error}"
    return None


def _compare(backend: Backend, weighted: bool) -> None:
    """Try the counts as bytes and as floats. With both weightings, that is every `Variant`."""
    draws = Resampled(2**64 - 1, _OUTERMOST)
    sweep = prepare(backend, _model(backend, weighted), draws)
    assert sweep is not None
    counts = sweep.counts(backend, draws, _START, _REPLICATES)
    expected = backend.to_host(draws.block(backend, _START, _REPLICATES))
    if not np.array_equal(np.moveaxis(backend.to_host(counts), -1, 0), expected):
        raise ArithmeticError("its draws differ from the core's.")

    known = estimate_levels(HOST, _model(HOST, weighted), expected)[0]
    for multiplicity in (counts, backend.as_real(counts)):
        found = backend.to_host(icc_of(backend.xp, *sweep.sums(backend, multiplicity)))
        if not (error := np.max(np.abs(found - known))) <= _TOLERANCE:
            raise ArithmeticError(f"its replicates differ from the core's by {error:.2g}.")


def _model(backend: Backend, weighted: bool) -> Model:
    """Build two outcomes in two groupings: untied and plain, or with all that a row can have."""
    rng = np.random.default_rng(0)
    labels = rng.integers(_OUTERMOST, size=_ROWS), rng.geometric(0.4, size=_ROWS)
    outcomes = rng.normal(size=(2, _ROWS)) + labels[0] / 4
    frequency = weight = sampling_weight = strata = None
    if weighted:
        outcomes = np.maximum(outcomes, 0).round(1)
        frequency = backend.from_host(rng.integers(3, size=_ROWS).astype(float))
        weight = backend.from_host(rng.exponential(size=_ROWS))
        sampling_weight = backend.from_host(rng.uniform(0.2, 1, _ROWS))
        strata = Segments(backend.from_host(rng.integers(2, size=_ROWS)), 2)
    sample = Sample(
        outcomes=backend.from_host(outcomes),
        present=None,
        valid=backend.full((2,), True, backend.xp.bool),
        frequency=frequency,
        weight=weight,
        nesting=nest(backend, tuple(map(backend.from_host, labels))),
        strata=strata,
        sampling_weight=sampling_weight,
    )
    return build_model(backend, sample, Ranks(), Weighting())
