"""Chooses the backend and device, and moves the data there without changing what they mean."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import array_api_compat as compat
import numpy as np

from rankicc_xp._backends import EXTRAS, HOST, Backend, backend_named, backend_of
from rankicc_xp._backends.standard import StandardBackend
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.faults import Faults, most_rows, raise_faults
from rankicc_xp._inputs.options import check_choice
from rankicc_xp._inputs.values import either, standardised
from rankicc_xp._messages import Advice, Option
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array

T = TypeVar("T")


def choose_backend(arrays: dict[str, Any], name: Any, device: Any) -> Backend:
    """Follow `name` and `device`, or else the named arrays. Host data go wherever the rest is."""
    check_choice("backend", name, (None, "numpy", *EXTRAS))
    holders = {
        argument: holder
        for argument, array in arrays.items()
        if compat.is_array_api_obj(array) and (holder := backend_of(array)) != HOST
    }
    if name is None:
        libraries = {holder.name: argument for argument, holder in holders.items()}
        if len(libraries) > 1:
            found = " and ".join(f"{arg} is in {library}" for library, arg in libraries.items())
            raise TypeError(f"The arrays are in different libraries: {found}. Pass backend=.")
        name = next(iter(libraries), "numpy")
    own = {argument: holder for argument, holder in holders.items() if holder.name == name}

    if name == "standard" and device is not None:
        own = {argument: replace(holder, device=device) for argument, holder in own.items()}
    elif device is not None or not own:
        return backend_named(name, device)
    pinned = [(argument, holder) for argument, holder in own.items() if holder.place is not None]
    for argument, holder in pinned[1:]:
        if holder != pinned[0][1]:
            raise ValueError(
                f"The arrays are on different devices: {pinned[0][0]} is on {pinned[0][1].place} "
                f"and {argument} is on {holder.place}. Pass device= to move them all to one."
            )
    chosen = pinned[0][1] if pinned else next(iter(own.values()))
    if isinstance(chosen, StandardBackend):
        chosen.check()
    return chosen


def early(backend: Backend, inputs: Any, function: Callable[[], T]) -> T:
    """Work on data that a trace closes over once, and not each time that its program runs."""
    return function() if backend.is_traced(inputs) else backend.run_now(function)


def move_ordered(backend: Backend, column: Column) -> Column:
    """Move values of which only the order counts. What would not fit is ranked first."""
    values, missing = column
    if not _belongs(backend, values):
        values, missing = _narrowed(backend, Column(on_host(values), missing))
    return Column(move(backend, values), None if missing is None else move(backend, missing))


def _narrowed(backend: Backend, column: Column) -> Column:
    values, missing = column
    if backend.holds(values.dtype):
        return column
    if values.dtype.kind == "f":
        nan = np.isnan(values)  # Each would get a rank of its own.
        values, missing = np.where(nan, 0, values), either(nan, missing)
    codes = dense_codes(HOST, values.reshape(-1)).ids
    codes = codes.astype(np.int32 if codes.size < 2**31 else np.int64)
    return Column(codes.reshape(values.shape), missing)


def move_scaled(
    backend: Backend, columns: Columns, unused: Array | None, *, differentiable: bool
) -> Column:
    """Move outcomes whose values count, standardised before any cast can round them.

    The `unused` rows have no say in the scale, since one may hold a huge code.
    """
    if not columns.has_scale:
        raise TypeError(
            "x has an order but no scale (ordered categories, say), so Fisher's ICC and soft "
            "ranks do not apply. Use rank_icc, or give each category a number."
        )
    here = backend if _belongs(backend, columns.outcome.values) else HOST
    values, missing = columns.outcome
    missing = None if missing is None else move(here, missing)
    in_graph = differentiable and here != HOST
    values = here.adopt_differentiable(values) if in_graph else move(here, values)
    if here != backend and unused is not None:
        unused = None if backend.is_traced(unused) else on_host(unused)
    values, _ = here.run(
        standardised, Column(values, missing), columns.axis, unused, differentiable
    )
    values = values if here == backend else move(backend, values)
    return Column(values, None if missing is None else move(backend, missing))


def move_amounts(backend: Backend, amounts: Array | None, *, scale_free: bool = False) -> Array:
    """Move weights or counts, which the backend may round to its own floats."""
    if amounts is None:
        return None
    if _belongs(backend, amounts):
        return backend.adopt(amounts)
    amounts = on_host(amounts)
    if backend == HOST:
        return amounts
    amounts = amounts.astype(np.float64)
    if scale_free and 0 < (largest := np.max(np.abs(amounts))) < np.inf:
        amounts /= largest  # Weights of 1e-50 would all round to zero.
    return backend.from_host(amounts)


def columns_on_host(columns: Columns) -> Columns:
    outcome, vectors = map_arrays(on_host, (columns.outcome, columns.vectors))
    return columns._replace(outcome=outcome, vectors=vectors)


def move_sample(backend: Backend, sample: Sample, *, ranked: bool = True) -> Sample:
    """Move a sample that the host has built."""
    if sample.frequency is not None and sample.frequency.sum() > most_rows(backend):
        raise_faults(Faults(frequency_too_large=1), "raise")
    if ranked:
        outcomes = backend.as_comparable(_narrowed(backend, Column(sample.outcomes, None)).values)
        # One type for all the narrow ones, so that they share their programs.
        outcomes = outcomes.astype(np.int32) if outcomes.itemsize < 4 else outcomes
        sample = sample._replace(outcomes=outcomes)
    return map_arrays(backend.from_host, sample)


def move(backend: Backend, array: Array) -> Array:
    return backend.adopt(array) if _belongs(backend, array) else backend.from_host(on_host(array))


def _belongs(backend: Backend, array: Array) -> bool:
    return backend != HOST and backend_of(array).name == backend.name


def on_host(array: Array) -> np.ndarray:
    holder = backend_of(array)
    if holder.is_traced(array):
        raise TypeError(
            "Traced arrays cannot leave JAX or PyTorch."
            + Advice(" Call this without ", Option("backend"), ".")
        )
    return holder.to_host(array)
