"""The jackknife: which outermost units to delete together, and the estimates without them."""

from functools import partial

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.codes import scrambled
from rankicc_xp._core.draws import Deleted
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import Model
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inference.fit import Fit, unit_weights
from rankicc_xp._inference.jackknife_interval import jackknife_interval
from rankicc_xp._inference.quantiles import t_quantile
from rankicc_xp._inference.replicates import replicate
from rankicc_xp._typing import Array

# With more outermost units than this, they are deleted in this many groups.
MOST_GROUPS = 200


def with_jackknife(
    backend: Backend,
    model: Model,
    levels: list[Level],
    fit: Fit,
    confidence_level: float,
    n_outcomes: int,
    schedule: Schedule,
) -> Fit:
    """Add the interval and its fields to `fit`. `levels` hold the final weights."""
    xp, data = backend.xp, model.data
    in_use = [unit_weights(backend, data, level, len(levels)) > 0 for level in model.levels]
    groups = _deal(backend, xp.any(xp.stack(in_use), axis=0))
    deleted, _ = replicate(backend, model, Deleted(groups.ids), groups.size, n_outcomes, schedule)

    fields = [
        jackknife_interval(
            xp,
            fit.estimate[index, :],
            deleted[index, ...],
            backend.segment_sum(backend.as_real(in_use[index]), groups) > 0,
            unit_weights(backend, data, level, level.depth),
            level.children,
            partial(t_quantile, backend, confidence_level, MOST_GROUPS),
        )
        for index, level in enumerate(levels)
    ]
    corrected, error, low, high = (xp.stack(field) for field in zip(*fields, strict=True))
    return fit._replace(bias_corrected=corrected, standard_error=error, low=low, high=high)


def _deal(backend: Backend, in_use: Array) -> Segments:
    """Deal the ``(B, n)`` units in use into groups of nearly equal size.

    They are shuffled first, in one fixed way. Labels often follow a site or the outcome, and
    groups that took one unit from each stretch of them would be more alike than chance makes them.
    """
    xp, size = backend.xp, min(in_use.shape[-1], MOST_GROUPS)
    keys = scrambled(backend, xp.cumulative_sum(xp.astype(in_use, xp.int32), axis=-1))
    order = xp.argsort(xp.where(in_use, keys, 2**31 - 1), axis=-1, stable=True)
    return Segments(backend.as_integer(xp.argsort(order, axis=-1)) % size, size)
