"""Where shapes are static, samples are padded to a few sizes, which then share their programs.

A row of padding has a frequency of 0, and a unit of padding has no rows, so neither counts.
"""

from functools import partial
from typing import TypeVar

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.sample import Sample
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

T = TypeVar("T")

# Up to this many entries, rows are padded to a power of two, and every grouping to as many units.
_FEW_ENTRIES = 2**12
# Up to this many, padding adds at most an eighth. Beyond it, padding rows would slow every call.
_MANY_ENTRIES = 2**17
_FEWEST_ROWS = 64


def in_size_class(backend: Backend, sample: Sample) -> Sample:
    """Add rows and units at the end. Under a trace, the caller's shapes decide what compiles."""
    if not backend.static_shapes or not backend.is_eager(sample) or sample.design is not None:
        return sample
    n_outcomes, n_rows = sample.outcomes.shape
    rows = max(_FEWEST_ROWS, _power_of_two(n_rows))
    few, many = n_outcomes * rows <= _FEW_ENTRIES, n_outcomes * n_rows > _MANY_ENTRIES
    if many and not backend.shares_host(sample):
        return sample
    if not few:
        step = max(1, _power_of_two(n_rows) // 16)
        rows = n_rows if many else -(-n_rows // step) * step
    groupings = sample.nesting.units, *sample.nesting.parents
    units = tuple(rows if few else min(rows, _power_of_two(part.size)) for part in groupings)
    if many:
        nesting = backend.run_uncompiled(_padded_nesting, sample.nesting, rows, units)
        return sample._replace(nesting=nesting)
    return backend.run_uncompiled(_padded, sample, rows, units)


def padded_to(backend: Backend, arrays: T, length: int) -> T:
    """Pad nested arrays, whose last axes run over a sample's rows or units, as those were."""

    def extended(array: Array) -> Array:
        if array.ndim == 0 or array.shape[-1] == length:
            return array
        return backend.run_uncompiled(_extended, length, array)

    return map_arrays(extended, arrays) if backend.static_shapes else arrays


def leading(backend: Backend, array: Array, length: int, axis: int) -> Array:
    """Cut off the padding of one axis."""
    if array.shape[axis] == length:
        return array
    return backend.run_uncompiled(_leading, array, length, axis % array.ndim)


def _power_of_two(count: int) -> int:
    return 2 ** (count - 1).bit_length()


def _leading(backend: Backend, array: Array, length: int, axis: int) -> Array:
    return array[(*[slice(None)] * axis, slice(length), ...)]


def _extended(backend: Backend, length: int, array: Array | None) -> Array:
    """Repeat the first entry, which makes no new value, stratum or parent."""
    if array is None or array.shape[-1] == length:
        return array
    xp, shape = backend.xp, (*array.shape[:-1], length - array.shape[-1])
    return xp.concat([array, xp.broadcast_to(array[..., :1], shape)], axis=-1)


def _padded_nesting(
    backend: Backend, nesting: Nesting, rows: int, units: tuple[int, ...]
) -> Nesting:
    parts = zip((nesting.units, *nesting.parents), (rows, *units), units, strict=False)
    padded = [Segments(_extended(backend, n, part.ids), size) for part, n, size in parts]
    return Nesting(padded[0], tuple(padded[1:]))


def _padded(backend: Backend, sample: Sample, rows: int, units: tuple[int, ...]) -> Sample:
    extended = partial(_extended, backend, rows)
    strata, covariates = sample.strata, sample.covariates
    # Rows that fill their class get a frequency too, so that they share its programs.
    real = backend.as_real(backend.arange(rows) < sample.outcomes.shape[-1])
    by_row = ("outcomes", "present", "weight", "sampling_weight", "paired")
    return sample._replace(
        **{name: extended(getattr(sample, name)) for name in by_row},
        frequency=times(real, extended(sample.frequency)),
        nesting=_padded_nesting(backend, sample.nesting, rows, units),
        strata=strata and strata._replace(ids=extended(strata.ids)),
        covariates=covariates and covariates._replace(design=extended(covariates.design)),
    )
