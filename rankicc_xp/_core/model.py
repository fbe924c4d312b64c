"""Sorted data with their levels, and the estimate of each level at any multiplicities."""

from typing import NamedTuple

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._backends.partitioned import PartitionedBackend
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.estimator import evaluate
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.partitioned import Unsorted
from rankicc_xp._core.sample import Arranged, Sample, Scoring, arrange
from rankicc_xp._core.slices import streamed
from rankicc_xp._core.weights import Weighting, build_levels, final_weights
from rankicc_xp._execution.schedule import Block, Footprint
from rankicc_xp._typing import Array

# Scratch of one evaluation for each row and each unit, measured and rounded up.
BYTES_PER_ENTRY = 64


class Model(NamedTuple):
    """Sorted data with all that is the same in every replicate."""

    data: Arranged
    levels: tuple[Level, ...]  # outermost first
    weighting: Weighting
    n_outcomes: int
    fitting: int = 0  # the `fitting_bytes` of its covariates

    @property
    def n_outermost(self) -> int:
        return self.data.parents[-1].size if self.data.parents else self.data.sizes.shape[-1]

    @property
    def footprint(self) -> Footprint:
        """The scratch of the core for one replicate."""
        entries = self.data.layout.cost + self.data.sizes.shape[-1]
        return Footprint((BYTES_PER_ENTRY + self.fitting) * self.n_outcomes * entries)

    def ones(self, backend: Backend) -> Array:
        """Return the ``(B, n)`` multiplicities of the data as they are."""
        return backend.full((self.n_outcomes, self.n_outermost), 1.0)


def fitting_bytes(n_covariates: int) -> int:
    """Count the scratch for each row of a fit, measured and rounded up."""
    return 384 + 56 * n_covariates


def fitting_bytes_of(sample: Sample) -> int:
    return 0 if sample.covariates is None else fitting_bytes(sample.covariates.design.shape[0])


def build_model(
    backend: Backend, sample: Sample, scoring: Scoring, weighting: Weighting, tabulate: bool = True
) -> Model:
    if sample.weight is not None or sample.sampling_weight is not None:
        backend = backend.reproducible()  # Sums of whole numbers are exact in any order.
    data = arrange_anywhere(backend, sample, scoring, tabulate=tabulate)
    levels = build_levels(backend, data, weighting)
    return Model(data, levels, weighting, sample.outcomes.shape[0], fitting_bytes_of(sample))


def arrange_anywhere(
    backend: Backend, sample: Sample, scoring: Scoring, *, tabulate: bool = True
) -> Arranged:
    """Do `arrange`, also for rows that stay on Dask's workers or are streamed through a GPU."""
    if isinstance(sample.outcomes, Unsorted):
        return sample.outcomes.arrange(sample)
    if isinstance(backend, PartitionedBackend):
        return streamed(backend, arrange(HOST, sample, scoring, tabulate=tabulate))
    return arrange(backend, sample, scoring, tabulate=tabulate)


def warm_started(backend: Backend, model: Model) -> Model:
    """Let each later fit of the covariates start from that of the data as they are."""
    data, xp = model.data, backend.xp
    weights = model.levels[-1].weights
    weights = ratio(xp, weights, total(xp, weights * data.masses))
    score = data.score.started(backend, data.layout.by_value(backend, weights, "weight"))
    return model._replace(data=data._replace(score=score))


def estimate_levels(backend: Backend, model: Model, multiplicity: Array) -> Block:
    """Evaluate ``(replicates, 1 or B, n)`` multiplicities: ``(levels, B, replicates)``.

    The second array says where iterative weights converged, and is None for fixed ones.
    """
    xp = backend.xp
    multiplicity = backend.as_real(multiplicity)
    if model.weighting.iterative:  # Each outcome has its own weights.
        size, _, n = multiplicity.shape
        multiplicity = xp.broadcast_to(multiplicity, (size, model.n_outcomes, n))
    estimates, converged = [], []
    for level in model.levels:
        level, found = final_weights(backend, model.data, level, model.weighting, multiplicity)
        estimates.append(evaluate(backend, model.data, level, multiplicity).estimate.T)
        converged.append(found.T)
    return xp.stack(estimates), xp.stack(converged) if model.weighting.iterative else None
