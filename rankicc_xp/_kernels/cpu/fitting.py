"""The covariates' model on the CPU: compiled fits, and the core's for those that it gives up."""

from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.scores import Residuals, Scored
from rankicc_xp._core.scores.residuals import Adjustment, adjustment_of
from rankicc_xp._kernels import cpu
from rankicc_xp._kernels.cpu.fallback import can_compile, unless_numba_fails
from rankicc_xp._kernels.cpu.records import frozen
from rankicc_xp._typing import Array

# The core takes this many times as long to fit a row as to rank it again.
_FITTING = 50


class _Fits(NamedTuple):
    """Each array starts with ``(replicates, B)``."""

    smooth: np.ndarray  # False where the core has to fit
    slopes: np.ndarray  # (..., p)
    rows: np.ndarray  # (..., N) the scores, or a product
    records: np.ndarray  # (..., N or 0, 2) from which another fit may start
    rest: Scored | None = None  # the core's fits


class CpuFitter(NamedTuple):
    core: Residuals  # on the host
    design: np.ndarray  # (B, N, p)
    records: np.ndarray  # (B, N or 0, 2) where each fit starts, with these
    slopes: np.ndarray  # (B, p)
    ranked: bool = True

    def at(self, backend: Backend, masses: Array) -> Scored:
        weights = self._stacked(backend, masses)
        fits = self._fit(weights, record=masses.ndim == 2)
        if not fits.smooth.all():
            rest = self._core_for(~fits.smooth).at(HOST, weights[~fits.smooth])
            fits.rows[~fits.smooth], fits = rest.scores, fits._replace(rest=rest)
        return Scored(
            backend.from_host(fits.rows.reshape(*masses.shape[:-2], *weights.shape[1:])), fits
        )

    def started(self, backend: Backend, masses: Array) -> Any:
        fits = self._fit(self._stacked(backend, masses), record=True)
        if not fits.smooth.any() and backend == HOST:  # Nor would the replicates go smoothly.
            return self.core.started(backend, masses)
        return self._from(fits)

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array:
        weights, given = self._stacked(backend, masses), self._stacked(backend, cotangent)
        fits, rough = scored.fitted, ~scored.fitted.smooth
        # A fit with no weights is skipped. The others start at their maximum.
        own = np.where(rough[..., None], 0.0, weights)
        product = self._from(fits)._fit(own, cotangent=given).rows
        if fits.rest is not None:
            core = self._core_for(rough)
            product[rough] = core.negative_vjp(HOST, fits.rest, weights[rough], given[rough])
        return backend.from_host(product[0])

    def describe(
        self, backend: Backend, scored: Scored, masses: Array, defined: Array
    ) -> Adjustment:
        fits, rough = scored.fitted, ~scored.fitted.smooth[0]
        converged, slopes, unidentified = ~rough, fits.slopes[0].copy(), np.zeros_like(self.slopes)
        if fits.rest is not None:
            rest = fits.rest.fitted
            converged[rough], slopes[rough] = rest.converged[:, 0], rest.parameters.slopes
            unidentified[rough] = rest.unidentified
        model = tuple(map(backend.from_host, (converged, slopes, unidentified)))
        positions = None if self.core.positions is None else backend.from_host(self.core.positions)
        return adjustment_of(backend, model, positions, scored.scores, masses, defined)

    def _stacked(self, backend: Backend, per_row: Array) -> np.ndarray:
        return backend.to_host(per_row).reshape(-1, *self.design.shape[:2])

    def _from(self, fits: _Fits) -> "CpuFitter":
        slopes = np.where(fits.smooth[0, :, None], fits.slopes[0], 0.0)
        return self._replace(records=fits.records[0], slopes=slopes)

    def _core_for(self, chosen: np.ndarray) -> Residuals:
        (ties, design, *_), outcomes = self.core, np.nonzero(chosen)[1]
        return Residuals(ties and Segments(ties.ids[outcomes], ties.size), design[outcomes], None)

    def _fit(
        self, weights: np.ndarray, *, record: bool = False, cotangent: np.ndarray | None = None
    ) -> _Fits:
        shape, ties = weights.shape, self.core.ties
        fits = _Fits(
            np.zeros(shape[:2], bool),
            np.tile(self.slopes, (shape[0], 1, 1)),
            np.empty(shape) if cotangent is None else cotangent.copy(),
            np.ones((*shape[:2], shape[2] * record, 2)),
        )
        _fit_all(
            (ties, None), self.design, weights, self.records, (cotangent is not None, 0.0), fits
        )
        return fits


def _fit_all(
    labels: tuple[Segments | None, Segments | None],
    design: np.ndarray,
    weights: np.ndarray,
    records: np.ndarray,
    products: tuple[bool, float],
    fits: _Fits,
) -> None:
    """`labels` are the rows' ties and strata."""
    ids = (np.empty((len(design), 0), np.int64) if one is None else one.ids for one in labels)
    if can_compile():  # An executor's worker has a numba of its own.
        with unless_numba_fails():
            from rankicc_xp._kernels.cpu.fitting_passes import fit_all

            data = tuple(map(frozen, (*ids, design, weights)))
            fit_all(data, frozen(records), *products, fits[:4])


def repays(n_rows: int, evaluations: int) -> bool:
    return _FITTING * n_rows * evaluations >= cpu.SWEEP_FROM and can_compile()


def first_slope(
    score: Residuals, strata: Segments | None, weights: Array
) -> tuple[Array, Array] | None:
    """Fit on the host, with an intercept for each of the ``(B, N)`` strata.

    Return the first slope and its gradient in the weights, unless some fit needs the core.
    """
    n_outcomes, n_slopes, n_rows = score.design.shape
    n_slopes += 0 if strata is None else strata.size
    slopes, rows, records = (
        np.zeros((1, n_outcomes, *s)) for s in [(n_slopes,), (n_rows,), (0, 2)]
    )
    fits = _Fits(np.zeros((1, n_outcomes), bool), slopes, rows, records)
    weights = np.broadcast_to(weights, fits.rows.shape)
    _fit_all((score.ties, strata), score.design.mT, weights, fits.records[0], (True, 1.0), fits)
    return (fits.slopes[0, :, 0], fits.rows[0]) if fits.smooth.all() else None


def plan(backend: Backend, score: Residuals, evaluations: int) -> CpuFitter | None:
    n_outcomes, n_covariates, n_rows = score.design.shape
    if not repays(n_rows, evaluations):
        return None
    core = backend.all_to_host(score)
    cold = np.empty((n_outcomes, 0, 2)), np.zeros((n_outcomes, n_covariates))
    return CpuFitter(core, frozen(core.design.mT), *cold)
