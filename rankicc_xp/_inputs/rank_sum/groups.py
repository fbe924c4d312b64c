"""The groups of `rank_sum_test`: each but the reference makes one comparison with it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import times
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._inputs.assembly import code_labels
from rankicc_xp._inputs.columns import Column
from rankicc_xp._inputs.crossing import crossed
from rankicc_xp._inputs.gaps import known_rows, occurring, refuse_gaps
from rankicc_xp._inputs.placement import early, move, move_amounts, move_ordered, on_host
from rankicc_xp._inputs.rank_sum.labels import Label, find_reference, find_slip, find_stray
from rankicc_xp._inputs.request import Request
from rankicc_xp._inputs.two_variables import with_gaps
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Given, Option, listing, quoted, refusal
from rankicc_xp._typing import Array

_COUNTS = "frequency", "sampling_weights"


class Comparison(NamedTuple):
    request: Request  # its sample leaves out the rows of any other group
    in_group: Array  # (N,) False for the reference group
    reference: str
    group: str
    rows: np.ndarray | None = None  # (N,) those of the two groups, if there are others


def read_groups(request: Request, reference: Any, nan_policy: str) -> list[Comparison]:
    """Find the groups of `by`. If it is traced, any number of them but two gives NaN."""
    backend, columns = request.backend, request.columns
    titles = columns.titles("by")
    if len(titles) != 1:
        problem = f" must be one column of groups, but it has {len(titles)} columns. "
        raise refusal(Given("by"), problem, "Pass the others as ", Option("strata"), ".")
    (by,), amounts = columns.vectors["by"], [columns.vectors[key] for key in _COUNTS]

    def find() -> tuple[Array, Array | None, Array, Array]:
        traced = backend.is_traced(amounts)
        occurs = (
            request.sample.frequency != 0 if traced else move(backend, occurring(backend, columns))
        )
        return backend.run(_two_groups, move_ordered(backend, by), occurs)

    in_group, missing, rows, counts = early(backend, (by, amounts), find)
    # Not as a compiled step, through which a trace would hide the labels too.
    sample = with_gaps(backend, request.sample, missing, nan_policy)
    if backend.is_traced(counts):
        if reference is not None:
            raise TypeError(
                "With traced groups, reference= cannot be looked up. Pass by=(arm != reference)."
            )
        sample = sample._replace(valid=sample.valid & (counts[1] == 0))
        return [Comparison(replace(request, sample=sample), in_group, "lower", "higher")]
    request = replace(request, sample=sample)
    n_missing, n_other, n_ends = backend.to_host(counts).tolist()
    refuse_gaps("by", titles[0], n_missing, nan_policy)
    if n_other or n_ends < 2:
        return _against_reference(request, reference, nan_policy)
    labels = _labels(request, backend.to_host(rows))
    if find_reference(labels, reference, titles[0]):
        in_group, labels = backend.run_now(lambda: ~in_group), labels[::-1]
    return [Comparison(request, in_group, labels[0].name, labels[1].name)]


def _two_groups(
    backend: Backend, by: Column, occurs: Array
) -> tuple[Array, Array | None, Array, Array]:
    """Mark the higher group and the gaps, and find a row of each group.

    The last array counts the gaps, the rows that are in neither group, and the groups.
    """
    xp, (values, missing) = backend.xp, split_missing(backend, by)
    values, known = backend.as_comparable(values), occurs if missing is None else occurs & ~missing
    first = xp.argmax(xp.astype(known, xp.int8), axis=0, keepdims=True)
    values = xp.where(known, values, xp.take(values, first))
    lowest, highest = values == xp.min(values), values == xp.max(values)
    rows = xp.argmax(xp.astype(xp.stack([lowest, highest]) & known, xp.int8), axis=-1)
    masks = occurs & ~known, ~(lowest | highest), xp.stack([xp.any(known), rows[0] != rows[1]])
    counts = xp.stack([xp.count_nonzero(mask) for mask in masks])
    return highest, None if missing is None else masks[0], rows, counts


def _labels(request: Request, rows: np.ndarray) -> list[Label]:
    columns = request.columns
    assert columns.label is not None
    return [
        Label(columns.spell("by", 0, row), columns.label("by", 0, row)) for row in rows.tolist()
    ]


def _against_reference(request: Request, reference: Any, nan_policy: str) -> list[Comparison]:
    """Take any number of groups, on the host. Under "omit", one with no values left is none."""
    backend, columns = request.backend, request.columns
    (by,), (title,) = columns.vectors["by"], columns.titles("by")
    values, missing = split_missing(HOST, Column(on_host(by.values), by.missing))
    used = (known_rows if nan_policy == "omit" else occurring)(backend, columns)
    known = np.ones_like(used) if missing is None else ~missing
    rows = np.flatnonzero(used & known)
    groups = dense_codes(HOST, values[rows]) if len(rows) else Segments(rows, 0)
    examples = HOST.scatter(rows, groups)
    if groups.size != 2:
        _check_groups(request, rows, groups, examples)
    labels = _labels(request, examples)
    first = find_reference(labels, reference, title)
    members = [known & (values == value) for value in values[examples]]
    return [
        Comparison(
            _of_rows(request, own | members[first]),
            backend.run_now(lambda own=own: move(backend, own)),  # type: ignore[misc]
            labels[first].name,
            labels[at].name,
            own | members[first],
        )
        for at, own in enumerate(members)
        if at != first
    ]


def _check_groups(
    request: Request, rows: np.ndarray, groups: Segments, examples: np.ndarray
) -> None:
    """Refuse too few groups, and any more than two if one may be a mistyped label."""
    columns, count = request.columns, groups.size
    names = [label.name for label in _labels(request, examples[:4])]
    shown = f": {listing(names)}{', ...' * (count > 4)}" * bool(names)
    found = f"{quoted(columns.titles('by')[0])} has {count:,}{shown}."
    if count < 2:
        raise ValueError(f"The test compares two groups or more, but {found}")
    slip = None
    if not request.backend.is_traced(columns.labels):
        clusters = dense_codes(HOST, crossed(columns.labels[0]).values[rows])
        if stray := find_stray(groups, clusters):
            slip = f"{quoted(_labels(request, examples[[stray[0]]])[0].name)} {stray[1]}"
    frequency = columns.amounts("frequency")
    counted = frequency is not None and not request.backend.is_traced(frequency)
    n_obs = np.bincount(groups.ids, on_host(frequency)[rows] if counted else None).tolist()
    slip = slip or find_slip([label.name for label in _labels(request, examples)], n_obs)
    if slip:
        raise ValueError(
            f"Each group is compared with the reference, and {found} But {slip}. Correct any "
            "mistyped label, rename a real group, or leave its rows out. For a trend over many "
            "values, use spearman."
        )


def _of_rows(request: Request, rows: np.ndarray) -> Request:
    """Leave out the other rows, and their clusters and strata. A survey keeps its design."""
    backend, columns, sample = request.backend, request.columns, request.sample
    kept = backend.run_now(
        lambda: move_amounts(backend, 1.0 * (rows & occurring(backend, columns)))
    )

    def coded(labels: tuple[Column, ...]) -> Any:
        return code_labels(backend, labels, kept, padded=backend.is_traced(labels))[0]

    sample = sample._replace(
        frequency=backend.run(_masked, sample.frequency, kept),
        nesting=coded(columns.labels) if sample.design is None else sample.nesting,
        strata=sample.strata and coded(columns.vectors["strata"]).units,
    )
    return replace(request, sample=sample)


def _masked(backend: Backend, frequency: Array | None, kept: Array) -> Array:
    return times(frequency, backend.as_real(kept))
