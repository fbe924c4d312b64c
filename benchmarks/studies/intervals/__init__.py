"""The coverage and width of ``ci="auto"``, with sparse data and with gross errors."""

from functools import partial

from benchmarks.studies.intervals import tables
from benchmarks.studies.intervals.plans import PLANS
from benchmarks.studies.intervals.trials import run_cell
from benchmarks.studies.study import Study

STUDIES = {
    f"auto-{name}": Study(cells, partial(run_cell, seed=name), n_runs)
    for name, (cells, n_runs) in PLANS.items()
}
SUMMARIES, TARGETS = tables.SUMMARIES, tables.TARGETS
