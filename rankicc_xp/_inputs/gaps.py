"""The rows that an adjustment cannot use, since a stratum, a covariate or all else is missing."""

import numpy as np

from rankicc_xp._backends import Backend, backend_of
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.faults import OMIT
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._inputs.placement import move, on_host
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Advice, Option, listing, named, refusal
from rankicc_xp._typing import Array


def unadjustable(backend: Backend, columns: Columns, nan_policy: str) -> list[Array]:
    """Mark the gaps of each stratum and covariate that has any, or raise an error that names it."""
    masks = []
    for argument in ("strata", "covariates"):
        for title, column in zip(columns.titles(argument), columns.vectors[argument], strict=True):
            if backend.is_traced(column):
                masks.append(backend.run(split_missing, column).missing)
            elif (missing := _missing(column)) is not None:
                count = np.count_nonzero(missing & occurring(backend, columns))
                refuse_gaps(argument, title, int(count), nan_policy)
                masks.append(move(backend, missing))
    return masks


def refuse_gaps(argument: str, title: str, count: int, nan_policy: str) -> None:
    if count and nan_policy == "raise":
        where = "" if title == argument else f" in {title!r}"
        problem = f" has {count:,} missing value(s) (NaN or null){where}."
        raise refusal(named(argument), problem, OMIT)


def refuse_empty_outcomes(columns: Columns) -> None:
    """Name the outcomes that are missing in every row, which no `nan_policy` would mend."""
    missing = _missing(columns.outcome)
    if missing is None or not (empty := missing.all(axis=columns.axis).ravel()).any():
        return
    if columns.outcome_names is not None:
        which = f" for {listing(np.array(columns.outcome_names)[empty].tolist())}"
    else:
        which = f" for {empty.sum():,} of its {empty.size:,} outcomes" * (empty.size > 1)
    omit = Option("nan_policy", "omit", text="nan_policy='omit'")
    advice = " Leave that out" + Advice(", or pass ", omit, " to get NaN for it") + "."
    problem = f"x is missing (NaN or null) in every row{which}."
    raise ValueError(problem if empty.all() else problem + advice)


def known_rows(backend: Backend, columns: Columns) -> np.ndarray:
    """Mark, on the host, the rows that some outcome uses, as far as a trace lets that be known."""
    used = occurring(backend, columns)
    for column in (*columns.labels, *columns.vectors["strata"], *columns.vectors["covariates"]):
        if not backend.is_traced(column) and (missing := _missing(column)) is not None:
            used &= ~missing
    if isinstance(stored := columns.outcome.values, Stored):
        used &= ~stored.gaps(occurring(backend, columns))[0]
    elif (
        not backend.is_traced(columns.outcome)
        and (missing := _missing(columns.outcome)) is not None
    ):
        used &= ~_in_all(missing, columns.axis)
    y = columns.paired
    # A `y` of another length is refused later.
    if y and y.decoded.values.shape[y.axis] == len(used) and not backend.is_traced(y.decoded):
        missing = _missing(Column(*y.decoded[:2]))
        used &= True if missing is None else ~_in_all(missing, y.axis)
    return used


def occurring(backend: Backend, columns: Columns) -> np.ndarray:
    occurs = np.ones(columns.labels[0].values.shape, bool)
    for amounts in map(columns.amounts, ("frequency", "sampling_weights")):
        if amounts is not None and not backend.is_traced(amounts):
            occurs &= on_host(amounts) != 0
    return occurs


def _in_all(missing: np.ndarray, axis: int) -> Array:
    return np.moveaxis(missing, axis, 0).reshape(missing.shape[axis], -1).all(axis=1)


def _missing(column: Column) -> np.ndarray | None:
    holder = backend_of(column.values)
    missing = holder.run_now(lambda: holder.run(split_missing, column).missing)
    return None if missing is None else on_host(missing)
