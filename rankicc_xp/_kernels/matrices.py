"""The jackknife by sparse matrix products, for NumPy jobs too small to repay the loading of numba.

It serves one outcome in one grouping, with every observation weighted alike. The masses are then
whole numbers, and their sums exact.
"""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.draws import Deleted, Draws
from rankicc_xp._core.layout import Rows, is_weighted
from rankicc_xp._core.model import Model
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.interface import Sums

# Rows times replicates from which the products repay the setting up of their matrices.
PRODUCTS_FROM = 50_000
# The same for a block, which a thread takes, and for a slice of it, which stays in the cache.
_BLOCK, _SLICE = 2**20, 2**15
_FEWEST_REPLICATES = 8
# With more distinct values, even that few replicates miss the cache, and the core is the faster.
_MOST_VALUES = 2**15
_BYTES_PER_ROW = 64

# Ridits are the cumulative sum of a difference array. An observation adds -1/2 to the ridits below
# it, 0 to its own and 1/2 above: steps at its stratum's start, its value, the next, and the end.
_STEPS = np.array([[-0.5], [0.5], [0.5], [-0.5]])


class _Whole(NamedTuple):
    """Totals of the whole sample, for each value but where they are for each stratum."""

    steps: np.ndarray
    masses: np.ndarray
    strata: np.ndarray
    paired: np.ndarray  # the masses, each times its unit's `per_pair`


class MatrixSweep(NamedTuple):
    """Each replicate starts from the whole sample, and takes away what its deleted rows gave.

    Units that have no pair count as empty. One more value, empty and in a stratum of its own,
    takes the steps that end the last stratum.
    """

    units: np.ndarray  # (rows,)
    values: np.ndarray  # (rows,)
    masses: np.ndarray  # (rows,)
    step_at: np.ndarray  # (4, rows) the values whose ridits a row lifts above the one before
    strata: np.ndarray  # (values,)
    by_unit: Any  # (units, values) how often each value occurs in each unit, as a sparse matrix
    per_pair: np.ndarray  # (units,) a unit's observations over its ordered pairs
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> np.ndarray:
        assert isinstance(draws, Deleted)
        return draws.groups[..., None] != np.arange(start, start + size)

    def sums(self, backend: Backend, counts: np.ndarray, by_size: BySize | None = None) -> Sums:
        (n_units, n_values), size = self.by_unit.shape, counts.shape[2]
        deleted_in = np.argmin(counts[0], axis=1)
        deleted_in[counts[0, np.arange(n_units), deleted_in]] = -1
        whole = _Whole(
            np.bincount(self.step_at.ravel(), (_STEPS * self.masses).ravel(), n_values),
            np.bincount(self.values, self.masses, n_values),
            np.bincount(self.strata[self.values], self.masses, self.strata[-1] + 1),
            np.bincount(self.values, self.masses * self.per_pair[self.units], n_values),
        )
        step = max(_FEWEST_REPLICATES, _SLICE // max(n_units, n_values))
        parts = [
            self._sums(whole, deleted_in[self.units] - at, min(step, size - at))
            for at in range(0, size, step)
        ]
        return Sums(*np.concatenate(parts, axis=1)[:, None, None])

    def _sums(
        self, whole: _Whole, deleted_in: np.ndarray, size: int
    ) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero((deleted_in >= 0) & (deleted_in < size))
        replicates, units, values = deleted_in[rows], self.units[rows], self.values[rows]
        masses = self.masses[rows]

        def left(totals: np.ndarray, at: np.ndarray, amounts: np.ndarray) -> np.ndarray:
            table = np.repeat(totals, size)
            np.subtract.at(table, (at * size + replicates).ravel(), amounts.ravel())
            return table.reshape(-1, size)

        # Work in place, since fresh memory costs more than the arithmetic.
        scores = left(whole.steps, self.step_at[:, rows], _STEPS * masses)
        np.cumsum(scores, axis=0, out=scores)
        scores *= (1 / np.maximum(left(whole.strata, self.strata[values], masses), 1))[self.strata]
        products = self.by_unit @ scores
        products[units, replicates] = 0
        products *= products
        scores *= scores
        # A row does not pair with itself.
        gone = masses * self.per_pair[units] * scores[values, replicates]
        with_itself = np.einsum("v,vr->r", whole.paired, scores) - np.bincount(
            replicates, gone, size
        )
        return (
            np.einsum("u,ur->r", self.per_pair, products) - with_itself,
            np.einsum("vr,vr->r", left(whole.masses, values, masses), scores),
        )


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> MatrixSweep | None:
    data, weighting = model.data, model.weighting
    rows, score = data.layout, data.score
    if not (
        backend == HOST
        and isinstance(draws, Deleted)
        and isinstance(rows, Rows)
        and not is_weighted(rows)
        and not (data.parents or weighting.equalised or weighting.iterative)
        and model.n_outcomes == 1
        and rows.cost * evaluations >= PRODUCTS_FROM
        and (rows.cost if rows.ties is None else rows.ties.size) <= _MOST_VALUES
    ):
        return None
    from scipy.sparse import csr_array

    units, sizes = rows.units.ids[0], data.sizes[0]
    values = np.arange(rows.cost) if rows.ties is None else rows.ties.ids[0]
    strata = np.zeros(values[-1] + 1, np.int64) if score.strata is None else score.strata.ids[0]
    counts = (sizes[units] > 1) * (1.0 if rows.frequency is None else rows.frequency[0])
    _, firsts, strata, lengths = np.unique(
        strata, return_index=True, return_inverse=True, return_counts=True
    )
    own = strata[values]
    return MatrixSweep(
        units=units.astype(np.intp),
        values=values.astype(np.intp),
        masses=counts,
        step_at=np.stack([firsts[own], values, values + 1, (firsts + lengths)[own]]),
        strata=np.append(strata, len(lengths)),
        by_unit=csr_array((counts, (units, values)), (len(sizes), len(strata) + 1)),
        per_pair=ratio(np, 1.0, sizes - 1),
        footprint=Footprint(
            _BYTES_PER_ROW * rows.cost, fastest=max(_FEWEST_REPLICATES, _BLOCK // rows.cost)
        ),
    )
