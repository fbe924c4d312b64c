"""What `compare` compares: the groups of ``by``, the slices of ``along``, or the outcomes."""

import math
import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments, backend_of
from rankicc_xp._core.codes import codes_within, dense_codes
from rankicc_xp._inputs.assembly import with_covariates
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.covariates import build_covariates, term_names
from rankicc_xp._inputs.gaps import known_rows, occurring, refuse_gaps
from rankicc_xp._inputs.options import TooLargeError, check_fits
from rankicc_xp._inputs.parts.sample import build_any_sample
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._inputs.placement import move_sample, on_host
from rankicc_xp._inputs.request import Request, builder
from rankicc_xp._inputs.small_strata import absorbed_shares
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import listing, quoted
from rankicc_xp._statistics.icc.compare import Absorbed
from rankicc_xp._typing import Array
from rankicc_xp._warning import collect_warnings, warn

# Memory for each difference, with its name, and for each cluster of each ICC that may share it.
_PAIR_BYTES, _CLUSTER_BYTES = 200, 64
# Beyond this many pairs, outcomes on several axes were surely not all meant to be paired.
_MOST_PAIRS_ACROSS_AXES = 10**6


class Group(NamedTuple):
    request: Request  # of its own rows
    clusters: np.ndarray  # each of its outermost clusters, numbered over all the groups
    absorbed: Absorbed
    warnings: list[str]  # held back, so that those of all the groups can be merged


class Comparison(NamedTuple):
    """The members of a pair are groups or, if there is only one, its slices or its outcomes."""

    groups: list[Group]
    names: tuple[str, ...] | None  # of the groups or slices; None if the members are outcomes
    pairs: np.ndarray  # (2, pairs) the first and the second member of each
    terms: tuple[str, ...]  # of the covariates in all the rows; a group may lack some
    along: int | None = None  # the axis that is sliced, among those of the outcomes
    slices: np.ndarray | None = None  # (slices, outcomes of each) their flat positions

    @property
    def members(self) -> list[Group]:
        """The group of each fit, once any slices have been taken apart."""
        return self.groups * (1 if self.slices is None else len(self.slices))


def read_comparison(request: Request, nan_policy: str, along: Any, overall: bool) -> Comparison:
    backend, columns, sample = request.backend, request.columns, request.sample
    if backend.is_traced((sample, columns.vectors)):
        raise TypeError("compare cannot run under jit, vmap or grad. Call it on concrete arrays.")
    n_outcomes, n_clusters = sample.outcomes.shape[0], sample.nesting.n_outermost
    whole = [Group(request, np.arange(n_clusters), Absorbed(), [])]
    if along is not None:
        return _slice(columns, whole, along, overall)
    if not columns.vectors["by"]:
        _check_outcomes(columns, n_outcomes, overall)
        pairs = _every_pair(columns, n_outcomes, 1, n_outcomes * n_clusters)
        return Comparison(whole, None, pairs, request.terms)

    members, has_gaps = _rows_of_groups(request, nan_policy)
    names = tuple(
        ", ".join(columns.spell("by", at, int(rows[0])) for at in range(len(columns.names["by"])))
        for rows in members
    )
    clusters = _clusters_of_groups(columns, members)
    n_shared = np.count_nonzero(np.bincount(np.concatenate(clusters)) > 1)
    n_held = int(n_shared) * len(names) + sum(map(len, clusters))
    pairs = _every_pair(columns, len(names), 1 if overall else n_outcomes, n_outcomes * n_held)

    groups, redundant = [], list[str]()
    for name, rows, own_clusters in zip(names, members, clusters, strict=True):
        messages: list[str] = []
        try:
            with collect_warnings(messages):
                own, absorbed = _read_group(request, rows, nan_policy, redundant)
        except ValueError as error:
            where = f"Where {listing(columns.titles('by'))} is {quoted(name)}"
            raise type(error)(f"{where}: {error}") from None
        if has_gaps and nan_policy == "propagate":  # Such a row may belong to any group.
            nowhere = backend.from_host(np.zeros(n_outcomes, bool))
            own = replace(own, sample=own.sample._replace(valid=nowhere))
        groups.append(Group(own, own_clusters, absorbed, messages))
    if redundant or not any(group.request.terms for group in groups):
        with collect_warnings([]):  # A fault that all the rows have is an error.
            with_covariates(backend, columns, sample)
    terms = (
        term_names(columns, known_rows(backend, columns)) if columns.vectors["covariates"] else ()
    )
    return Comparison(groups, names, pairs, terms)


def _slice(columns: Columns, whole: list[Group], along: Any, overall: bool) -> Comparison:
    if columns.vectors["by"]:
        raise ValueError(
            "by= and along= cannot both be given. Compare the slices in each group's rows by "
            "itself, or the groups in every slice with by= alone."
        )
    shape = list(columns.outcome.values.shape)
    axis = _read_along(columns, along, len(shape))
    if shape[axis] < 2:
        raise ValueError(f"There is nothing to compare: along={along!r} has a length of 1.")
    del shape[columns.axis]
    axis -= axis > columns.axis
    names = columns.outcome_names or range(shape[axis])
    names = tuple(map(str, columns.coordinates[axis][2] if columns.coordinates else names))
    positions = np.arange(math.prod(shape)).reshape(shape)
    slices = np.moveaxis(positions, axis, 0).reshape(len(names), -1)
    n_sets, n_influences = 1 if overall else slices.shape[1], slices.size * len(whole[0].clusters)
    pairs = _every_pair(columns, len(names), n_sets, n_influences)
    return Comparison(whole, names, pairs, whole[0].request.terms, axis, slices)


def _read_along(columns: Columns, along: Any, ndim: int) -> int:
    """Return the axis of `x` that `along` numbers or names."""
    axes = [axis for axis in range(ndim) if axis != columns.axis]
    if isinstance(along, str) and columns.coordinates:
        dims = [name for name, _, _ in columns.coordinates[: len(axes)]]
        if along not in dims:
            raise ValueError(
                f"along={along!r} is not a dimension of the outcomes. Choose from {listing(dims)}."
            )
        return axes[dims.index(along)]
    if isinstance(along, bool) or not isinstance(along, numbers.Integral):
        raise TypeError(
            f"along must be an axis of x, or a DataArray's dimension; got {along!r}. To compare "
            "the groups of a column, pass it as by=."
        )
    if not -ndim <= int(along) < ndim:
        raise ValueError(f"along={along} is out of range for {ndim}-dimensional x.")
    if (axis := int(along) % ndim) not in axes:
        raise ValueError(
            f"along={along} is the axis of the observations. Name an axis of outcomes, or pass "
            "labels as by= to compare groups of rows."
        )
    return axis


def _check_outcomes(columns: Columns, n_outcomes: int, overall: bool) -> None:
    if overall:
        raise ValueError(
            "overall=True compares the mean ICCs of sets of outcomes. Say which, with along= for "
            "the slices of an axis or by= for groups of rows."
        )
    if n_outcomes < 2:
        raise ValueError("There is nothing to compare. Pass by=, or two or more outcomes as x.")
    shape, n_pairs = tuple(columns.outcome.values.shape), math.comb(n_outcomes, 2)
    if n_pairs > _MOST_PAIRS_ACROSS_AXES and sum(length > 1 for length in shape) > 2:
        raise TooLargeError(
            f"x has shape {shape}, so it holds {n_outcomes:,} outcomes, which make {n_pairs:,} "
            "pairs. To compare the slices of one axis outcome by outcome, name it: "
            "compare(x, cluster, along=1). For every pair, reshape x to two dimensions."
        )


def _every_pair(columns: Columns, n_members: int, n_sets: int, n_influences: int) -> np.ndarray:
    needed = _PAIR_BYTES * math.comb(n_members, 2) * n_sets + _CLUSTER_BYTES * n_influences
    check_fits(HOST, f"Comparing every pair of {n_members:,} ICCs", needed * len(columns.labels))
    return np.stack(np.triu_indices(n_members, 1))


def _rows_of_groups(request: Request, nan_policy: str) -> tuple[list[np.ndarray], bool]:
    """Cross the columns of `by`. Also say whether any row lacks one of them."""
    columns = request.columns
    titles, by = columns.titles("by"), [_on_host(column) for column in columns.vectors["by"]]
    occurs = known = occurring(request.backend, columns)
    for title, (_, missing) in zip(titles, by, strict=True):
        if missing is not None:
            refuse_gaps("by", title, int(np.count_nonzero(missing & occurs)), nan_policy)
            known = known & ~missing
    rows = np.flatnonzero(known)
    codes = Segments(np.zeros_like(rows), 0)
    for values, _ in by if len(rows) else ():
        codes = codes_within(HOST, values[rows], codes)
    if codes.size < 2:
        raise ValueError(
            f"There is nothing to compare: {listing(titles)} has {codes.size} distinct value(s)."
        )
    if 4 * codes.size > len(rows) and not columns.vectors["frequency"]:
        raise ValueError(
            f"{listing(titles)} has {codes.size:,} distinct values in {len(rows):,} rows, so its "
            "groups are too small for an ICC. Pass labels as by=, or cut a number into a few "
            "ranges."
        )
    ends = np.cumsum(np.bincount(codes.ids))[:-1]
    return np.split(rows[np.argsort(codes.ids, kind="stable")], ends), bool(np.any(occurs & ~known))


def _clusters_of_groups(columns: Columns, members: list[np.ndarray]) -> list[np.ndarray]:
    """List each group's outermost clusters in sorted order, which is how its sample codes them."""
    labels, missing = _on_host(columns.labels[0])
    codes = dense_codes(HOST, labels).ids
    if missing is not None:  # Rows that all lack a label make one cluster, which is not in use.
        members = [rows[:1] if missing[rows].all() else rows[~missing[rows]] for rows in members]
    return [np.unique(codes[rows]) for rows in members]


def _read_group(
    request: Request, rows: np.ndarray, nan_policy: str, redundant: list[str]
) -> tuple[Request, Absorbed]:
    """Make the request of some rows, and find what its adjustment absorbs.

    A covariate that is constant or collinear in one group does it no harm, and the others may need
    it. So that is a warning here, which is also added to `redundant`.
    """

    def tolerate(message: str) -> None:
        redundant.append(message)
        warn(f"{message} The ICC is as it would be without it.")

    backend, columns = request.backend, _take_rows(request.columns, rows)
    backend = builder(backend, columns)
    sample = build_any_sample(backend, columns, nan_policy, padded=False)
    terms: tuple[str, ...] = ()
    absorbed = Absorbed()
    adjusted = columns.vectors["covariates"] or columns.vectors["strata"]
    if adjusted and (used := known_rows(backend, columns)).any():
        if columns.vectors["covariates"]:
            design, terms, _ = build_covariates(backend, columns, sample.nesting, used, tolerate)
            sample = sample._replace(covariates=design)
        absorbed = absorbed_shares(backend, sample, used)
    if backend != request.backend:
        sample = move_sample(request.backend, sample)
    return replace(request, columns=columns, sample=sample, terms=terms), absorbed


def _take_rows(columns: Columns, rows: np.ndarray) -> Columns:
    def take(array: Array, axis: int) -> Array:
        if isinstance(array, Stored):
            return array.take_rows(rows)
        holder = backend_of(array)
        return holder.xp.take(holder.adopt(array), holder.from_host(rows), axis=axis)

    def of_column(column: Column, axis: int = 0) -> Column:
        return Column(*(None if part is None else take(part, axis) for part in column))

    return columns._replace(
        outcome=of_column(columns.outcome, columns.axis),
        vectors={key: tuple(map(of_column, found)) for key, found in columns.vectors.items()},
        spell=lambda key, index, row: columns.spell(key, index, int(rows[row])),
    )


def _on_host(column: Column) -> Column:
    return split_missing(HOST, Column(on_host(column.values), column.missing))
