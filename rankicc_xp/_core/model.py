"""Sorted data with their levels, and the estimate of each level at any multiplicities."""

from typing import NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._core.estimator import evaluate
from rankicc_xp._core.hierarchy import Level
from rankicc_xp._core.partitioned import Unsorted
from rankicc_xp._core.sample import Arranged, Sample, arrange
from rankicc_xp._core.scores import Deviations, Residuals
from rankicc_xp._core.weights import Weighting, build_levels, settle
from rankicc_xp._execution.schedule import Block, Footprint
from rankicc_xp._typing import Array

# Scratch of one evaluation for each row and each unit, measured and rounded up.
BYTES_PER_ENTRY = 64


class Model(NamedTuple):
    """Sorted data with all that is the same in every replicate."""

    data: Arranged
    levels: tuple[Level, ...]  # outermost first
    weighting: Weighting

    @property
    def n_outcomes(self) -> int:
        score = (
            self.data.score
        )  # Fisher's ICC leaves the rows unsorted, and shared by all outcomes.
        return (
            score.values.shape[0] if isinstance(score, Deviations) else self.data.layout.n_outcomes
        )

    @property
    def n_outermost(self) -> int:
        return self.data.parents[-1].size if self.data.parents else self.data.sizes.shape[-1]

    @property
    def footprint(self) -> Footprint:
        """The scratch of the core for one replicate."""
        entries = self.data.layout.cost + self.data.sizes.shape[-1]
        score = self.data.score
        fitting = fitting_bytes(score.design.shape[-2]) if isinstance(score, Residuals) else 0
        return Footprint((BYTES_PER_ENTRY + fitting) * self.n_outcomes * entries)

    def ones(self, backend: Backend) -> Array:
        """Return the ``(B, n)`` multiplicities of the data as they are."""
        return backend.full((self.n_outcomes, self.n_outermost), 1.0)


def fitting_bytes(n_covariates: int) -> int:
    """Count the scratch for each row of a fit, measured and rounded up."""
    return 384 + 56 * n_covariates


def build_model(
    backend: Backend, sample: Sample, weighting: Weighting, *, tabulate: bool = True
) -> Model:
    if isinstance(sample.outcomes, Unsorted):
        data = sample.outcomes.arrange()
    else:
        data = arrange(backend, sample, tabulate=tabulate)
    return Model(data, build_levels(backend, data, weighting), weighting)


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
        level, settled = settle(backend, model.data, level, model.weighting, multiplicity)
        estimates.append(evaluate(backend, model.data, level, multiplicity).estimate.T)
        converged.append(settled.T)
    return xp.stack(estimates), xp.stack(converged) if model.weighting.iterative else None
