"""The jackknife by sparse matrix products, for NumPy jobs too small to repay the loading of numba.

It serves one outcome in one grouping, with every observation weighted alike. The masses are then
whole numbers, and their sums exact.
"""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.draws import Deleted, Draws
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.model import Model
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import BySize
from rankicc_xp._execution.schedule import Footprint
from rankicc_xp._kernels.interface import Sums

# Rows times replicates from which the products repay the setting up of their matrices.
PRODUCTS_FROM = 50_000
# The same for a block, which a thread takes, and for a slice of it, which stays in the cache.
_BLOCK, _SLICE = 2**20, 2**15
_FEWEST_REPLICATES = 8
_BYTES_PER_ROW = 64


class MatrixSweep(NamedTuple):
    """The matrices are sparse. Units that have no pair count as empty.

    One more value, empty and in a stratum of its own, takes the steps that end the last stratum.
    """

    steps: Any  # (values, units) how far each unit lifts a value's ridit above the one before
    by_unit: Any  # (units, values) how often each value occurs in each unit
    by_stratum: Any  # (strata, units)
    lengths: np.ndarray  # (strata,) how many distinct values each has
    per_pair: np.ndarray  # (units,) a unit's observations over its ordered pairs
    footprint: Footprint

    def counts(self, backend: Backend, draws: Draws, start: int, size: int) -> np.ndarray:
        return np.moveaxis(draws.block(backend, start, size), 0, -1)

    def sums(self, backend: Backend, counts: np.ndarray, by_size: BySize | None = None) -> Sums:
        step = max(_FEWEST_REPLICATES, _SLICE // max(self.by_unit.shape))
        parts = [self._sums(counts[0, :, at : at + step]) for at in range(0, counts.shape[2], step)]
        return Sums(*np.concatenate(parts, axis=1)[:, None, None])

    def _sums(self, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Work in place, since fresh memory costs more than the arithmetic.
        weights = np.ascontiguousarray(counts, dtype=np.float64)
        scores = self.steps @ weights
        np.cumsum(scores, axis=0, out=scores)
        scores *= np.repeat(1 / np.maximum(self.by_stratum @ weights, 1), self.lengths, axis=0)

        products = self.by_unit @ scores
        products *= products
        squares = self.by_unit @ np.square(scores, out=scores)
        products -= squares
        products *= weights
        return self.per_pair @ products, np.einsum("ur,ur->r", weights, squares)


def plan(backend: Backend, model: Model, draws: Draws, evaluations: int) -> MatrixSweep | None:
    data, weighting = model.data, model.weighting
    rows, score = data.layout, data.score
    if not (
        backend == HOST
        and isinstance(draws, Deleted)
        and isinstance(score, Ridits)
        and isinstance(rows, Rows)
        and rows.weight is rows.frequency
        and not (data.parents or weighting.equalised or weighting.iterative)
        and model.n_outcomes == 1
        and rows.cost * evaluations >= PRODUCTS_FROM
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
    # An observation takes half its count from every ridit of its stratum, gives it back at its own
    # value and again above it, and takes the excess away where the stratum ends.
    at = np.concatenate([firsts[own], values, values + 1, (firsts + lengths)[own]])
    halves = np.outer([-0.5, 0.5, 0.5, -0.5], counts).ravel()
    n_values, n_units = len(strata), len(sizes)
    return MatrixSweep(
        steps=csr_array((halves, (at, np.tile(units, 4))), (n_values + 1, n_units)),
        by_unit=csr_array((counts, (units, values)), (n_units, n_values + 1)),
        by_stratum=csr_array((counts, (own, units)), (len(lengths) + 1, n_units)),
        lengths=np.append(lengths, 1),
        per_pair=ratio(np, 1.0, sizes - 1),
        footprint=Footprint(
            _BYTES_PER_ROW * rows.cost, fastest=max(_FEWEST_REPLICATES, _BLOCK // rows.cost)
        ),
    )
