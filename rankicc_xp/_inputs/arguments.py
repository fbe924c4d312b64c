"""The arguments of a public function, as the caller gave them."""

from typing import Any, NamedTuple

from rankicc_xp._backends import computable


class Arguments(NamedTuple):
    """What the data are, in the order of `rank_icc`'s parameters."""

    x: Any
    clusters: tuple[Any, ...]
    data: Any = None
    weights: Any = "obs"
    frequency: Any = None
    sampling_weights: Any = None
    sampling_strata: Any = None
    strata: Any = None
    covariates: Any = None
    nan_policy: Any = "raise"
    axis: Any = 0
    tol: Any = 1e-5
    max_iter: Any = 100
    by: Any = None
    y: Any = None


class Computing(NamedTuple):
    """Where and how the work is done. It changes no result."""

    backend: Any = None
    device: Any = None
    workers: Any = None
    executor: Any = None
    batch: Any = None
    progress: Any = None


class Resampling(NamedTuple):
    n_resamples: Any
    rng: Any
    scheme: Any = "cluster"  # or "two-stage", or "permutation"
    multiplicities: Any = None
    n_clusters: Any = None
    kept: bool = True  # whether the result holds every outcome's resamples
    batch: Any = None  # as ``method=`` gives it

    @property
    def arrays(self) -> dict[str, Any]:
        """Those that may have a say in the backend."""
        return {"rng": self.rng, "multiplicities": computable(self.multiplicities)}
