"""The work behind `rank_icc`: blocks of outcomes, each sorted, fitted and given its interval."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.model import build_model, fitting_bytes
from rankicc_xp._core.sample import Sample, outcome_block
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Footprint, Schedule, run_blocks
from rankicc_xp._inference.fit import Fit, fit_levels, settled_levels
from rankicc_xp._inference.intervals import fisher_limits, wald_limits
from rankicc_xp._inference.jackknife import with_jackknife
from rankicc_xp._inference.sparse_interval import widened_where_sparse

# Scratch for each row of an outcome, from the sort to the gradient, measured and rounded up.
_BYTES_PER_ROW = 128


class Interval(NamedTuple):
    kind: str | None
    confidence_level: float


class _Job(NamedTuple):
    sample: Sample
    weighting: Weighting
    interval: Interval
    workers: int | None  # for the jackknife within a block
    influences: bool


def outcome_footprint(sample: Sample) -> Footprint:
    fitting = 0 if sample.covariates is None else fitting_bytes(sample.covariates.design.shape[0])
    return Footprint((_BYTES_PER_ROW + fitting) * sample.outcomes.shape[-1])


def analyse(
    backend: Backend,
    sample: Sample,
    weighting: Weighting,
    interval: Interval,
    schedule: Schedule,
    *,
    influences: bool = False,
) -> Fit:
    """Fit each outcome. With `influences`, keep what a comparison needs, `Sparsity` included."""
    n_outcomes, footprint = sample.outcomes.shape[0], outcome_footprint(sample)
    one_block = n_outcomes <= footprint.size_within(backend.memory_budget())
    job = _Job(sample, weighting, interval, schedule.workers if one_block else 1, influences)
    return Fit(*run_blocks(backend, _analyse_block, job, n_outcomes, footprint, schedule))


def _analyse_block(backend: Backend, job: _Job, start: int, size: int) -> Fit:
    sample, (kind, confidence_level) = outcome_block(backend, job.sample, start, size), job.interval
    model = build_model(backend, sample, job.weighting)
    settled = settled_levels(backend, model)
    gradient, sparsity = kind in ("wald", "fisher"), job.influences or kind not in ("auto", None)
    fit = fit_levels(
        backend,
        model,
        settled,
        sample.valid,
        gradient=gradient,
        sparsity=sparsity,
        influences=job.influences,
    )
    if kind is None:
        return fit
    if kind in ("jackknife", "auto"):
        levels, n_outcomes = [level for level, _ in settled], job.sample.outcomes.shape[0]
        schedule = Schedule(workers=job.workers)
        fit = with_jackknife(backend, model, levels, fit, confidence_level, n_outcomes, schedule)
        if kind == "auto":
            fit = widened_where_sparse(backend, model, levels, fit, confidence_level)
        return fit
    limits = wald_limits if kind == "wald" else fisher_limits
    low, high = limits(backend.xp, fit.estimate, fit.standard_error, confidence_level)
    return fit._replace(low=low, high=high)
