"""Spearman's correlation in clustered data: in total, between clusters, and within them.

The components are those three, and then the rank ICCs of ``x`` and ``y``, on which the interval of
the second depends. The total uses every row. The others leave out clusters of one.
"""

from collections.abc import Callable
from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.design import MOST_GROUPS
from rankicc_xp._core.draws import Deleted, Draws
from rankicc_xp._core.hierarchy import Level, build_level
from rankicc_xp._core.model import Model as OneVariable
from rankicc_xp._core.model import fitting_bytes_of
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Schedule
from rankicc_xp._inference.estimate import estimate
from rankicc_xp._inference.intervals import CORRELATION, rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife, Statistic
from rankicc_xp._kernels import with_fitter
from rankicc_xp._statistics.icc.replicates import ready_to_refit
from rankicc_xp._statistics.spearman.forms import (
    Forms,
    Variable,
    evaluate_forms,
    form_gradients,
    sort_both,
    varying_clusters,
)
from rankicc_xp._statistics.spearman.interval import WITHIN, Details, with_limits
from rankicc_xp._typing import Array

N_COMPONENTS = 5


class Model(NamedTuple):
    x: Variable
    y: Variable
    level: Level
    all_weights: Array | None  # (B, n) as the level's, with clusters of one; None if there is none
    varies: Array  # (B, n) where neither variable is constant in the cluster
    fitting: int  # the `fitting_bytes` of the covariates


class _Settings(NamedTuple):
    weighting: Weighting
    null_value: float = 0.0
    n_deleted: int | None = None  # if set, the influences are the changes that `_deleted` makes


class Spearman(_Settings, Statistic):
    """The correlations of the sample's outcomes and those that are `paired` with them."""

    bounds, n_variables = CORRELATION, 2

    def prepare(self, backend: Backend, sample: Sample) -> Model:
        xp, equal_clusters = backend.xp, bool(self.weighting.equalised)
        x, y = sort_both(backend, sample)
        level, sizes = build_level(backend, x.data, 0, int(equal_clusters)), x.data.sizes
        all_weights = None
        if backend.static_shapes or bool(xp.any(level.children == 1)):
            all_weights = ratio(xp, 1.0, sizes) if equal_clusters else xp.ones_like(sizes)
        varies = varying_clusters(backend, sample)
        return Model(x, y, level, all_weights, varies, fitting_bytes_of(sample))

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, data, sorted_once = backend.xp, model.x.data, model
        model = self._for_fits(model, lambda one: with_fitter(backend, one, valid.shape[0]))
        ones = backend.full((valid.shape[0], data.sizes.shape[-1]), 1.0)
        everything, paired = both_forms(backend, model, ones)
        means = _means(backend, everything, paired)
        estimates, of_pairs = _components(backend, *means), paired.weights * data.masses
        in_use = [everything.weights * data.masses, *[of_pairs] * (N_COMPONENTS - 1)]
        influences = n_heavy = None
        if influence:
            at_ones = [mean[..., None] for mean in means]
            gradients = _mean_gradients(backend, model, everything, paired)
            if self.n_deleted is None:
                influences = _by_chain_rule(backend, at_ones, gradients)
            else:
                heavy = xp.maximum(*(_heavy(backend, weights) for weights in in_use[:2]))
                deleted = self._deleted(backend, sorted_once, at_ones, gradients, heavy)
                influences, n_heavy = (
                    estimates[..., None] - deleted,
                    xp.count_nonzero(heavy, axis=-1),
                )

        untied = xp.prod(12 * means[0][1:, ...], axis=0)
        permutations = _of_permutations(backend, model, paired)
        adjustments = tuple(
            one.data.score.describe(backend, ranked.scored, ranked.masses, valid)._replace(
                residuals=None
            )
            for one, ranked in ((model.x, everything.x), (model.y, everything.y))
            if model.fitting
        )

        def component(at: int) -> Component:
            weights = in_use[at]
            telling = xp.where(model.varies, weights, 0.0) if at == WITHIN else weights
            n_obs = xp.sum(xp.where(weights > 0, backend.as_integer(data.counts), 0), axis=-1)
            n_clusters, n_telling = (
                backend.as_integer(xp.count_nonzero(one, axis=-1)) for one in (weights, telling)
            )
            n_effective = ratio(xp, xp.sum(telling, axis=-1) ** 2, xp.sum(telling**2, axis=-1))
            details = Details(n_telling, n_effective, untied, permutations, adjustments, n_heavy)
            own = None if influences is None else influences[at, ...]
            return Component(estimates[at, :], n_obs, n_clusters, weights, own, details)

        return list(map(component, range(N_COMPONENTS)))

    def evaluate(self, backend: Backend, model: Model, multiplicity: Array) -> Array:
        return _components(backend, *_means(backend, *both_forms(backend, model, multiplicity)))

    def replicate(
        self,
        backend: Backend,
        model: Model,
        draws: Draws,
        count: int,
        n_outcomes: int,
        schedule: Schedule,
    ) -> Block:
        model = self._for_fits(model, lambda one: ready_to_refit(backend, one, count * n_outcomes))
        return super().replicate(backend, model, draws, count, n_outcomes, schedule)

    def with_interval(
        self,
        backend: Backend,
        model: Model,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        if self.n_deleted is not None and fit.df is None:
            assert fit.influence is not None
            assert fit.share is not None
            jackknife = Jackknife(fit.estimate[..., None] - fit.influence.mT, fit.share.mT > 0)
        return with_limits(backend, fit, jackknife, interval.confidence_level, self.null_value)

    def _deleted(
        self,
        backend: Backend,
        model: Model,
        means: list[Array],
        gradients: list[Array],
        heavy: Array,
    ) -> Array:
        """Delete every cluster in turn, in linear time: ``(5, B, n)``.

        A cluster's own products leave the means exactly, and its effect on the other rows' scores
        is taken to first order. That is too rough for `heavy` clusters, which are really deleted.
        """
        xp, count = backend.xp, self.n_deleted
        less = (mean - gradient for mean, gradient in zip(means, gradients, strict=True))
        deleted = _components(backend, *less)
        if not count:
            return deleted
        places = backend.as_integer(xp.argsort(xp.argsort(-heavy, axis=-1), axis=-1))
        job = model, Deleted(places), count, heavy.shape[0], Schedule(workers=1)
        exact = backend.take(
            self.replicate(backend, *job)[0], Segments(xp.clip(places, max=count - 1), count)
        )
        return xp.where((heavy > 0) & (places < count), exact, deleted)

    def _for_fits(self, model: Model, ready: Callable[[OneVariable], OneVariable]) -> Model:
        """Give each variable's model of the covariates what speeds up that of an ICC."""
        level, n_outcomes = model.level, model.varies.shape[0]
        if model.all_weights is not None:
            level = level._replace(weights=model.all_weights)

        def readied(one: Variable) -> Variable:
            alone = OneVariable(one.data, (level,), self.weighting, n_outcomes, model.fitting)
            return one._replace(data=ready(alone).data)

        return model._replace(x=readied(model.x), y=readied(model.y))


def fit_spearman(
    backend: Backend, statistic: Spearman, sample: Sample, interval: Interval, schedule: Schedule
) -> Fit:
    """Do `estimate`. Where the engine would delete clusters in groups, delete each by itself."""

    def by(own: Spearman, kind: str | None) -> Fit:
        how = interval._replace(kind=kind)
        return estimate(backend, own, sample, how, schedule, keep_influence=kind == "wald")

    if not interval.uses_jackknife or sample.nesting.n_outermost <= MOST_GROUPS:
        return by(statistic, interval.kind)
    n_heavy = MOST_GROUPS
    if backend.is_eager(sample) and not backend.is_traced(sample):
        fit = by(statistic._replace(n_deleted=0), "wald")
        if not (found := int(backend.to_host(fit.details.n_heavy).max())):
            return fit
        n_heavy = min(n_heavy, 2 ** (found - 1).bit_length())  # Few sizes need few programs.
    return by(statistic._replace(n_deleted=n_heavy), "wald")


def both_forms(backend: Backend, model: Model, multiplicity: Array) -> tuple[Forms, Forms]:
    """Return the forms with clusters of one, and without them."""

    def at(weights: Array) -> Forms:
        pair_counts = model.level.pair_counts
        return evaluate_forms(backend, model.x, model.y, weights * multiplicity, pair_counts)

    paired = at(model.level.weights)
    return paired if model.all_weights is None else at(model.all_weights), paired


def _means(backend: Backend, everything: Forms, paired: Forms) -> list[Array]:
    """Return the total, between and within forms: each ``(3, ..., B)``."""
    parts = everything.same_row, paired.two_rows, paired.same_row
    overall, between, same_row = (backend.xp.sum(part, axis=-1) for part in parts)
    return [overall, between, same_row - between]


def _components(backend: Backend, overall: Array, between: Array, within: Array) -> Array:
    xp, same_row = backend.xp, between[1:, ...] + within[1:, ...]

    def correlation(form: Array, floor: Array) -> Array:
        defined = (form[1, ...] > floor[0, ...]) & (form[2, ...] > floor[1, ...])
        scale = xp.sqrt(xp.where(defined, form[1, ...] * form[2, ...], 1.0))
        return xp.where(defined, form[0, ...] / scale, xp.nan)

    rounding = rounding_margin(backend) * same_row  # A smaller variance is 0.
    found = map(correlation, (overall, between, within), (0 * rounding, rounding, rounding))
    iccs = xp.where(same_row > 0, ratio(xp, between[1:, ...], same_row), xp.nan)
    return xp.concat([xp.stack(list(found)), iccs], axis=0)


def _mean_gradients(
    backend: Backend, model: Model, everything: Forms, paired: Forms
) -> list[Array]:
    """Differentiate `_means`: each ``(3, B, n)``."""
    same_row, two_rows = form_gradients(backend, model.x, model.y, paired, pairs=True)
    overall = same_row
    if everything is not paired:
        (overall,) = form_gradients(backend, model.x, model.y, everything, pairs=False)
    return [overall, two_rows, same_row - two_rows]


def _by_chain_rule(backend: Backend, means: list[Array], gradients: list[Array]) -> Array:
    """Differentiate `_components`: ``(5, B, n)``."""
    xp = backend.xp

    def of_correlation(mean: Array, gradient: Array) -> Array:
        inverse = ratio(xp, 1.0, mean[1:, ...])
        relative = xp.sum(gradient[1:, ...] * inverse, axis=0) / 2
        scale = xp.sqrt(inverse[0, ...] * inverse[1, ...])
        return (gradient[0, ...] - mean[0, ...] * relative) * scale

    (between, within), (of_between, of_within) = (
        [part[1:, ...] for part in parts[1:]] for parts in (means, gradients)
    )
    iccs = (within * of_between - between * of_within) * ratio(xp, 1.0, (between + within) ** 2)
    return xp.concat([xp.stack(list(map(of_correlation, means, gradients))), iccs], axis=0)


def _heavy(backend: Backend, weights: Array) -> Array:
    """Give their shares to the clusters that outweigh one of the jackknife's groups, or are few."""
    xp, shares = backend.xp, ratio(backend.xp, weights, total(backend.xp, weights))
    few = total(xp, backend.as_real(weights > 0)) <= MOST_GROUPS
    return xp.where(few | (shares * MOST_GROUPS > 1 + rounding_margin(backend)), shares, 0.0)


def _of_permutations(backend: Backend, model: Model, paired: Forms) -> tuple[Array, Array]:
    """Return `within`'s variance under permutation (Pitman 1937), and its degrees of freedom."""
    xp, free = backend.xp, model.x.data.counts - 1
    squares = xp.clip(paired.same_row[1:, ...] - paired.two_rows[1:, ...], min=0.0)
    shares = squares * ratio(xp, 1.0, total(xp, squares))
    variance = backend.sum_of_products(shares[0, ...] * shares[1, ...], ratio(xp, 1.0, free))
    return variance, xp.sum(xp.where(model.varies & (paired.weights > 0), free, 0.0), axis=-1)
