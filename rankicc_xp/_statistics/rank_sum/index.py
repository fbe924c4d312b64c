"""The probabilistic index: one half plus the slope of the ridits on the group's indicator.

Without strata, that slope is the difference of the groups' mean ridits. With them, it is the mean
of the strata's own differences, weighted by ``W1 W0 / (W1 + W0)`` as in van Elteren's test.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import Nesting, codes_within
from rankicc_xp._core.sample import Arranged, Sample, arrange
from rankicc_xp._core.scores import Scored
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.statistic import Component, Fit, Interval, Jackknife
from rankicc_xp._statistics.association import (
    TwoGroups,
    differentiated,
    fisher_t_test,
    row_weights,
    t_test,
)
from rankicc_xp._statistics.rank_sum.leverage import (
    Leverage,
    degrees_of_freedom,
    error_from_gradient,
    standard_error,
)
from rankicc_xp._typing import Array

# A standard error from both groups' spread is worth a mention if it is this many times the usual.
_MUCH_LARGER = 1.2


class Model(NamedTuple):
    """A block is the rows of one cluster in one stratum. It has a cell for each group.

    The cells are the units of `data`: first those of the reference group, then the others.
    """

    data: Arranged
    clusters: Segments | None  # (blocks,) None if the blocks are the clusters
    strata: Segments | None  # (blocks,)
    weights: Array  # (B, n) of one observation in each cluster
    squares: Array  # (B, cells) the sum of the squared weights of the observations

    def by_cluster(self, backend: Backend, per_block: Array) -> Array:
        return per_block if self.clusters is None else backend.segment_sum(per_block, self.clusters)

    def to_blocks(self, backend: Backend, per_cluster: Array) -> Array:
        return per_cluster if self.clusters is None else backend.take(per_cluster, self.clusters)

    def stratum_totals(self, backend: Backend, per_block: Array) -> Array:
        if self.strata is None:
            return total(backend.xp, per_block)
        return backend.take(backend.segment_sum(per_block, self.strata), self.strata)


class Terms(NamedTuple):
    weights: Array  # (..., B, cells) of one observation, normalised
    centred: Array  # (..., B, cells) the group's indicator, less its mean in the stratum
    masses: Array  # (..., B, values)
    scored: Scored
    sums: Array  # (..., B, cells) of the scores


class Details(NamedTuple):
    n_clusters: Array  # (2, B) those in use that hold each group
    n_left_out: Array  # (B,) observations in strata that lack a group
    direct: Array | None  # (n, B) the gradient, were the ranks fixed; dropped once it is used
    df: Array | None = None
    pvalue: Array | None = None
    log_pvalue: Array | None = None
    common_pvalue: Array | None = (
        None  # with one spread for both groups; NaN if that changes little
    )


class ProbabilisticIndex(TwoGroups):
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
        data = arrange(
            backend, sample._replace(nesting=Nesting(cells, ()), covariates=None), Ranks()
        )
        squares = data.counts
        if sample.weight is not None or sample.sampling_weight is not None:
            counts, weight = row_weights(backend, sample)
            squares = backend.segment_sum(counts * weight * weight, cells)
        model = Model(data, clusters, strata, None, squares)
        sizes = model.by_cluster(backend, _by_block(data.sizes))
        weights = (
            ratio(backend.xp, 1.0, sizes) if self.equal_clusters else backend.as_real(sizes > 0)
        )
        return model._replace(weights=weights)

    def components(
        self, backend: Backend, model: Model, valid: Array, *, influence: bool, diagnostics: bool
    ) -> list[Component]:
        xp, counts = backend.xp, backend.as_integer(model.data.counts)
        estimate, terms, gradient = differentiated(
            backend,
            lambda backend, multiplicity: evaluate(backend, model, multiplicity),
            lambda estimate, terms: written_out_gradient(backend, model, estimate, terms),
            backend.full((valid.shape[0], model.weights.shape[-1]), 1.0),
            influence=influence,
        )
        parts = _information(model, terms.weights, terms.centred)
        information = model.by_cluster(backend, _by_block(parts))

        def count(per_cluster: Array) -> Array:
            return backend.as_integer(xp.count_nonzero(per_cluster, axis=-1))

        holding = [count(model.by_cluster(backend, group)) for group in _by_group(parts)]
        left_out = xp.where((parts == 0) & (terms.weights * model.data.masses > 0), counts, 0)
        direct = terms.weights * terms.centred * terms.sums - (estimate[:, None] - 0.5) * parts
        direct = ratio(xp, model.by_cluster(backend, _by_block(direct)), total(xp, parts))
        details = Details(xp.stack(holding), xp.sum(left_out, axis=-1), direct.T)
        n_obs = xp.sum(xp.where(parts > 0, counts, 0), axis=-1)
        return [Component(estimate, n_obs, count(information), information, gradient, details)]

    def evaluate(self, backend: Backend, model: Model, multiplicity: Array) -> Array:
        return evaluate(backend, model, multiplicity)[0][None, ...]

    def with_interval(
        self,
        backend: Backend,
        model: Model,
        fit: Fit,
        jackknife: Jackknife | None,
        interval: Interval,
    ) -> Fit:
        xp, level, details = backend.xp, interval.confidence_level, fit.details
        leverage, df = _leverage_and_df(backend, model)
        fewest = backend.as_real(xp.min(details.n_clusters, axis=-2))
        error = xp.where(fewest > 1, standard_error(backend, leverage, fit, jackknife), xp.nan)
        if jackknife is not None and jackknife.in_use.shape[-1] < model.weights.shape[-1]:
            df = xp.clip(df, max=jackknife.in_use.shape[-1] - 1.0)
        df = xp.where(xp.isnan(error), xp.nan, df)
        # Fisher's scale for 2 p - 1 is half the logit of p.
        effect = 2 * fit.estimate - 1
        low, high, if_unanimous = fisher_t_test(backend, effect, 2 * error, df, fewest, level)
        # The test is that of the mean ranks, which `design.cluster_trial` plans for. Its own error
        # is too small if the groups differ in spread, so it takes the larger of the two.
        pooled = error_from_gradient(backend, leverage, details.direct.mT)
        log_pvalue = t_test(backend, effect, 2 * xp.maximum(error, pooled), df, level).log_pvalue
        log_pvalue = xp.where(pooled > rounding_margin(backend), log_pvalue, if_unanimous)
        pvalue = xp.exp(log_pvalue)
        common = _common_error(backend, model, leverage, details.direct.mT)
        common_df = xp.maximum(df, backend.as_real(fit.n_clusters) - 2)
        common_pvalue = xp.exp(t_test(backend, effect, 2 * common, common_df, level).log_pvalue)
        differs = common > _MUCH_LARGER * xp.maximum(error, pooled)
        details = details._replace(common_pvalue=xp.where(differs, common_pvalue, xp.nan))
        # The limit that is nearer to no effect stops there, if it would contradict the test.
        rejected, nearer = pvalue < 1 - level, xp.where(effect > 0, low, -high)
        nearer = xp.where(
            rejected, xp.clip(nearer, min=rounding_margin(backend)), xp.clip(nearer, max=0.0)
        )
        return fit._replace(
            standard_error=error,
            low=(xp.where(effect > 0, nearer, low) + 1) / 2,
            high=(xp.where(effect > 0, high, -nearer) + 1) / 2,
            details=details._replace(direct=None, df=df, pvalue=pvalue, log_pvalue=log_pvalue),
            influence=None,
            share=None,
        )


def evaluate(backend: Backend, model: Model, multiplicity: Array) -> tuple[Array, Terms]:
    """Compute the index, ``(..., B)``, with each cluster counted `multiplicity` times."""
    xp, data = backend.xp, model.data
    weights, centred = _cell_weights(backend, model, multiplicity)
    masses = data.layout.by_value(backend, weights, "weight")
    scored = data.score.at(backend, masses)
    sums = data.layout.by_unit(backend, scored.scores, "weight")
    information = xp.sum(_information(model, weights, centred), axis=-1)
    slope = ratio(xp, backend.sum_of_products(weights * centred, sums), information)
    # Rounding must not take the index beyond 0 or 1.
    slope = slope + backend.stop_gradient(xp.clip(slope, -0.5, 0.5) - slope)
    estimate = xp.where(information > 0, 0.5 + slope, xp.nan)
    return estimate, Terms(weights, centred, masses, scored, sums)


def written_out_gradient(backend: Backend, model: Model, estimate: Array, terms: Terms) -> Array:
    """A cluster's weight acts through its own scores, all the others, and the denominator."""
    xp, data, (weights, centred, masses, scored, sums) = backend.xp, model.data, terms
    cotangent = data.layout.by_value(backend, weights * centred, "weight")
    indirect = data.score.negative_vjp(backend, scored, masses, cotangent)
    information = _information(model, weights, centred)
    net = weights * (centred * sums - data.layout.by_unit(backend, indirect, "weight"))
    net = net - (estimate[..., None] - 0.5) * information
    # The weights are normalised, so more of one cluster is less of all.
    net = net - weights * data.masses * total(xp, net)
    return ratio(xp, model.by_cluster(backend, _by_block(net)), total(xp, information))


def _cell_weights(backend: Backend, model: Model, multiplicity: Array) -> tuple[Array, Array]:
    """Return the first two fields of `Terms`."""
    xp, weights = backend.xp, model.to_blocks(backend, model.weights * multiplicity)
    weights = weights * ratio(xp, 1.0, total(xp, weights * _by_block(model.data.masses)))
    reference, other = (
        model.stratum_totals(backend, weights * group) for group in _by_group(model.data.masses)
    )
    shares = (ratio(xp, part, reference + other) for part in (-other, reference))
    centred = [xp.broadcast_to(part, weights.shape) for part in shares]
    return xp.concat([weights, weights], axis=-1), xp.concat(centred, axis=-1)


def _information(model: Model, weights: Array, centred: Array) -> Array:
    return weights * model.data.masses * centred * centred


def _leverage_and_df(backend: Backend, model: Model) -> tuple[Leverage, Array]:
    xp = backend.xp
    weights, centred = _cell_weights(backend, model, backend.full((1, 1), 1.0))
    masses = weights * model.data.masses
    in_stratum = model.stratum_totals(backend, _by_block(masses))
    imbalance = ratio(xp, _by_block(masses * centred), xp.sqrt(in_stratum))
    per_block = (
        _by_block(_information(model, weights, centred)),
        imbalance * imbalance,
        _by_block(model.squares * (weights * centred) ** 2),
    )
    leverage = Leverage(*(model.by_cluster(backend, field) for field in per_block))
    on_slope = ratio(xp, leverage.information, xp.sqrt(total(xp, leverage.information)))

    def coupling(factors: Array) -> Array:
        """Two clusters are coupled by the slope and by each stratum. Terms in two are left out."""
        slope = factors * on_slope * on_slope
        mixed = model.to_blocks(backend, factors * on_slope) * imbalance
        stratum = model.to_blocks(backend, factors) * imbalance * imbalance
        mixed, stratum = (
            backend.sum_of_products(part, model.stratum_totals(backend, part) - part)
            for part in (mixed, stratum)
        )
        return backend.sum_of_products(slope, total(xp, slope) - slope) + 2 * mixed + stratum

    return leverage, degrees_of_freedom(xp, leverage, coupling)


def _common_error(backend: Backend, model: Model, leverage: Leverage, direct: Array) -> Array:
    """Find the standard error if the groups have one spread, as they do if they are alike.

    The usual one takes most from the smaller group. Here each cluster counts by its size alone.
    """
    xp, weights = backend.xp, _cell_weights(backend, model, backend.full((1, 1), 1.0))[0]
    masses = model.by_cluster(backend, _by_block(weights * model.data.masses))
    factors = ratio(xp, masses, leverage.information)
    factors = factors * ratio(xp, total(xp, leverage.noise), total(xp, factors * leverage.noise))
    return error_from_gradient(backend, leverage, direct * xp.sqrt(factors))


def _by_group(per_cell: Array) -> tuple[Array, Array]:
    blocks = per_cell.shape[-1] // 2
    return per_cell[..., :blocks], per_cell[..., blocks:]


def _by_block(per_cell: Array) -> Array:
    reference, other = _by_group(per_cell)
    return reference + other
