"""Recognise survey weights that were passed as frequencies.

Many surveys publish whole-number weights. As frequencies they pair each row with its own copies,
which adds about 1 / (rows in a cluster) to the ICC and nothing to its standard error.
"""

import numpy as np

from rankicc_xp._backends import Backend
from rankicc_xp._core.sample import Sample
from rankicc_xp._inputs.columns import Columns
from rankicc_xp._inputs.parts.sample import StoredOutcomes
from rankicc_xp._messages import Given, Option
from rankicc_xp._typing import Array
from rankicc_xp._warning import Kind, warn

# Published tables often suppress counts below 10, so "large" starts well above that.
_LARGE = 20
# Fewer rows than this have no pattern to judge by.
_FEWEST_ROWS = 30


def warn_if_survey_weights(backend: Backend, columns: Columns, sample: Sample) -> None:
    """Warn of frequencies that are all large, on rows that do not form a table of counts."""
    given = columns.vectors["frequency"] and not columns.grouped
    if not given or isinstance(sample.outcomes, StoredOutcomes) or backend.is_traced(sample):
        return
    n_small = backend.run_uncompiled(_count_small, sample.frequency)
    if backend.is_traced(n_small) or backend.to_host(n_small) or not sample.outcomes.shape[0]:
        return
    if backend.is_traced(rows := backend.run_uncompiled(_first_outcome, sample)):
        return
    frequency, units, values, used = map(backend.to_host, rows)
    if np.count_nonzero(used) >= _FEWEST_ROWS and not _is_table(units[used], values[used]):
        warn(
            Kind.SURVEY_WEIGHTS,
            Given("frequency"),
            f" is at least {frequency[used].min():,.0f} in every row, and the rows do not look "
            "like a table of counts. If these are survey weights, use ",
            Option("sampling_weights"),
            " instead: as counts, they pair each row with its own copies, and the ICC is too high.",
        )


def _count_small(backend: Backend, frequency: Array) -> Array:
    return backend.xp.count_nonzero((frequency > 0) & (frequency < _LARGE))


def _first_outcome(backend: Backend, sample: Sample) -> tuple[Array, ...]:
    assert sample.frequency is not None
    used = sample.frequency > 0
    if sample.present is not None:
        used = used & sample.present[0, :]
    return sample.frequency, sample.nesting.units.ids, backend.as_real(sample.outcomes[0, :]), used


def _is_table(units: np.ndarray, values: np.ndarray) -> bool:
    """Say whether most units have every value of the outcome, each in equally many rows.

    A table whose counts are all large has few empty cells. A further column in it, such as sex,
    repeats every value equally often.
    """
    units, (distinct, codes) = units.astype(np.int64), np.unique(values, return_inverse=True)
    cells, rows = np.unique(units * len(distinct) + codes, return_counts=True)
    owners, sizes = cells // len(distinct), np.bincount(units)
    n_even = np.bincount(owners, rows * len(distinct) == sizes[owners])
    return bool(np.mean(n_even[sizes > 0] == len(distinct)) > 2 / 3)
