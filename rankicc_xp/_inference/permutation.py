"""The work behind `permutation_test`: each level's children change places within its parent."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import Model, build_model, estimate_levels
from rankicc_xp._core.permutation import (
    Exchange,
    exchange_groups,
    plan_exchanges,
    shuffle_within,
    units_of_members,
)
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.fit import Fit
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.quantiles import by_rows, count_defined, count_where
from rankicc_xp._inference.resampling import fit_and_resample
from rankicc_xp._kernels import choose_permuter
from rankicc_xp._kernels.cpu.records import on_host
from rankicc_xp._typing import Array


def run_permutation_test(
    backend: Backend,
    sample: Sample,
    weighting: Weighting,
    seed: Any,
    count: int,
    alternative: str,
    schedule: Schedule,
    progress: bool | None,
) -> tuple[Fit, Array, Array]:
    """Return the fit, p-values and null distribution. No row may hold several observations."""

    def resample(model: Model, schedule: Schedule) -> Block:
        return permute(backend, model, seed, count, sample.outcomes.shape[0], schedule)

    fit, null, _ = fit_and_resample(
        backend,
        sample,
        weighting,
        resample,
        count,
        schedule,
        progress=progress,
        gradient=False,
        tabulate=False,
    )
    return fit, backend.run(_pvalues, fit.estimate, null, alternative), null


def permute(
    backend: Backend, model: Model, seed: Any, count: int, n_outcomes: int, schedule: Schedule
) -> Block:
    """Return what `estimate_levels` does, for the first `count` permutations."""
    exchanges = backend.run(plan_exchanges, model)
    if (permuter := choose_permuter(backend, exchanges, seed, count * n_outcomes)) is not None:
        return permuter.run(backend, count, schedule)
    job = exchanges, backend.run(_places, exchanges), seed
    return run_blocks(
        backend, _core_block, job, count, Footprint(2 * model.footprint.each), schedule
    )


def shares_left_free(backend: Backend, sample: Sample) -> list[float] | None:
    """For each level: of the members that could change unit, the share that the strata let.

    That is a matter of the design, so it is None only where the labels themselves are traced.
    """
    if sample.strata is None or backend.is_traced(sample.strata):
        return None
    present = None if backend.is_traced(sample.present) else sample.present
    nesting, strata, present = on_host(backend, (sample.nesting, sample.strata, present))
    present = None if present is None else present.any(axis=0, keepdims=True)
    outcomes = np.zeros((1, len(strata.ids)), np.int8)
    design = Sample(outcomes, present, None, None, None, nesting, True, strata)
    data, levels, _ = build_model(HOST, design, Weighting(), tabulate=False)

    def free(data: Arranged, level: Level) -> int:
        groups = exchange_groups(HOST, data, level)[0]
        units = units_of_members(data, level.depth).ids.ravel()[groups >= 0]
        groups = groups[groups >= 0]
        example = HOST.scatter(units, Segments(groups, groups.max(initial=0) + 1))
        return int(np.isin(groups, groups[units != example[groups]]).sum())

    counts = [(free(data, level), free(data._replace(score=Ridits()), level)) for level in levels]
    return [within / without if without else 1.0 for within, without in counts]


def _places(backend: Backend, exchanges: tuple[Exchange, ...]) -> tuple[Array, ...]:
    """Find where each member stands once the members are in order of group."""
    argsort = partial(backend.xp.argsort, axis=-1, stable=True)
    return tuple(argsort(argsort(exchange.groups)) for exchange in exchanges)


def _core_block(
    backend: Backend, job: tuple[tuple[Exchange, ...], Any, Any], start: int, size: int
) -> Block:
    exchanges, all_places, seed = job
    first, estimates = exchanges[0].model, []
    keys = backend.draw_uniform(seed, start, size, first.data.layout.cost)
    ones = backend.full((size, 1, first.n_outermost), 1.0)
    for exchange, places in zip(exchanges, all_places, strict=True):
        partners = shuffle_within(backend, exchange.groups, places, keys)
        permuted = exchange.permuted(backend, backend.take(exchange.units.ids, partners))
        estimates.append(estimate_levels(backend, permuted, ones)[0])
    return backend.xp.concat(estimates), None


def _pvalues(backend: Backend, estimate: Array, null: Array, alternative: str) -> Array:
    xp, margin = backend.xp, rounding_margin(backend)

    def summary(null: Array, estimate: Array) -> Block:
        observed, count = estimate[..., None], backend.as_real(count_defined(backend, null))

        def share(as_extreme: Callable[[Array], Array]) -> Array:
            # The data count as one of the permutations, which makes the test exact.
            return (1 + backend.as_real(count_where(backend, as_extreme, null))) / (1 + count)

        greater = share(lambda part: part >= observed - margin)
        less = share(lambda part: part <= observed + margin)
        two_sided = xp.clip(2 * xp.minimum(greater, less), max=1.0)
        pvalue = {"greater": greater, "less": less, "two-sided": two_sided}[alternative]
        return (xp.where(xp.isnan(observed), xp.nan, pvalue)[..., 0],)

    return by_rows(backend, summary, null, estimate)[0]
