"""The arguments of any public function become one validated request, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._core import draws
from rankicc_xp._core.design import Design
from rankicc_xp._core.sample import Sample
from rankicc_xp._core.weights import Weighting
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inference.bootstrap import bootstrap
from rankicc_xp._inference.resampling import Resamples, progress_of_all
from rankicc_xp._inference.statistic import Interval, Statistic
from rankicc_xp._inputs import options
from rankicc_xp._inputs.arguments import Arguments, Computing, Resampling
from rankicc_xp._inputs.assembly import count_labels, repeat_rows, with_covariates
from rankicc_xp._inputs.columns import Column, Columns, read_columns
from rankicc_xp._inputs.crossing import as_one_grouping, cluster_columns
from rankicc_xp._inputs.design import with_design, within_strata
from rankicc_xp._inputs.device_memory import fits, may_stream, streaming_through
from rankicc_xp._inputs.frequency import warn_if_survey_weights
from rankicc_xp._inputs.function import BOOTSTRAP_INTERVALS, Function
from rankicc_xp._inputs.on_workers import Sorter, leave_on_workers
from rankicc_xp._inputs.outcomes import refuse_stored
from rankicc_xp._inputs.parts.sample import StoredOutcomes, build_any_sample
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._inputs.placement import choose_backend, columns_on_host, move_sample
from rankicc_xp._inputs.resampling import (
    read_bounds,
    read_count,
    read_multiplicities,
    within_bounds,
)
from rankicc_xp._inputs.suspect import check_columns
from rankicc_xp._messages import Given, Option, refusal
from rankicc_xp._trees import map_arrays


@dataclass(frozen=True)
class Request:
    """As a context, it releases what the work has left on Dask's workers."""

    function: Function
    backend: Backend
    columns: Columns
    sample: Sample
    weighting: Weighting
    interval: Interval
    schedule: Schedule
    terms: tuple[str, ...] = ()  # the columns of the covariates' design
    label_counts: Any = None  # as `count_labels` gives them
    sorter: Sorter | None = None  # of rows that stay on Dask's workers
    n_resamples: int = 0
    seed: Any = None
    multiplicities: draws.Given | None = None

    @property
    def bootstraps(self) -> bool:
        return self.interval.kind in BOOTSTRAP_INTERVALS

    @property
    def permutes(self) -> bool:
        return self.n_resamples > 0 and not self.bootstraps

    def bootstrap(self, statistic: Statistic, design: Design | None = None) -> Resamples:
        """Resample the outermost clusters: within the strata of `design`, or the sample's own."""
        job = self.sample, self.multiplicities or self.seed, self.n_resamples, self.interval
        return bootstrap(self.backend, statistic, *job, self.schedule, design=design)

    def bootstrap_each(
        self,
        jobs: Sequence[tuple[Statistic, Sample]],
        design: Design | None = None,
        *,
        keep_influence: bool,
    ) -> list[Resamples]:
        """Resample several samples of the same outermost clusters, all with the same draws."""
        on, drawing = self.backend, (self.seed, self.n_resamples, self.interval)
        # An outcome that counted as the call's only one might be resampled as merged patterns.
        n_in_call = sum(sample.outcomes.shape[0] for _, sample in jobs)
        draw = partial(bootstrap, on, design=design, keep_influence=keep_influence)
        with progress_of_all(on, jobs, self.n_resamples, self.schedule) as schedule:
            return [
                draw(statistic, sample._replace(n_in_call=n_in_call), *drawing, schedule)
                for statistic, sample in jobs
            ]

    def with_single_rows(self, purpose: str) -> Self:
        """Spell out the frequencies, for work that moves single observations."""
        if isinstance(stored := self.sample.outcomes, StoredOutcomes):
            return replace(self, sample=stored.repeated(self.backend, self.sample, purpose))
        return replace(self, sample=repeat_rows(self.backend, self.columns, self.sample, purpose))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self.sorter is not None:
            self.sorter.close()


def read_request(
    given: Arguments,
    computing: Computing,
    interval: Interval,
    resampling: Resampling | None = None,
    *,
    function: Function,
    padded: bool = True,
) -> Request:
    """Check all that a public function was given, the cheap things first.

    Unless `padded`, every unit of the nesting is a real one.
    """
    with function.advising():
        return _read(function, given, computing, interval, resampling, padded)


def _read(
    function: Function,
    given: Arguments,
    computing: Computing,
    interval: Interval,
    resampling: Resampling | None,
    padded: bool,
) -> Request:
    options.check_choice("nan_policy", given.nan_policy, function.nan_policy)
    options.check_progress(computing.progress, resamples=resampling is not None)
    if resampling is not None and resampling.batch is not None:
        computing = computing._replace(batch=resampling.batch)
    if function.one_grouping:
        given = given._replace(clusters=cluster_columns(given.clusters[0], given.data))
    held = leave_on_workers(given, computing, resampling, function)
    columns = read_columns(given, any_order=not resampling) if held is None else held.columns
    columns = as_one_grouping(columns) if function.one_grouping else columns
    if columns.vectors["strata"] and columns.vectors["covariates"] and not function.models_strata:
        raise ValueError(
            Given("strata") + " and " + Given("covariates") + " cannot both be given. Pass the "
            "strata among the covariates, as text or categories."
        )
    weighting = options.read_weighting(
        function, columns.weighting, len(columns.labels), given.tol, given.max_iter
    )
    for argument in ("sampling_weights", "sampling_strata"):
        if weighting.iterative and columns.vectors[argument]:
            raise _not_for_surveys(weighting.iterative, argument)
    arrays = _arrays(columns, resampling)
    backend = held.backend if held else choose_backend(arrays, computing.backend, computing.device)
    schedule = options.read_schedule(computing)
    if columns.paired is not None:
        refuse_stored(columns.paired.decoded.values, function.name, "y")
    if not function.in_parts:
        refuse_stored(columns.outcome.values, function.name)
    elif isinstance(stored := columns.outcome.values, Stored):
        columns = columns._replace(outcome=Column(replace(stored, schedule=schedule), None))
    count, seed, multiplicities = 0, None, None
    if resampling and resampling.multiplicities is None:
        count = read_count(backend, columns, resampling.n_resamples, kept=resampling.kept)
        seed = options.read_seed(backend, resampling.rng)

    bounds = read_bounds(backend, columns, resampling)
    large = may_stream(backend, columns, function, resampling)
    here = HOST if large else builder(backend, columns)
    columns = columns if here == backend else columns_on_host(columns)
    if held is None:
        # Padding spares JAX a new program for each number of clusters, but slows a jackknife.
        deletes = interval.uses_jackknife and not backend.is_traced(columns.labels)
        bounded = bounds is not None and backend.is_traced(columns.labels)
        padded = bounded or (padded and not (resampling or deletes))
        padded = padded and not columns.vectors["sampling_strata"]
        columns = within_strata(here, columns, given.nan_policy)
        sample = build_any_sample(
            here,
            columns,
            given.nan_policy,
            ranked=function.ranked,
            differentiable=function.differentiable,
            padded=padded,
        )
        if not function.checks_itself:
            warn_if_survey_weights(here, columns, sample)
            columns = check_columns(backend, columns, crosses=function.one_grouping)
    else:  # An executor is then the very client that holds the rows.
        sample, schedule = held.sample, schedule._replace(executor=None)
    if bounds is not None:
        sample = within_bounds(here, sample, bounds)
    sample, terms = with_covariates(here, columns, with_design(here, columns, sample))
    label_counts = count_labels(here, columns, sample)
    if large and not fits(backend, sample, resampling):
        backend = streaming_through(backend, sample.nesting.units, schedule.executor)
    elif here != backend:
        sample = move_sample(backend, sample, ranked=function.ranked)
        label_counts = map_arrays(backend.from_host, label_counts)
    if resampling and resampling.multiplicities is not None:
        n_outermost = sample.nesting.n_outermost
        multiplicities = read_multiplicities(backend, resampling.multiplicities, n_outermost)
        count = read_count(backend, columns, multiplicities.multiplicities.shape[0])
    return Request(
        function,
        backend,
        columns,
        sample,
        weighting,
        interval,
        schedule,
        terms,
        label_counts,
        held and held.sorter,
        count,
        seed,
        multiplicities,
    )


def _not_for_surveys(weights: str, argument: str) -> ValueError:
    return refusal(
        Given("weights", weights),
        " does not go with ",
        Given(argument),
        ": it weights a cluster by its number of rows, which the sampling has changed. Pass ",
        Option("weights", "obs", text="weights='obs'"),
        " or 'clusters'.",
    )


def builder(backend: Backend, columns: Columns) -> Backend:
    """Choose where to build the sample. NumPy is done sooner than a program could be compiled."""
    dense = not isinstance(columns.outcome.values, Stored)
    return HOST if dense and backend.shares_host((columns.outcome, columns.vectors)) else backend


def _arrays(columns: Columns, resampling: Resampling | None) -> dict[str, Any]:
    """Name the arrays that have a say in the backend."""
    arrays = {"x": columns.outcome.values}
    for key, found in columns.vectors.items():
        indexed = key == "clusters" or len(found) > 1
        arrays |= {key + f"[{index}]" * indexed: one.values for index, one in enumerate(found)}
    return arrays | (resampling.arrays if resampling else {})
