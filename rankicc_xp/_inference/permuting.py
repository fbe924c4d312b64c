"""The work behind `permutation_test`: each level's children change places within its parent."""

from collections.abc import Callable
from typing import Any

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.hierarchy import Level, build_level, sum_up
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.model import Model, estimate_levels
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Footprint, Schedule, run_blocks
from rankicc_xp._inference.fit import Fit
from rankicc_xp._inference.intervals import rounding_margin
from rankicc_xp._inference.quantiles import by_rows, count_defined, count_where
from rankicc_xp._inference.resampling import fit_and_resample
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
        footprint = Footprint(2 * model.footprint.each)
        return run_blocks(backend, _block, (model, seed), count, footprint, schedule)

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


def _block(backend: Backend, job: tuple[Model, Any], start: int, size: int) -> Block:
    model, seed = job
    keys = backend.draw_uniform(seed, start, size, model.data.layout.cost)
    ones = backend.full((size, 1, model.n_outermost), 1.0)
    permuted = (_permuted(backend, model, level, keys) for level in model.levels)
    return backend.xp.concat([estimate_levels(backend, m, ones)[0] for m in permuted]), None


def _permuted(backend: Backend, model: Model, level: Level, keys: Array) -> Model:
    """Return a model of one level, with a leading axis of permutations."""
    xp, data, depth = backend.xp, model.data, level.depth
    rows = data.layout
    assert isinstance(rows, Rows)
    unit = rows.units if depth == 0 else data.parents[depth - 1]
    sizes = rows.frequency if depth == 0 else sum_up(backend, data.sizes, data.parents[: depth - 1])

    # Only what the estimate uses takes part: no missing row, and no only child.
    moving = backend.take(level.children > 1, unit)
    moving = moving if sizes is None else moving & (sizes > 0)
    outermost = depth == len(data.parents)
    parent = xp.zeros_like(unit.ids) if outermost else backend.take(data.parents[depth].ids, unit)
    source = _shuffle_within(backend, xp.where(moving, parent, -1), keys)
    unit = Segments(backend.take(unit.ids, source), unit.size)

    if depth == 0:
        # A row's own weight is part of the design, so it stays with its unit.
        weight = None if rows.weight is None else backend.take(rows.weight, source)
        data = data._replace(layout=rows._replace(units=unit, weight=weight))
    else:
        data = data._replace(parents=(*data.parents[: depth - 1], unit, *data.parents[depth:]))
        level = build_level(backend, data, depth, model.weighting.equalised)
    return model._replace(data=data, levels=(level,))


def _shuffle_within(backend: Backend, groups: Array, keys: Array) -> Segments:
    """Give each of the ``(B, length)`` entries a random partner from its own group, one to one.

    Entries of group -1 keep themselves. The result is ``(permutations, B, length)``.
    """
    xp, length = backend.xp, groups.shape[-1]
    shuffled = backend.sort_with_order(keys[:, None, :length])[1]
    regrouped = xp.argsort(backend.take(groups, Segments(shuffled, length)), axis=-1, stable=True)
    shuffled = backend.take(shuffled, Segments(regrouped, length))
    places = xp.argsort(xp.argsort(groups, axis=-1, stable=True), axis=-1)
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
