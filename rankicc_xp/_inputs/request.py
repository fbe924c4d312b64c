"""The arguments of any public function become one validated request, in one call."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend
from rankicc_xp._backends.dask import DaskBackend
from rankicc_xp._core.draws import Resampled
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inference.estimating import Interval
from rankicc_xp._inference.two_stage import TwoStage
from rankicc_xp._inputs import options
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._inputs.assembly import build_sample, count_labels, repeat_rows, with_covariates
from rankicc_xp._inputs.columns import Columns, read_columns
from rankicc_xp._inputs.on_workers import Sorter, leave_on_workers
from rankicc_xp._inputs.placement import choose_backend
from rankicc_xp._inputs.resamples import check_scheme, read_count, read_multiplicities

_INTERVALS = ("wald", "fisher", "jackknife", "auto")
_BOOTSTRAP_INTERVALS = ("percentile", "normal", "basic", "bca")


class Request(NamedTuple):
    backend: Backend
    columns: Columns
    sample: Sample
    weighting: Weighting
    interval: Interval
    schedule: Schedule
    draws: Any = None  # a bootstrap's source of replicates, or the seed of permutations
    n_resamples: int = 0
    terms: tuple[str, ...] = ()  # the columns of the covariates' design
    label_counts: Any = None  # as `count_labels` gives them
    sorter: Sorter | None = None  # of rows that stay on Dask's workers

    def close(self) -> None:
        """Release what the work has left on Dask's workers."""
        if self.sorter is not None:
            self.sorter.close()


def read_request(function: str, given: Arguments, *, on_workers: bool = False) -> Request:
    """Check all that the public `function` was given, the cheap things first.

    With `on_workers`, the rows of a Dask frame may stay where they are. Close the request then.
    """
    resamples, n_groupings = function in ("bootstrap", "permutation_test"), len(given.clusters)
    kinds = _BOOTSTRAP_INTERVALS if resamples else _INTERVALS
    interval = options.read_interval(given.ci, kinds, given.confidence_level)
    options.check_choice("alternative", given.alternative, ("greater", "less", "two-sided"))
    options.check_progress(given.progress)
    check_scheme(given.scheme, n_groupings, given.ci, given.multiplicities)
    held = leave_on_workers(function, given, can=on_workers)
    columns = read_columns(given) if held is None else held.columns
    if columns.vectors["strata"] and columns.vectors["covariates"]:
        raise ValueError(
            "strata= and covariates= cannot both be given. Pass the strata among the covariates, "
            "as text or categories."
        )
    weighting = options.read_weighting(columns.weighting, n_groupings, given.tol, given.max_iter)
    if weighting.iterative and columns.vectors["sampling_weights"]:
        raise ValueError(
            f"weights={weighting.iterative!r} does not go with sampling_weights=: it weights a "
            "cluster by its number of rows, which the sampling has changed. Pass weights='obs' or "
            "'clusters'."
        )
    backend = choose_backend(_arrays(columns, given), given.backend, given.device)
    schedule = options.read_schedule(backend, given.batch, given.workers, given.executor)
    draws, count = None, 0
    if resamples and given.multiplicities is None:
        count = read_count(backend, columns, given.n_resamples)
        draws = options.read_seed(backend, given.rng)

    ranked, smoothing = function not in ("fisher_icc", "soft_rank_icc"), None
    if function == "soft_rank_icc":
        smoothing = options.read_smoothing(backend, given.smoothing, weighting)
    if held is None:
        # Padding spares JAX a new program for each number of clusters, but slows a jackknife.
        deletes = given.ci in ("jackknife", "auto") and not backend.is_traced(columns.labels)
        policy, padded = given.nan_policy, not (resamples or deletes or function == "compare")
        sample = build_sample(
            backend, columns, policy, ranked=ranked, padded=padded, smoothing=smoothing
        )
    else:  # An executor is then the very client that holds the rows.
        backend, sample, schedule = DaskBackend(), held.sample, schedule._replace(executor=None)
    # Each group of `by` has a design of its own.
    sample, terms = (
        (sample, ()) if columns.vectors["by"] else with_covariates(backend, columns, sample)
    )
    label_counts = count_labels(backend, columns, sample)
    if given.multiplicities is not None:
        draws = read_multiplicities(backend, given.multiplicities, sample.nesting.n_outermost)
        count = read_count(backend, columns, draws.multiplicities.shape[0])
    elif given.scheme == "two-stage":
        sample = repeat_rows(backend, columns, sample, "scheme='two-stage'")
        draws = TwoStage.of(backend, draws, sample.nesting.units)
    elif function == "permutation_test":
        sample = repeat_rows(backend, columns, sample, function)
    elif function == "bootstrap":
        draws = Resampled(draws, sample.nesting.n_outermost)
    return Request(
        backend,
        columns,
        sample,
        weighting,
        interval,
        schedule,
        draws,
        count,
        terms,
        label_counts,
        held and held.sorter,
    )


def _arrays(columns: Columns, given: Arguments) -> dict[str, Any]:
    """Name the arrays that have a say in the backend."""
    arrays = {"x": columns.outcome.values}
    for key, found in columns.vectors.items():
        indexed = key == "clusters" or len(found) > 1
        arrays |= {key + f"[{index}]" * indexed: one.values for index, one in enumerate(found)}
    return arrays | {"rng": given.rng, "multiplicities": given.multiplicities}
