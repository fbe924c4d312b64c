"""The probabilistic index: one half plus the slope of the ridits on the group's indicator.

Without strata, that slope is the difference of the groups' mean ridits. With them, it is the mean
of the strata's own differences, weighted by ``W1 W0 / (W1 + W0)`` as in van Elteren's test.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import Nesting, codes_within
from rankicc_xp._core.model import arrange_anywhere
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.hypothesis import agreeing
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife, Statistic
from rankicc_xp._statistics.association import fisher_t_test, row_weights, t_test
from rankicc_xp._statistics.rank_sum.leverage import Leverage, degrees_of_freedom, standard_error
from rankicc_xp._statistics.rank_sum.placements import (
    Model,
    Weighed,
    evaluate,
    index_of,
    terms_of,
    weigh,
)
from rankicc_xp._statistics.rank_sum.within import by_group
from rankicc_xp._typing import Array

# A standard error from both groups' spread is worth a mention if it is this many times the usual.
_MUCH_LARGER = 1.2


class Details(NamedTuple):
    n_clusters: Array  # (2, B) those in use that hold each group
    n_left_out: Array  # (B,) observations in strata that lack a group
    direct: Array | None  # (n, B) the gradient, were the ranks fixed; dropped once it is used
    df: Array | None = None
    log_pvalue: Array | None = None  # two-sided
    # For no effect, with one spread for both groups. NaN if that changes little.
    common_log_pvalue: Array | None = None


class _Settings(NamedTuple):
    in_group: Array  # (N,) False for the reference group
    equal_clusters: bool
    deletes: bool = False  # whether a cluster's influence is the exact effect of its deletion
    null_value: float = 0.5


class ProbabilisticIndex(_Settings, Statistic):
    bounds = 0.0, 1.0

    def prepare(self, backend: Backend, sample: Sample) -> Model:
        blocks, clusters, strata = sample.nesting.units, None, None
        if sample.strata is not None:
            units, blocks = blocks, codes_within(backend, sample.strata.ids, blocks)
            clusters, strata = (
                Segments(backend.scatter(part.ids, blocks), part.size)
                for part in (units, sample.strata)
            )
        ids = blocks.ids + blocks.size * backend.as_integer(self.in_group)
        cells = Segments(ids, 2 * blocks.size)
        data = arrange_anywhere(
            backend, sample._replace(nesting=Nesting(cells, ()), covariates=None), Ranks()
        )
        squares = data.counts
        if sample.weight is not None or sample.sampling_weight is not None:
            counts, weight = row_weights(backend, sample)
            squares = backend.segment_sum(counts * weight * weight, cells)
        model = Model(data, clusters, strata, None, squares, sample.design)
        sizes = model.by_cluster(backend, sum(by_group(data.sizes)))
        weights = (
            ratio(backend.xp, 1.0, sizes) if self.equal_clusters else backend.as_real(sizes > 0)
        )
        # They add up to 1, so that no power of a total overflows.
        masses = model.to_blocks(backend, weights) * sum(by_group(data.masses))
        return model._replace(weights=weights * ratio(backend.xp, 1.0, total(backend.xp, masses)))

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, weighed = backend.xp, weigh(backend, model)
        terms = terms_of(backend, model, weighed, deletes=self.deletes and influence)
        groups = [model.by_cluster(backend, part) for part in weighed.information]
        information = groups[0] + groups[1]

        def count(per_cluster: Array) -> Array:
            return backend.as_integer(xp.count_nonzero(per_cluster, axis=-1))

        cells = zip(by_group(model.data.counts), weighed.own, strict=True)
        counts = sum(backend.as_integer(xp.where(own > 0, part, 0.0)) for part, own in cells)
        compared = (weighed.totals[0] > 0) & (weighed.totals[1] > 0)
        n_obs = xp.sum(xp.where(compared, counts, 0), axis=-1)
        holding = xp.stack([count(group) for group in groups])
        details = Details(holding, xp.sum(counts, axis=-1) - n_obs, terms.direct.T)
        estimate = index_of(backend, terms.slope, total(xp, information))[:, 0]
        found = terms.influence if influence else None
        return [Component(estimate, n_obs, count(information), information, found, details)]

    def evaluate(self, backend: Backend, model: Model, multiplicity: Array) -> Array:
        return evaluate(backend, model, multiplicity)[None, ...]

    def with_interval(
        self,
        backend: Backend,
        model: Model,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        """The engine's `jackknife` serves a stratified design, and deletes single clusters."""
        xp, level, details = backend.xp, interval.confidence_level, fit.details
        weighed = weigh(backend, model)
        leverage, df = _leverage_and_df(backend, model, weighed)
        if jackknife is None:
            assert fit.influence is not None
            gradient = fit.influence.mT
        else:
            assert model.design is not None
            gradient = (
                backend.take(jackknife.deleted, model.design.groups) - fit.estimate[..., None]
            )
        gradient = gradient * leverage.free if self.deletes else gradient
        fewest = backend.as_real(xp.min(details.n_clusters, axis=-2))
        tested = (fewest > 1) & ~xp.isnan(fit.estimate)
        error = xp.where(tested, standard_error(backend, leverage, gradient), xp.nan)
        df = xp.where(xp.isnan(error), xp.nan, df if fit.df is None else xp.minimum(df, fit.df))

        def error_of(gradient: Array) -> Array:
            if model.design is not None:
                n = backend.as_real(fit.n_outermost)
                gradient = model.design.influence(backend, gradient, n)
            return standard_error(backend, leverage, gradient)

        # Fisher's scale for 2 p - 1 is half the logit of p.
        effect, null = 2 * fit.estimate - 1, 2 * self.null_value - 1
        low, high, if_unanimous = fisher_t_test(backend, effect, 2 * error, df, fewest, level)
        # The test is that of the mean ranks, which `design.cluster_trial` plans for. Its own error
        # is too small if the groups differ in spread, so it takes the larger of the two.
        pooled = error_of(details.direct.mT)
        larger = xp.maximum(error, pooled)
        log_pvalue = t_test(backend, effect, 2 * larger, df, level).log_pvalue
        log_pvalue = xp.where(pooled > rounding_margin(backend), log_pvalue, if_unanimous)
        low, high = agreeing(backend, effect, (low, high), 0.0, xp.exp(log_pvalue) < 1 - level)
        if null:  # Invert that interval: no value is rejected sooner than one that is farther off.
            own = fisher_t_test(backend, effect, 2 * error, df, fewest, level, null).log_pvalue
            own = xp.where(null * effect < 0, xp.minimum(own, log_pvalue), own)
            log_pvalue = xp.where(null * (effect - null) > 0, xp.maximum(own, log_pvalue), own)

        common = error_of(details.direct.mT * _one_spread(backend, model, weighed, leverage))
        common_df = (
            xp.maximum(df, backend.as_real(fit.n_clusters) - 2) if fit.df is None else fit.df
        )
        alike = t_test(backend, effect, 2 * common, common_df, level).log_pvalue
        alike = xp.where(common > _MUCH_LARGER * larger, alike, xp.nan)
        return fit._replace(
            standard_error=error,
            low=(low + 1) / 2,
            high=(high + 1) / 2,
            details=Details(details.n_clusters, details.n_left_out, None, df, log_pvalue, alike),
            influence=None,
            share=None,
        )


def _leverage_and_df(backend: Backend, model: Model, weighed: Weighed) -> tuple[Leverage, Array]:
    xp, (weights, (w0, w1), totals, (share0, share1)) = backend.xp, weighed
    squares0, squares1 = by_group(model.squares)
    imbalance = (w1 * share0 - w0 * share1) * ratio(xp, 1.0, xp.sqrt(sum(totals)))
    per_block = (
        sum(weighed.information),
        imbalance * imbalance,
        (squares0 * share1**2 + squares1 * share0**2) * weights * weights,
    )
    leverage = Leverage.of(xp, *(model.by_cluster(backend, field) for field in per_block))
    on_slope = leverage.information * ratio(xp, 1.0, xp.sqrt(total(xp, leverage.information)))

    def coupling(factors: Array) -> Array:
        """Two clusters are coupled by the slope and by each stratum. Terms in two are left out."""
        slope = factors * on_slope * on_slope
        mixed = model.to_blocks(backend, factors * on_slope) * imbalance
        stratum = model.to_blocks(backend, factors) * per_block[1]
        mixed, stratum = (
            backend.sum_of_products(part, model.stratum_totals(backend, part) - part)
            for part in (mixed, stratum)
        )
        return backend.sum_of_products(slope, total(xp, slope) - slope) + 2 * mixed + stratum

    return leverage, degrees_of_freedom(xp, leverage, coupling)


def _one_spread(backend: Backend, model: Model, weighed: Weighed, leverage: Leverage) -> Array:
    """Scale each cluster's gradient as if the groups had one spread, as they do if they are alike.

    The usual error takes most from the smaller group. Here each cluster counts by its size alone.
    """
    xp = backend.xp
    factors = ratio(xp, model.by_cluster(backend, sum(weighed.own)), leverage.information)
    scale = ratio(xp, total(xp, leverage.noise), total(xp, factors * leverage.noise))
    return xp.sqrt(factors * scale)
