"""How the groups were assigned: to whole clusters or inside them. Resampling follows that."""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.codes import codes_within, dense_codes
from rankicc_xp._core.design import Design
from rankicc_xp._inference.arrangements import count_arrangements
from rankicc_xp._inference.randomisation import Plan
from rankicc_xp._inputs.crossing import crossed
from rankicc_xp._inputs.design import design_on
from rankicc_xp._inputs.gaps import known_rows
from rankicc_xp._inputs.options import check_fits
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._inputs.randomisation import plan_arrangements
from rankicc_xp._inputs.rank_sum.groups import Comparison
from rankicc_xp._inputs.two_variables import PERMUTING
from rankicc_xp._messages import refusal
from rankicc_xp._statistics.rank_sum import Items
from rankicc_xp._trees import map_arrays

# On the host, for each observation that is permuted.
_ITEM_BYTES = 256


class Assignment(NamedTuple):
    """The rows that some outcome uses, on the host."""

    rows: np.ndarray
    in_group: np.ndarray
    clusters: Segments
    strata: Segments
    counts: np.ndarray  # of observations
    n_mixed: int  # the clusters that hold both groups


class Randomisation(NamedTuple):
    items: Items
    plan: Plan
    permuted: str
    splits_groups: bool  # whether rows that share a cluster and a group are moved apart


def is_known(comparison: Comparison) -> bool:
    request = comparison.request
    labels = [request.columns.vectors[key] for key in ("clusters", "strata", "frequency")]
    return not request.backend.is_traced((comparison.in_group, labels))


def read_assignment(comparison: Comparison) -> Assignment:
    if not is_known(comparison):
        raise TypeError(
            "method= needs to know which clusters hold each group. Close over by, the labels, the "
            "strata and any frequency, instead of passing them through jit or vmap."
        )
    request = comparison.request
    columns, sample = request.columns, request.sample
    used = known_rows(request.backend, columns)
    for column in (*columns.vectors["by"], *columns.vectors["strata"]):
        if column.missing is not None or on_host(column.values).dtype.kind == "f":
            missing = crossed(column).missing
            used &= True if missing is None else ~missing
    rows = np.flatnonzero(used if comparison.rows is None else used & comparison.rows)
    every = slice(None) if len(rows) == len(used) else rows

    def codes(segments: Segments | None) -> Segments:
        if segments is None:
            return Segments(np.zeros(len(rows), np.int64), 1)
        return Segments(on_host(segments.ids)[every].astype(np.int64, copy=False), segments.size)

    in_group, clusters = on_host(comparison.in_group)[every], codes(sample.nesting.units)
    held = np.bincount(2 * clusters.ids + in_group, minlength=2 * clusters.size).reshape(-1, 2)
    frequency = columns.amounts("frequency")
    counts = np.ones_like(rows) if frequency is None else on_host(frequency)[every].astype(np.int64)
    n_mixed = int(np.count_nonzero(held.all(axis=-1)))
    return Assignment(rows, in_group, clusters, codes(sample.strata), counts, n_mixed)


def bootstrap_design(comparison: Comparison) -> Design | None:
    """Draw within each group if they hold whole clusters, unless a survey has its own design."""
    request, found = comparison.request, read_assignment(comparison)
    if found.n_mixed or request.sample.design is not None:
        return None
    every = Segments(on_host(request.sample.nesting.units.ids), found.clusters.size)
    arms = HOST.scatter(on_host(comparison.in_group).astype(np.int64), every)
    arms[found.clusters.ids] = found.in_group
    return design_on(request.backend, arms) if np.bincount(arms, minlength=2).min() > 1 else None


def number_of_arrangements(found: Assignment) -> float:
    items, blocks = _items(found, len(found.rows) and int(found.rows[-1]) + 1)
    return count_arrangements(blocks, items.labels.astype(np.int64))


def plan_randomisation(comparison: Comparison) -> Randomisation:
    request, found = comparison.request, read_assignment(comparison)
    backend, stratified = request.backend, found.strata.size > 1
    if found.n_mixed:
        n_obs = int(found.counts.sum())
        check_fits(HOST, f"Permuting {n_obs:,} observations", n_obs * _ITEM_BYTES)
        n_fixed = np.count_nonzero(np.bincount(found.clusters.ids)) - found.n_mixed
        permuted = "the groups' labels inside each cluster" + " and stratum" * stratified
        permuted += f", but for {n_fixed:,} cluster(s) of one group" * bool(n_fixed)
    else:
        permuted = "whole clusters" + " within strata" * stratified
    plan = None
    if len(found.rows):
        items, blocks = _items(found, request.sample.outcomes.shape[-1])
        plan = plan_arrangements(request, blocks, items.labels.astype(np.int64))
    if plan is None or (plan.exact and plan.size == 1):
        problem = f" permutes {permuted}, and these data have no other such arrangement."
        raise refusal(PERMUTING, problem, " The default test needs none.")
    moved = backend.run_now(lambda: map_arrays(backend.from_host, items))
    splits_groups = bool(found.n_mixed) and bool(np.bincount(blocks).max() > 2)
    return Randomisation(moved, plan, permuted, splits_groups)


def _items(found: Assignment, n_rows: int) -> tuple[Items, np.ndarray]:
    """Also return the items' blocks."""
    if found.strata.size > 1:
        both = codes_within(HOST, found.strata.ids, found.clusters)
    else:
        both = dense_codes(HOST, found.clusters.ids)
    cells = Segments(np.arange(len(found.rows)), len(found.rows)) if found.n_mixed else both
    clusters, strata, labels = (
        HOST.scatter(part, cells) for part in (found.clusters.ids, found.strata.ids, found.in_group)
    )
    if found.n_mixed:
        pieces = np.repeat(cells.ids, found.counts)
        items, shares = Segments(np.arange(len(pieces)), len(pieces)), 1 / found.counts[pieces]
        blocks = both.ids[pieces]
    else:
        pieces, items, shares = np.arange(cells.size), dense_codes(HOST, clusters), np.ones(1)
        blocks = _linked(items, Segments(strata, found.strata.size))
    of_rows = np.zeros(n_rows, np.int64)  # A row that is not in use has no weight in any cell.
    of_rows[found.rows] = cells.ids
    return Items(
        HOST.scatter(labels[pieces], items).astype(np.float64),
        Segments(of_rows, cells.size),
        Segments(clusters, found.clusters.size),
        Segments(pieces, cells.size),
        shares,
        items,
        Segments(strata[pieces], found.strata.size),
    ), blocks


def _linked(clusters: Segments, strata: Segments) -> np.ndarray:
    """Give one block to clusters that share a stratum. Strata may cut across them, as visits do."""
    if len(clusters.ids) == clusters.size:
        return HOST.scatter(strata.ids, clusters)
    from scipy.sparse import coo_array, csgraph

    edges, size = (clusters.ids, clusters.size + strata.ids), clusters.size + strata.size
    graph = coo_array((np.ones(len(strata.ids)), edges), shape=(size, size)).tocsr()
    return csgraph.connected_components(graph, directed=False)[1][: clusters.size].astype(np.int64)
