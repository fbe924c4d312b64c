"""The work behind `compare`: each group's fit, and the influences that link the groups."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.estimator import Terms
from rankicc_xp._core.gradient import with_influence
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.model import build_model
from rankicc_xp._core.sample import Arranged, Sample, outcome_block
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Block, Schedule, run_blocks
from rankicc_xp._inference.differences import Differences, Profile, differences
from rankicc_xp._inference.estimating import Interval, analyse, outcome_footprint
from rankicc_xp._inference.fit import Fit, settled_levels, unit_weights
from rankicc_xp._inference.jackknife_interval import design_scale
from rankicc_xp._inference.sparsity import find_sparsity
from rankicc_xp._typing import Array


def run_comparison(
    backend: Backend,
    samples: Iterable[Sample],
    weighting: Weighting,
    interval: Interval,
    schedule: Schedule,
) -> tuple[Fit, Differences]:
    """Compare the samples for each outcome or, if there is only one, its outcomes."""
    fits, profiles = [], []
    for sample in samples:
        fits.append(
            analyse(backend, sample, weighting, interval, schedule)._replace(residuals=None)
        )
        job, n_outcomes = (sample, weighting), sample.outcomes.shape[0]
        fields = run_blocks(backend, _block, job, n_outcomes, outcome_footprint(sample), schedule)
        profiles.append([backend.to_host(field).astype(np.float64) for field in fields])
    fit = Fit(*backend.run(_side_by_side, fits))
    profile, n_sets = Profile(*_side_by_side(HOST, profiles)), n_outcomes if fits[1:] else 1
    return fit, differences(profile, n_sets, interval.confidence_level)


def _side_by_side(backend: Backend, groups: list[Any]) -> list[Array]:
    """Join each field's last axes, of outcomes, so that an outcome's groups are neighbours."""
    xp = backend.xp
    return [
        None
        if field[0] is None
        else xp.reshape(xp.stack(field, axis=-1), (*field[0].shape[:-1], -1))
        for field in zip(*groups, strict=True)
    ]


def _block(backend: Backend, job: tuple[Sample, Weighting], start: int, size: int) -> Block:
    """Return the fields of a `Profile`."""
    xp, sample = backend.xp, outcome_block(backend, job[0], start, size)
    model, levels = build_model(backend, sample, job[1]), []
    data, ones = model.data, model.ones(backend)
    for level, _ in settled_levels(backend, model):
        keep = partial(_estimate_and_few_events, backend, data, level)
        (estimate, few_events), influence = with_influence(backend, data, level, ones, keep)
        outermost = ones * unit_weights(backend, data, level, len(model.levels))
        share = ratio(xp, outermost, xp.sum(outermost, axis=-1, keepdims=True))
        own = unit_weights(backend, data, level, level.depth)
        scale = (ones[:, 0] * part[:, 0] for part in design_scale(xp, own, level.children)[:3])
        estimate = xp.where(sample.valid, estimate, xp.nan)
        levels.append((estimate, influence.T, share.T, *scale, few_events))
    return tuple(xp.stack(field) for field in zip(*levels, strict=True))


def _estimate_and_few_events(
    backend: Backend, data: Arranged, level: Level, terms: Terms
) -> tuple[Array, Array]:
    return terms.estimate, find_sparsity(backend, data, level, terms).few_events
