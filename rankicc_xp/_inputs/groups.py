"""The groups that `compare` sets side by side: the values of ``by``, or else the outcomes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.assembly import take_rows
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.faults import OMIT
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._typing import Array

# Scratch for each pair of groups, and for each cluster in each group.
_PAIR_BYTES, _CLUSTER_BYTES = 2000, 64


class Groups(NamedTuple):
    names: tuple[str, ...] | None  # the values of `by`; None if the outcomes are compared
    samples: Iterator[Sample]  # the rows of each, with all the units
    valid: Array  # (B * groups,) as in a sample, with the groups of an outcome together


def read_groups(request: Request, nan_policy: str) -> Groups:
    backend, columns, sample = request.backend, request.columns, request.sample
    if backend.is_traced((sample, columns.vectors)):
        raise TypeError("compare cannot run under jit, vmap or grad. Call it on concrete arrays.")
    n_outcomes = sample.outcomes.shape[0]
    if not columns.vectors["by"]:
        if n_outcomes < 2:
            raise ValueError("There is nothing to compare. Pass by=, or two or more outcomes as x.")
        _check_room(request, n_outcomes, 1)
        return Groups(None, iter([sample]), sample.valid)

    if columns.vectors["by"][1:]:
        raise ValueError("by must be one column.")
    (title,), ((values, missing),) = columns.titles("by"), columns.vectors["by"]
    values, missing = split_missing(HOST, Column(on_host(values), missing))
    known = (
        np.ones(len(values), bool) if sample.frequency is None else on_host(sample.frequency) > 0
    )
    if missing is not None and (count := np.count_nonzero(missing & known)):
        if nan_policy == "raise":
            raise ValueError(f"by has {count:,} missing value(s) (NaN or null). {OMIT}")
        if nan_policy == "propagate":
            sample = sample._replace(valid=backend.from_host(np.zeros(n_outcomes, bool)))
        known &= ~missing
    rows = np.flatnonzero(known)
    codes = dense_codes(HOST, values[rows]) if len(rows) else Segments(rows, 0)
    if codes.size < 2:
        raise ValueError(
            f"There is nothing to compare: {title!r} has {codes.size} distinct value(s)."
        )
    if 4 * codes.size > len(rows) and sample.frequency is None:
        raise ValueError(
            f"{title!r} has {codes.size:,} distinct values in {len(rows):,} rows, so its groups "
            "are too small for an ICC. Pass labels as by=, or cut a number into a few ranges."
        )
    _check_room(request, codes.size, n_outcomes)
    members = np.split(
        rows[np.argsort(codes.ids, kind="stable")], np.cumsum(np.bincount(codes.ids))[:-1]
    )
    names = tuple(columns.spell("by", 0, int(group[0])) for group in members)
    picks = (Segments(backend.from_host(group), len(values)) for group in members)
    valid = backend.from_host(np.repeat(on_host(sample.valid), len(names)))
    return Groups(names, (backend.run(take_rows, sample, pick) for pick in picks), valid)


def _check_room(request: Request, n_groups: int, n_sets: int) -> None:
    each = _PAIR_BYTES * (n_groups - 1) // 2 + _CLUSTER_BYTES * request.sample.nesting.n_outermost
    needed = each * n_groups * n_sets * len(request.columns.labels)
    check_fits(HOST, f"Comparing every pair of {n_groups:,} ICCs", needed)
