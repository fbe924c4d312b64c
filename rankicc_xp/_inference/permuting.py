"""The work behind `permutation_test`: each level's children change places within its parent."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.hierarchy import Level, build_level
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.model import Model, estimate_levels
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.exchanges import exchange_groups, units_of_members
from rankicc_xp._inference.fit import Fit
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.quantiles import by_rows, count_defined, count_where
from rankicc_xp._inference.resampling import fit_and_resample
from rankicc_xp._kernels.cpu.dealing import Shuffle, estimate_dealt, repays
from rankicc_xp._kernels.cpu.records import on_host, stratum_borders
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
        groups = backend.run(_groups, model)
        traced = backend.is_traced((model, seed))
        if traced or not repays(backend, model, count * sample.outcomes.shape[0]):
            footprint = Footprint(2 * model.footprint.each)
            plain = model, groups, backend.run(_places, groups), seed
            return run_blocks(backend, _block, plain, count, footprint, schedule)
        model, groups = on_host(backend, (model, groups))
        job = _Compiled.of(model, groups, sample.weight is not None, backend.host_seed(seed))
        footprint = Footprint(model.footprint.each // 2, one_core=True)
        if not backend.static_shapes:
            return run_blocks(backend, _compiled_block, job, count, footprint, schedule)
        null, _ = run_blocks(HOST, _compiled_block, job, count, footprint, schedule)
        return backend.from_host(null), None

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


def _groups(backend: Backend, model: Model) -> tuple[Array, ...]:
    return tuple(exchange_groups(backend, model.data, level) for level in model.levels)


def _places(backend: Backend, all_groups: tuple[Array, ...]) -> tuple[Array, ...]:
    """Find where each member stands once the members are in order of group."""
    argsort = partial(backend.xp.argsort, axis=-1, stable=True)
    return tuple(argsort(argsort(groups)) for groups in all_groups)


def _block(backend: Backend, job: tuple[Model, Any, Any, Any], start: int, size: int) -> Block:
    model, all_groups, all_places, seed = job
    keys = backend.draw_uniform(seed, start, size, model.data.layout.cost)
    ones, estimates = backend.full((size, 1, model.n_outermost), 1.0), []
    for level, groups, places in zip(model.levels, all_groups, all_places, strict=True):
        source = _shuffle_within(backend, groups, places, keys)
        units = backend.take(units_of_members(model.data, level.depth).ids, source)
        permuted = _permuted(backend, model, level, units, source)
        estimates.append(estimate_levels(backend, permuted, ones)[0])
    return backend.xp.concat(estimates), None


class _Compiled(NamedTuple):
    """A job for the compiled code, on the host."""

    model: Model
    shuffles: tuple[Shuffle, ...]
    units: tuple[np.ndarray, ...]  # of each level's members
    borders: np.ndarray
    weighted: bool  # by the caller
    seed: int

    @classmethod
    def of(
        cls, model: Model, groups: tuple[np.ndarray, ...], weighted: bool, seed: int
    ) -> "_Compiled":
        data = model.data
        assert isinstance(data.layout, Rows)
        assert isinstance(data.score, Ridits)
        units = (units_of_members(data, level.depth).ids.astype(np.int32) for level in model.levels)
        borders = stratum_borders(data.layout, data.score.strata)
        return cls(model, tuple(map(Shuffle.within, groups)), tuple(units), borders, weighted, seed)


def _compiled_block(backend: Backend, job: _Compiled, start: int, size: int) -> Block:
    model, estimates = job.model, []
    seeds = HOST.draw_uniform(job.seed, start, size, 1).view(np.uint64)[:, 0]
    for level, shuffle, units in zip(model.levels, job.shuffles, job.units, strict=True):
        source = None
        if level.depth == 0 and job.weighted:
            source = Segments(shuffle.of(seeds, np.arange(units.shape[-1])), units.shape[-1])
        permuted = _permuted(HOST, model, level, shuffle.of(seeds, units), source)
        estimates.append(estimate_dealt(permuted, job.borders, size).T)
    return backend.from_host(np.stack(estimates)), None


def _permuted(
    backend: Backend, model: Model, level: Level, units: Array, source: Segments | None
) -> Model:
    """Return a model of one level, whose members have new `units`: ``(permutations, B, members)``.

    `source` says whose place each member took, and is needed where rows have their own weights.
    """
    data, depth = model.data, level.depth
    rows, unit = data.layout, units_of_members(data, depth)._replace(ids=units)
    assert isinstance(rows, Rows)
    if depth > 0:
        data = data._replace(parents=(*data.parents[: depth - 1], unit, *data.parents[depth:]))
        level = build_level(backend, data, depth, model.weighting.equalised)
    elif rows.weight is None or source is None:
        data = data._replace(layout=rows._replace(units=unit))
    else:  # A row's own weight is part of the design, so it stays with its unit.
        data = data._replace(
            layout=rows._replace(units=unit, weight=backend.take(rows.weight, source))
        )
    return model._replace(data=data, levels=(level,))


def _shuffle_within(backend: Backend, groups: Array, places: Array, keys: Array) -> Segments:
    """Give each of the ``(B, length)`` entries a random partner from its own group, one to one.

    Entries of group -1 keep themselves. The result is ``(permutations, B, length)``.
    """
    xp, length = backend.xp, groups.shape[-1]
    shuffled = backend.sort_with_order(keys[:, None, :length])[1]
    regrouped = xp.argsort(backend.take(groups, Segments(shuffled, length)), axis=-1, stable=True)
    shuffled = backend.take(shuffled, Segments(regrouped, length))
    partners = backend.take(shuffled, Segments(places, length))
    return Segments(xp.where(groups < 0, backend.arange(length), partners), length)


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
