"""The sample of stored outcomes, and the dense sample of each part."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend
from rankicc_xp._checks.rounding import constant_but_for_rounding
from rankicc_xp._core.sample import Sample
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inputs.assembly import build_sample, repeat_rows
from rankicc_xp._inputs.columns import Column, Columns
from rankicc_xp._inputs.decoding import Argument, decode
from rankicc_xp._inputs.gaps import occurring
from rankicc_xp._inputs.parts.sources import Stored
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class _Recipe(NamedTuple):
    """All that a part needs besides its values. It may travel to a worker."""

    columns: Columns  # without the outcome
    nan_policy: str
    options: dict[str, bool]  # of `build_sample`
    single_rows: str | None = None  # what the rows are repeated for
    drops_rounding: bool = False


@dataclass(frozen=True, eq=False)
class StoredOutcomes:
    """An `InParts`."""

    source: Stored
    recipe: _Recipe
    shape: tuple[int, int]

    def map_parts(
        self, backend: Backend, function: Callable[..., Any], sample: Sample, schedule: Schedule
    ) -> list[Any]:
        source, progress = self.source, schedule.progress
        own = Schedule(schedule.batch, 1) if source.parallel else schedule
        job = function, self.recipe, sample._replace(outcomes=None), own._replace(progress=False)
        if backend == HOST or not source.parallel:
            return source.map(partial(_compute, backend, job), self.shape[1], progress)
        from rankicc_xp._execution.devices import DeviceJob

        found = source.map(DeviceJob(_compute, backend, job), self.shape[1], progress)
        return [map_arrays(backend.from_host, part) for part in found]

    def repeated(self, backend: Backend, sample: Sample, purpose: str) -> Sample:
        """Do `repeat_rows` for what the outcomes share now, and for each part when it is read."""
        shared = sample._replace(outcomes=backend.from_host(np.zeros((1, self.shape[1]), np.int8)))
        shared = repeat_rows(backend, self.recipe.columns, shared, purpose)
        recipe, n_rows = self.recipe._replace(single_rows=purpose), shared.outcomes.shape[-1]
        return shared._replace(outcomes=replace(self, recipe=recipe, shape=(self.shape[0], n_rows)))


def build_any_sample(
    backend: Backend, columns: Columns, nan_policy: Any, **options: bool
) -> Sample:
    """Do `build_sample`, but leave stored outcomes where they are."""
    source = columns.outcome.values
    if not isinstance(source, Stored):
        return build_sample(backend, columns, nan_policy, **options)
    if backend.is_traced(columns.vectors):
        raise TypeError(f"x is {source.kind}, which cannot go with traced arrays.")
    occurs = occurring(backend, columns)
    everywhere, invalid = np.zeros(len(occurs), bool), np.zeros(source.n_outcomes, bool)
    if nan_policy in ("omit", "propagate"):  # Otherwise the part that has a gap raises the error.
        everywhere, invalid = source.gaps(occurs)
    # One outcome stands for them all while the other columns are checked and coded.
    stand_in = Column(np.zeros(len(occurs)), everywhere if everywhere.any() else None)
    bare: dict[str, Any] = {"outcome_names": None, "coordinates": (), "spell": None, "label": None}
    columns = columns._replace(outcome=stand_in, axis=0, **bare)
    sample = build_sample(backend, columns, nan_policy, **options)
    sound = backend.from_host(~invalid | (nan_policy == "omit"))
    shape = source.n_outcomes, sample.outcomes.shape[-1]
    outcomes = StoredOutcomes(source, _Recipe(columns, nan_policy, options), shape)
    return sample._replace(
        outcomes=outcomes, valid=backend.run(_valid, sample.valid, sound, 0, shape[0])
    )


def without_rounding(sample: Sample) -> Sample:
    """Have each part make constant those of its outcomes that vary only by rounding error."""
    if not isinstance(stored := sample.outcomes, StoredOutcomes):
        return sample
    recipe = stored.recipe._replace(drops_rounding=True)
    return sample._replace(outcomes=replace(stored, recipe=recipe))


def _made_constant(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values
    known = np.ma.filled(values, np.nan)
    if len(found := constant_but_for_rounding(known)):
        values = values.copy()
        np.ma.getdata(values)[found] = 0 * known[found]  # Gaps stay gaps.
    return values


def _compute(
    backend: Backend,
    job: tuple[Callable[..., Any], _Recipe, Sample, Schedule],
    part: tuple[int, np.ndarray],
) -> Any:
    (function, recipe, whole, schedule), (start, values) = job, part
    values = _made_constant(values) if recipe.drops_rounding else values
    outcome, size = decode(values, Argument("x", "outcome")), len(values)
    columns = recipe.columns._replace(
        outcome=Column(outcome.values, outcome.missing), axis=1, has_scale=outcome.has_scale
    )
    try:
        own = build_sample(backend, columns, recipe.nan_policy, **recipe.options)
    except ValueError as error:
        raise ValueError(f"In outcomes {start:,} to {start + size - 1:,}: {error}") from None
    if recipe.single_rows is not None:
        own = repeat_rows(backend, columns, own, recipe.single_rows)
    sample = whole._replace(
        outcomes=own.outcomes,
        present=own.present,
        paired=map_arrays(lambda y: backend.xp.broadcast_to(y, own.outcomes.shape), whole.paired),
        valid=backend.run(_valid, own.valid, whole.valid, backend.offset(start), size),
        keep_residuals=False,  # They would be as large as the dense array.
        n_in_call=whole.n_in_call or whole.valid.shape[0],
        sets=None if whole.sets is None else whole.sets[start : start + size, :],
    )
    return function(backend, sample=sample, schedule=schedule)


def _valid(backend: Backend, own: Array, of_all: Array, start: int, size: int) -> Array:
    return own & backend.window(of_all, start, size)
