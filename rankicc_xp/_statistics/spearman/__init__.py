"""Spearman's correlation in clustered data: in total, between clusters, and within them.

The components are those three, and then the rank ICCs of ``x`` and ``y``, on which the interval of
the second depends. The total uses every row. The others leave out clusters of one.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.hierarchy import Level, build_level
from rankicc_xp._core.sample import Arranged, Sample, arrange
from rankicc_xp._inference.intervals import CORRELATION, rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife, Statistic
from rankicc_xp._statistics.association import differentiated
from rankicc_xp._statistics.spearman.forms import Forms, Paired, evaluate_forms, form_gradients
from rankicc_xp._statistics.spearman.interval import Details, with_limits
from rankicc_xp._typing import Array

N_COMPONENTS = 5


class Model(NamedTuple):
    x: Arranged
    y: Arranged
    level: Level
    all_weights: Array | None  # (B, n) as the level's, with clusters of one; None if there is none


class _Settings(NamedTuple):
    equal_clusters: bool


class Spearman(_Settings, Statistic):
    """The correlations of the sample's outcomes and those that are `paired` with them."""

    bounds, n_variables = CORRELATION, 2

    def prepare(self, backend: Backend, sample: Sample) -> Model:
        xp = backend.xp
        x, y = (
            arrange(backend, sample._replace(outcomes=values), Paired(), tabulate=False)
            for values in (sample.outcomes, sample.paired)
        )
        level = build_level(backend, x, 0, int(self.equal_clusters))
        if not backend.static_shapes and not bool(xp.any(level.children == 1)):
            return Model(x, y, level, None)
        weights = ratio(xp, 1.0, x.sizes) if self.equal_clusters else xp.ones_like(x.sizes)
        return Model(x, y, level, weights)

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, shape = backend.xp, (valid.shape[0], model.x.sizes.shape[-1])
        # Autodiff gives the gradient of one sum, so each component has multiplicities of its own.
        apart = influence and backend.autodiff

        def with_forms(backend: Backend, multiplicity: Array) -> tuple[Array, object]:
            estimates, forms = evaluate(backend, model, multiplicity)
            untied = xp.prod(12 * xp.sum(forms[0].same_row[1:, ...], axis=-1), axis=0)
            if apart:
                own = xp.stack([estimates[at, at, :] for at in range(N_COMPONENTS)])
                return own, (untied[0, :], None)
            return estimates, (untied, forms)

        estimates, (untied, _), gradients = differentiated(
            backend,
            with_forms,
            lambda _, terms: written_out_gradient(backend, model, *terms[1]),
            backend.full((N_COMPONENTS, *shape) if apart else shape, 1.0),
            influence=influence,
        )

        def counted(per_observation: Array) -> tuple[Array, Array, Array]:
            weights = per_observation * model.x.masses
            n_obs = xp.sum(xp.where(weights > 0, backend.as_integer(model.x.counts), 0), axis=-1)
            return n_obs, backend.as_integer(xp.count_nonzero(weights, axis=-1)), weights

        paired = counted(model.level.weights)
        everything = paired if model.all_weights is None else counted(model.all_weights)
        found = []
        for at in range(N_COMPONENTS):
            n_obs, n_clusters, weights = paired if at else everything
            shares = ratio(xp, weights, total(xp, weights))
            details = Details(ratio(xp, 1.0, xp.sum(shares * shares, axis=-1)), untied)
            gradient = None if gradients is None else gradients[at, ...]
            found.append(Component(estimates[at, :], n_obs, n_clusters, weights, gradient, details))
        return found

    def evaluate(self, backend: Backend, model: Model, multiplicity: Array) -> Array:
        return evaluate(backend, model, multiplicity)[0]

    def with_interval(
        self,
        backend: Backend,
        model: Model,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        return with_limits(backend, fit, jackknife, interval.confidence_level)


def evaluate(
    backend: Backend, model: Model, multiplicity: Array
) -> tuple[Array, tuple[Forms, Forms]]:
    """Return the ``(5, ..., B)`` components, and the forms with and without clusters of one."""
    xp, (x, y, level, all_weights) = backend.xp, model
    everything = paired = evaluate_forms(
        backend, x, y, level.weights * multiplicity, level.pair_counts
    )
    if all_weights is not None:
        everything = evaluate_forms(backend, x, y, all_weights * multiplicity, level.pair_counts)
    means = _means(backend, everything, paired)
    overall, _, same_row = means[0], means[1], means[1] + means[2]
    floors = 0 * overall, *[rounding_margin(backend) * same_row] * 2
    correlations = [_correlation(backend, *pair) for pair in zip(means, floors, strict=True)]
    iccs = xp.where(same_row > 0, ratio(xp, means[1], same_row), xp.nan)[1:, ...]
    return xp.concat([xp.stack(correlations), iccs], axis=0), (everything, paired)


def written_out_gradient(backend: Backend, model: Model, everything: Forms, paired: Forms) -> Array:
    """Apply the chain rule to the gradients of the mean products: ``(5, B, n)``."""
    xp, means = backend.xp, [mean[..., None] for mean in _means(backend, everything, paired)]
    same_row, two_rows = form_gradients(backend, model.x, model.y, paired, pairs=True)
    overall = same_row
    if everything is not paired:
        (overall,) = form_gradients(backend, model.x, model.y, everything, pairs=False)

    def of_correlation(mean: Array, gradient: Array) -> Array:
        inverse = ratio(xp, 1.0, mean[1:, ...])
        relative = xp.sum(gradient[1:, ...] * inverse, axis=0) / 2
        return (gradient[0, ...] - mean[0, ...] * relative) * xp.sqrt(
            inverse[0, ...] * inverse[1, ...]
        )

    correlations = map(of_correlation, means, (overall, two_rows, same_row - two_rows))
    inverse = ratio(xp, 1.0, means[1] + means[2])[1:, ...]
    iccs = (two_rows[1:, ...] - means[1][1:, ...] * inverse * same_row[1:, ...]) * inverse
    return xp.concat([xp.stack(list(correlations)), iccs], axis=0)


def _means(backend: Backend, everything: Forms, paired: Forms) -> tuple[Array, Array, Array]:
    """Return the total, between and within forms: each ``(3, ..., B)``."""
    parts = everything.same_row, paired.two_rows, paired.same_row
    overall, between, same_row = (backend.xp.sum(part, axis=-1) for part in parts)
    return overall, between, same_row - between


def _correlation(backend: Backend, form: Array, floor: Array) -> Array:
    """It is NaN unless both variances are above their `floor`, below which they are rounding."""
    xp = backend.xp
    defined = xp.all(form[1:, ...] > floor[1:, ...], axis=0)
    scale = xp.sqrt(xp.where(defined, form[1, ...] * form[2, ...], 1.0))
    return xp.where(defined, form[0, ...] / scale, xp.nan)
