"""The bootstrap of `agreement`: each coefficient of a resample is that of its own ICC and sizes."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.hierarchy import sum_up
from rankicc_xp._core.sample import Sample
from rankicc_xp._inference.bootstrap import Bootstrapped, with_bootstrap_interval
from rankicc_xp._inference.intervals import CORRELATION, acceleration_of
from rankicc_xp._inference.resampling import Resamples
from rankicc_xp._inference.statistic import Component, Interval, Statistic
from rankicc_xp._statistics.agreement.coefficients import (
    SOURCES,
    Transform,
    kendall_w,
    krippendorff_alpha,
    spearman_brown,
)
from rankicc_xp._statistics.agreement.summary import Summary
from rankicc_xp._typing import Array

SIZES = "n_ratings", "raters_per_subject"
# The transform of each coefficient in `SOURCES`, the size that it takes, and its bounds.
_DERIVED = {
    "alpha": (krippendorff_alpha, "n_ratings", CORRELATION),
    "absolute_mean": (spearman_brown, "raters_per_subject", (-math.inf, 1.0)),
    "consistency_mean": (spearman_brown, "raters_per_subject", (-math.inf, 1.0)),
    "kendall_w": (kendall_w, "raters_per_subject", (0.0, 1.0)),
}


class _Settings(NamedTuple):
    repeated: bool  # the innermost units are a rater's readings of a subject, and not subjects


class Sizes(_Settings, Statistic):
    """The `SIZES`, as `Summary` defines them."""

    def prepare(self, backend: Backend, sample: Sample) -> tuple[Array, ...]:
        """Add up each outermost unit's ratings, its subjects, and one over their raters."""
        xp, (units, parents) = backend.xp, sample.nesting
        present = xp.ones_like(sample.outcomes) if sample.present is None else sample.present
        ratings = backend.segment_sum(times(sample.frequency, backend.as_real(present)), units)
        raters = ratings
        if self.repeated:
            each = ratings, backend.as_real(ratings > 0)
            ratings, raters = (backend.segment_sum(part, parents[0]) for part in each)
        parts = ratings, backend.as_real(raters > 0), ratio(xp, 1.0, raters)
        return tuple(sum_up(backend, part, parents[self.repeated :]) for part in parts)

    def evaluate(self, backend: Backend, model: tuple[Array, ...], multiplicity: Array) -> Array:
        xp = backend.xp
        ratings, subjects, inverse = (xp.sum(multiplicity * part, axis=-1) for part in model)
        return xp.stack([ratings, ratio(xp, subjects, inverse)])

    def components(
        self,
        backend: Backend,
        model: tuple[Array, ...],
        valid: Array,
        *,
        influence: bool,
        diagnostics: bool,
    ) -> list[Component]:
        xp, (ratings, subjects, inverse) = backend.xp, model
        n_ratings, k = xp.unstack(self.evaluate(backend, model, 1.0))
        counts = [backend.as_integer(xp.sum(part, axis=-1)) for part in (ratings, subjects)]
        of_k = ratio(xp, subjects - k[:, None] * inverse, total(xp, inverse))
        return [
            Component(size, counts[0], counts[1], subjects, gradient if influence else None)
            for size, gradient in ((n_ratings, ratings), (k, of_k))
        ]


def resampled_coefficients(
    backend: Backend, drawn: dict[str, Resamples], summary: Summary, interval: Interval
) -> dict[str, Bootstrapped]:
    """`drawn` has the ICCs and the `SIZES`, from the same draws, without an axis of components."""
    xp, iccs = backend.xp, [name for name in drawn if name not in SIZES]
    rows = {name: (drawn[name], CORRELATION) for name in iccs}
    for name, (transform, size, bounds) in _DERIVED.items():
        if SOURCES[name] in drawn:
            own = getattr(summary, size)
            own = xp.where(own == summary.n_raters, own, xp.nan) if name == "kendall_w" else own
            rows[name] = (
                _derived(backend, transform, drawn[SOURCES[name]], own, drawn[size]),
                bounds,
            )
    return {
        name: with_bootstrap_interval(backend, row, interval, bounds)
        for name, (row, bounds) in rows.items()
    }


def _derived(
    backend: Backend,
    transform: Callable[[Array], Transform],
    icc: Resamples,
    size: Array,
    sizes: Resamples,
) -> Resamples:
    """A replicate at the pole of Spearman-Brown's curve counts as undefined."""
    xp, g, at = backend.xp, icc.fit.estimate, transform(size)
    fit = icc.fit._replace(estimate=at.at(xp, g))
    values = transform(sizes.values).at(xp, icc.values)
    values = xp.where(xp.isinf(values) | ~xp.isfinite(fit.estimate)[:, None], xp.nan, values)
    if fit.influence is not None:
        # The chain rule, times the squared denominator. The terms are linear in the size.
        da, db, dc, dd = (new - old for new, old in zip(transform(size + 1)[:4], at, strict=False))
        by_size = (da * g + db) * (at.c * g + at.d) - (at.a * g + at.b) * (dc * g + dd)
        of_size = sizes.fit.influence - xp.mean(sizes.fit.influence, axis=0)
        influence = (at.a * at.d - at.b * at.c) * fit.influence + by_size * of_size
        fit = fit._replace(acceleration=acceleration_of(xp, influence.T))
    return Resamples(fit, values, icc.n_unconverged)
