"""``sampling_strata=``: the strata within which the outermost clusters were drawn."""

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.codes import Nesting, scrambled
from rankicc_xp._core.design import MOST_GROUPS, Design
from rankicc_xp._core.hierarchy import hand_down
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.crossing import crossed
from rankicc_xp._inputs.gaps import refuse_gaps
from rankicc_xp._inputs.placement import on_host
from rankicc_xp._messages import Given, Option, listing, refusal
from rankicc_xp._trees import map_arrays

_ARGUMENT = "sampling_strata"


def within_strata(backend: Backend, columns: Columns, nan_policy: str) -> Columns:
    """Read each outermost label within its stratum. A row that lacks a stratum lacks a cluster."""
    strata, (outermost, *inner) = columns.vectors[_ARGUMENT], columns.labels
    if not strata:
        return columns
    if backend.is_traced((strata, columns.labels, columns.vectors["frequency"])):
        raise TypeError(
            "sampling_strata= needs to know the clusters of each stratum. Close over the strata, "
            "the labels and any frequency, instead of passing them through jit or vmap."
        )
    for title, column in zip(columns.titles(_ARGUMENT), strata, strict=True):
        if (missing := crossed(column).missing) is not None:
            count = int(np.count_nonzero(missing & _occurs(columns)))
            refuse_gaps(_ARGUMENT, title, count, nan_policy)
    clusters = crossed(*strata, outermost), *inner
    return columns._replace(vectors=columns.vectors | {"clusters": clusters})


def with_design(backend: Backend, columns: Columns, sample: Sample) -> Sample:
    """Add the design of columns that have been through `within_strata`."""
    if not columns.vectors[_ARGUMENT]:
        return sample
    missing, codes = columns.labels[0].missing, crossed(*columns.vectors[_ARGUMENT]).values
    rows = np.flatnonzero(_occurs(columns) & (True if missing is None else ~missing))
    if not len(rows):
        return sample
    clusters = outermost_units(backend.all_to_host(sample.nesting))[rows]
    examples = HOST.scatter(rows, Segments(clusters, sample.nesting.n_outermost))
    _, strata, sizes = np.unique(codes[examples], return_inverse=True, return_counts=True)
    if len(alone := examples[sizes[strata] == 1]):
        raise _one_cluster(columns, alone)
    return sample._replace(design=design_on(backend, strata))


def design_on(backend: Backend, strata: np.ndarray) -> Design:
    """Make the design of units with these strata, even in the middle of a trace."""
    return backend.run_now(lambda: map_arrays(backend.from_host, lay_out(strata)))


def lay_out(strata: np.ndarray) -> Design:
    """Lay out a design on the host, from each unit's stratum. Every code must be in use."""
    n, sizes = len(strata), np.bincount(strata)
    firsts, codes = np.cumsum(sizes) - sizes, np.arange(len(sizes))
    # Units are dealt to their stratum's groups in a fixed shuffle, as without strata.
    members = np.lexsort((scrambled(HOST, np.arange(1, n + 1)), strata))
    n_groups = np.clip(sizes * MOST_GROUPS // n, 2, sizes)
    places = np.argsort(members) - firsts[strata]
    groups = (np.cumsum(n_groups) - n_groups)[strata] + places % n_groups[strata]
    group_strata, drawn = np.repeat(codes, n_groups), np.repeat(codes, sizes - 1)
    return Design(
        Segments(strata, len(sizes)),
        Segments(groups, len(group_strata)),
        Segments(group_strata, len(sizes)),
        sizes[group_strata] / (sizes[group_strata] - np.bincount(groups)),
        members,
        firsts[drawn],
        sizes[drawn],
        (sizes / (sizes - 1))[strata] if np.ptp(sizes) else None,
    )


def outermost_units(nesting: Nesting) -> np.ndarray:
    """Number each row's outermost unit, on the host."""
    return hand_down(HOST, np.arange(nesting.n_outermost), (nesting.units, *nesting.parents))


def _occurs(columns: Columns) -> np.ndarray:
    """A row with a sampling weight of 0 was still sampled, and so its cluster stays."""
    frequency = columns.amounts("frequency")
    if frequency is None:
        return np.ones(columns.labels[0].values.shape, bool)
    return on_host(frequency) != 0


def _one_cluster(columns: Columns, rows: np.ndarray) -> ValueError:
    parts = range(len(columns.vectors[_ARGUMENT]))
    names = [", ".join(columns.spell(_ARGUMENT, at, row) for at in parts) for row in rows.tolist()]
    which = "the stratum" if len(names) == 1 else f"each of {len(names):,} strata,"
    return refusal(
        Given(_ARGUMENT),
        f" has only one cluster in {which} {listing(names)}, which gives no variance. Merge "
        "such a stratum with one like it. To study a part of the population, keep all the "
        "rows, and give the others 0 in ",
        Option("sampling_weights"),
        ".",
    )
