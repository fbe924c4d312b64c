"""Checks what a call asks to resample: how often, by which scheme, or with which multiplicities."""

import math
from typing import Any

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import Backend, Segments, backend_of, computable
from rankicc_xp._core import draws
from rankicc_xp._core.codes import Nesting
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.resampling import copies_kept
from rankicc_xp._inputs.arguments import Resampling
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.options import check_choice, check_count, check_fits
from rankicc_xp._inputs.placement import move_amounts
from rankicc_xp._messages import Advice, Given, Message, Option, Wording
from rankicc_xp._typing import Array


def check_scheme(
    scheme: Any, n_groupings: int, ci: Any, multiplicities: Any, sampling_strata: Any
) -> None:
    check_choice("scheme", scheme, ("cluster", "two-stage"))
    conflicts = {
        "several groupings": n_groupings > 1,
        "ci='bca'": ci == "bca",
        "multiplicities=": multiplicities is not None,
        "sampling_strata=": sampling_strata is not None,
    }
    for conflict, present in conflicts.items():
        if present and scheme == "two-stage":
            raise ValueError(f"scheme='two-stage' is not defined with {conflict}. Use 'cluster'.")


def read_count(backend: Backend, columns: Columns, n_resamples: Any, *, kept: bool = True) -> int:
    """Refuse, before any work is done, a number of replicates that could not be kept.

    Unless all are `kept`, they take the room of a few outcomes'.
    """
    count, shape = check_count("n_resamples", n_resamples), columns.outcome.values.shape
    results = count * len(columns.labels) * (math.prod(shape) // shape[columns.axis] if kept else 4)
    each = copies_kept(backend) * backend.xp.finfo(backend.real).bits // 8
    flags = Given("n_resamples"), Advice(" or ", Option("permutations"))
    asked = Message(Wording(f"n_resamples={count:,}", Message(*flags, f" of {count:,}")))
    check_fits(backend, asked, results * each)
    return count


def read_bounds(
    backend: Backend, columns: Columns, resampling: Resampling | None
) -> tuple[int, ...] | None:
    """Return the most units of each grouping that `n_clusters` allows, from the innermost."""
    if resampling is None or (given := resampling.n_clusters) is None:
        return None
    n_groupings, n_rows = len(columns.labels), columns.outcome.values.shape[columns.axis]
    if backend.is_traced(given):
        raise TypeError("n_clusters sets a shape, so it cannot be traced. Make it static in jit.")
    if resampling.scheme == "two-stage" and backend.is_traced(columns.labels):
        raise TypeError(
            "scheme='two-stage' needs the clusters' sizes, so n_clusters= is not enough. Close "
            "over the labels instead of passing them through jit or vmap."
        )
    if not isinstance(given, tuple | list):
        return (*[n_rows] * (n_groupings - 1), check_count("n_clusters", given))
    if len(given) != n_groupings:
        raise ValueError(
            f"n_clusters has {len(given)} number(s) for {n_groupings} grouping(s). Pass one for "
            "each, outermost first, or that of the outermost alone."
        )
    return tuple(check_count("n_clusters", count) for count in given[::-1])


def within_bounds(backend: Backend, sample: Sample, bounds: tuple[int, ...]) -> Sample:
    """Check the numbers of units. Traced groupings get the bounds as their sizes."""
    if backend.is_traced(sample.nesting):
        nesting, valid = backend.run(_bounded, sample.nesting, sample.valid, bounds)
        return sample._replace(nesting=nesting, valid=valid)
    for part, bound in zip((sample.nesting.units, *sample.nesting.parents), bounds, strict=True):
        if part.size > bound:
            raise ValueError(
                f"n_clusters allows {bound:,} units, but the labels make {part.size:,}."
            )
    return sample


def _bounded(
    backend: Backend, nesting: Nesting, valid: Array, bounds: tuple[int, ...]
) -> tuple[Nesting, Array]:
    """Nothing can be raised under a trace, so too many units make the results NaN."""
    xp, parts = backend.xp, []
    lengths = nesting.units.ids.shape[0], *bounds
    for part, length, bound in zip(
        (nesting.units, *nesting.parents), lengths, bounds, strict=False
    ):
        valid = valid & (xp.max(part.ids) < bound)
        padding = backend.full((max(0, length - part.ids.shape[0]),), 0, part.ids.dtype)
        ids = xp.concat([part.ids[:length], padding])
        parts.append(Segments(xp.clip(ids, max=bound - 1), bound))
    return Nesting(parts[0], tuple(parts[1:])), valid


def read_multiplicities(backend: Backend, given: Any, n_outermost: int) -> draws.Given:
    if np.ma.is_masked(given):
        raise ValueError("multiplicities has masked entries. Give every cluster a number.")
    given = computable(given)
    if compat.is_numpy_array(given) or not compat.is_array_api_obj(given):
        try:
            given = np.asarray(given)
        except ValueError as error:
            raise ValueError(
                "multiplicities has rows of different lengths. Give every cluster a number."
            ) from error
    if not backend_of(given).xp.isdtype(given.dtype, ("bool", "integral", "real floating")):
        raise TypeError(f"multiplicities must hold real numbers; got dtype {given.dtype}.")
    if given.ndim != 2 or given.shape[0] < 1 or given.shape[1] != n_outermost:
        raise ValueError(
            f"multiplicities must have shape (replicates, {n_outermost}), with a column for each "
            f"outermost cluster in sorted order of label; got {tuple(given.shape)}."
        )
    given = move_amounts(backend, given)
    if backend.is_traced(sound := backend.run(_is_sound, given)):
        return draws.Given(backend.run(_zero_if_invalid, given))
    if not backend.to_host(sound):
        raise ValueError("multiplicities has negative, NaN or infinite entries. Pass counts.")
    return draws.Given(given)


def _is_sound(backend: Backend, given: Array) -> Array:
    xp = backend.xp
    if given.dtype == xp.bool:
        return backend.full((), True, xp.bool)
    # A NaN fails both tests, and neither makes an array as large as the caller's.
    return (backend.as_real(xp.min(given)) >= 0) & (backend.as_real(xp.max(given)) < xp.inf)


def _zero_if_invalid(backend: Backend, given: Array) -> Array:
    """Nothing can be raised under a trace, so empty those replicates, which makes them NaN."""
    xp = backend.xp
    sound = xp.all(xp.isfinite(given) & (given >= 0), axis=-1, keepdims=True)
    return xp.where(sound, given, xp.zeros_like(given))
