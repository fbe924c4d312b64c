"""What `compare` compares: the groups of ``by``, the slices of ``along``, or the outcomes."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments, backend_of
from rankicc_xp._core.codes import Nesting, codes_within, dense_codes
from rankicc_xp._core.design import Design
from rankicc_xp._execution.memory import TooLargeError
from rankicc_xp._inference.resampling import copies_kept
from rankicc_xp._inputs.assembly import with_covariates
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.design import design_on, outermost_units
from rankicc_xp._inputs.gaps import known_rows, occurring, refuse_gaps
from rankicc_xp._inputs.options import check_fits, scalar
from rankicc_xp._inputs.parts.sample import build_any_sample
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._inputs.placement import early, move_sample, on_host
from rankicc_xp._inputs.request import Request, builder
from rankicc_xp._inputs.values import split_missing
from rankicc_xp._messages import Given, Message, Option, Wording, listing, message_of, quoted
from rankicc_xp._statistics.icc.absorbed import Absorbed, absorbed_shares
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, RankICCWarning, collected, warn

# Memory for each difference, with its name, and for each cluster of each ICC that may share it.
_PAIR_BYTES, _CLUSTER_BYTES = 200, 64
# A replicate of a difference is made from a copy of each of two others.
_REPLICATE_BYTES = 24
# Beyond this many pairs, outcomes on several axes were surely not all meant to be paired.
_MOST_PAIRS_ACROSS_AXES = 10**6


class Group(NamedTuple):
    request: Request  # of its own rows
    absorbed: Absorbed | None = None  # if it is adjusted by itself
    warnings: Sequence[RankICCWarning] = ()  # held back, to be merged with the other groups'


class Comparison(NamedTuple):
    """The members of a pair are groups or, if there is only one, its slices or its outcomes."""

    groups: list[Group]
    clusters: list[np.ndarray]  # each group's outermost ones, by their place in the union of all
    names: tuple[str, ...] | None  # of the groups or slices; None if the members are outcomes
    positions: np.ndarray  # (sets, members) among the outcomes of one group after another
    along: int | None = None  # the axis that is sliced, among those of the outcomes
    design: Design | None = None  # for a bootstrap within groups that hold whole clusters

    @property
    def n_clusters(self) -> int:
        return max(int(own[-1]) for own in self.clusters) + 1


def read_comparison(request: Request, nan_policy: str, along: Any, overall: bool) -> Comparison:
    columns, n_outcomes = request.columns, request.sample.outcomes.shape[0]
    if along is None and columns.vectors["by"]:
        return _split(request, nan_policy, overall)
    clusters = np.arange(request.sample.nesting.n_outermost)
    if along is None:
        _check_outcomes(columns, n_outcomes, overall)
        names, positions, axis = None, np.arange(n_outcomes)[None, :], None
    else:
        names, positions, axis = _slice(columns, along)
    _check_memory(request, positions, overall, n_outcomes * len(clusters))
    return Comparison([Group(request)], [clusters], names, positions, axis)


def _split(request: Request, nan_policy: str, overall: bool) -> Comparison:
    backend, columns = request.backend, request.columns
    if backend.is_traced(columns.vectors["by"]):
        raise TypeError(
            "The labels of by= are traced, but the shape of the result depends on them. Close over "
            "them instead of passing them through jit or vmap."
        )
    members, has_gaps = _rows_of_groups(request, nan_policy)
    names = tuple(
        ", ".join(columns.spell("by", at, int(rows[0])) for at in range(len(columns.names["by"])))
        for rows in members
    )
    clusters, n_outcomes = _clusters_of_groups(request, members), request.sample.outcomes.shape[0]
    # A design, or one set of draws, is for all the clusters, so each group is given them all.
    design, n_clusters = request.sample.design, max(int(own[-1]) for own in clusters) + 1
    n_clusters = n_clusters if design is None else request.sample.nesting.n_outermost
    places, as_domains = clusters, design is not None or request.bootstraps
    clusters = [np.arange(n_clusters)] * len(names) if as_domains else clusters
    n_shared = np.count_nonzero(np.bincount(np.concatenate(clusters)) > 1)
    n_held = int(n_shared) * len(names) + sum(map(len, clusters))
    positions = np.arange(len(names) * n_outcomes).reshape(-1, n_outcomes).T
    _check_memory(request, positions, overall, n_outcomes * n_held)

    groups = []
    for name, rows, own_places in zip(names, members, places, strict=True):
        try:
            with collected() as warnings:
                own, absorbed = _read_group(request, rows, nan_policy)
        except ValueError as error:
            where = f"Where {listing(columns.titles('by'))} is {quoted(name)}"
            raise type(error)(Message(f"{where}: ", message_of(error))) from None
        if has_gaps and nan_policy == "propagate":  # Such a row may belong to any group.
            nowhere = backend.from_host(np.zeros(n_outcomes, bool))
            own = replace(own, sample=own.sample._replace(valid=nowhere))
        if as_domains:
            nesting = _renumbered(backend, own.sample.nesting, own_places, n_clusters)
            sample = own.sample._replace(nesting=nesting, design=design, n_in_call=positions.size)
            own = replace(own, sample=sample)
        groups.append(Group(own, absorbed, warnings))
    within = _within_groups(backend, places) if request.bootstraps and design is None else None
    return Comparison(groups, clusters, names, positions, design=within)


def _renumbered(backend: Backend, nesting: Nesting, places: np.ndarray, count: int) -> Nesting:
    """Put the outermost units at their `places` among `count`. The others have no rows."""
    *inner, outer = nesting.units, *nesting.parents
    ids = backend.run_now(lambda: backend.run(_take, backend.from_host(places), outer.ids, 0))
    units, *parents = *inner, Segments(ids, count)
    return Nesting(units, tuple(parents))


def _within_groups(backend: Backend, clusters: list[np.ndarray]) -> Design | None:
    """Make strata of the groups, if each has two or more clusters and shares none."""
    places, sizes = np.concatenate(clusters), list(map(len, clusters))
    if min(sizes) < 2 or len(places) > places.max() + 1:
        return None
    strata = np.repeat(np.arange(len(sizes)), sizes)[np.argsort(places)]
    return design_on(backend, strata)._replace(scales=None)  # One scale for all changes no ICC.


def _slice(columns: Columns, along: Any) -> tuple[tuple[str, ...], np.ndarray, int]:
    """Return the names of the slices, the positions of their outcomes, and their axis."""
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
    return names, np.moveaxis(positions, axis, -1).reshape(-1, len(names)), axis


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
    along = scalar("along", along)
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
            Message(
                Given("overall", True), " compares the mean ICCs of sets of outcomes. Say which, "
            )
            + Message("with ", Option("along"), " for the slices of an axis or ", Option("by"))
            + " for groups of rows."
        )
    if n_outcomes < 2:
        advice = Message("Pass ", Option("by"), ", or two or more outcomes", Wording(" as x", ""))
        raise ValueError(Message("There is nothing to compare. ", advice, "."))
    shape, n_pairs = tuple(columns.outcome.values.shape), math.comb(n_outcomes, 2)
    if n_pairs > _MOST_PAIRS_ACROSS_AXES and sum(length > 1 for length in shape) > 2:
        raise TooLargeError(
            f"x has shape {shape}, so it holds {n_outcomes:,} outcomes, which make {n_pairs:,} "
            "pairs. To compare the slices of one axis outcome by outcome, name it: "
            "compare(x, cluster, along=1). For every pair, reshape x to two dimensions."
        )


def _check_memory(
    request: Request, positions: np.ndarray, overall: bool, n_influences: int
) -> None:
    n_sets, n_members = 1 if overall else len(positions), positions.shape[1]
    n_pairs, n_levels = math.comb(n_members, 2) * n_sets, len(request.columns.labels)
    work = f"Comparing every pair of {n_members:,} ICCs"
    check_fits(HOST, work, (_PAIR_BYTES * n_pairs + _CLUSTER_BYTES * n_influences) * n_levels)
    if count := request.n_resamples:
        each = _REPLICATE_BYTES * copies_kept(request.backend) * n_levels * count
        work += f" in {count:,} replicates"
        check_fits(request.backend, work, each * (n_pairs + n_members * n_sets))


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
            "groups are too small for an ICC. Pass labels as "
            + Message(Option("by"), ", or cut a number into a few ranges.")
        )
    ends = np.cumsum(np.bincount(codes.ids))[:-1]
    return np.split(rows[np.argsort(codes.ids, kind="stable")], ends), bool(np.any(occurs & ~known))


def _clusters_of_groups(request: Request, members: list[np.ndarray]) -> list[np.ndarray]:
    """List each group's outermost clusters in sorted order, which is how its sample codes them."""
    (labels, missing), sample = _on_host(request.columns.labels[0]), request.sample
    if sample.design is None:
        codes = dense_codes(HOST, labels).ids
    else:
        codes = outermost_units(request.backend.all_to_host(sample.nesting))
    if missing is not None:  # Rows that all lack a label make one cluster, which is not in use.
        members = [rows[:1] if missing[rows].all() else rows[~missing[rows]] for rows in members]
    held = [np.unique(codes[rows]) for rows in members]
    if sample.design is not None:  # A cluster that is in no group still counts in its stratum.
        return held
    places = np.cumsum(np.bincount(np.concatenate(held)) > 0) - 1
    return [places[own] for own in held]


def _read_group(
    request: Request, rows: np.ndarray, nan_policy: str
) -> tuple[Request, Absorbed | None]:
    """Make the request of some rows, and find what its adjustment absorbs."""
    backend, columns = request.backend, _take_rows(request.backend, request.columns, rows)
    here = builder(backend, columns)
    sample = build_any_sample(here, columns, nan_policy, padded=False)
    terms: tuple[str, ...] = ()
    absorbed = None
    if columns.vectors["covariates"] and known_rows(here, columns).any():
        sample, terms = with_covariates(here, columns, sample, _tolerate)
    # That serves a warning alone, which a trace cannot give.
    if (columns.vectors["covariates"] or columns.vectors["strata"]) and here.is_eager(sample):
        absorbed = here.run(absorbed_shares, sample._replace(outcomes=None))
    if here != backend:
        sample, absorbed = move_sample(backend, sample), map_arrays(backend.from_host, absorbed)
    return replace(request, columns=columns, sample=sample, terms=terms), absorbed


def _tolerate(message: str) -> None:
    """A covariate that is constant or collinear in one group is harmless. Others may need it."""
    warn(Kind.REDUNDANT_COVARIATE, message, " The ICC is as it would be without it.")


def _take_rows(backend: Backend, columns: Columns, rows: np.ndarray) -> Columns:
    def take(array: Array, axis: int) -> Array:
        if isinstance(array, Stored):
            return array.take_rows(rows)
        on = backend_of(array)
        if on.place not in (None, backend.place) and not on.is_traced(array):
            on, array = HOST, on_host(array)  # A device that the data leave may lack float64.
        return early(on, array, lambda: on.run(_take, on.adopt(array), on.from_host(rows), axis))

    def of_column(column: Column, axis: int = 0) -> Column:
        return Column(*(None if part is None else take(part, axis) for part in column))

    return columns._replace(
        outcome=of_column(columns.outcome, columns.axis),
        vectors={key: tuple(map(of_column, found)) for key, found in columns.vectors.items()},
        spell=lambda key, index, row: columns.spell(key, index, int(rows[row])),
    )


def _take(backend: Backend, array: Array, rows: Array, axis: int) -> Array:
    return backend.xp.take(array, rows, axis=axis)


def _on_host(column: Column) -> Column:
    return split_missing(HOST, Column(on_host(column.values), column.missing))
