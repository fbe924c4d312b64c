"""Every study, under its topic.

A topic is a module or package with ``STUDIES``, a `Study` for each table in docs/tables. It may
also have ``SUMMARIES``, which make the tables of its validation page, ``TARGETS``, which say of
each saved design whether it meets one, and ``draw_figures``.
"""

from importlib import import_module

from benchmarks.studies.study import Row

_NAMES = [
    "paper",
    "bootstraps",
    "compare",
    "intervals",
    "many_outcomes",
    "rater_coverage",
    "random_raters",
    "rater_warnings",
    "reliability_study",
    "stratified",
    "surveys",
    "trials",
    "two_variables",
]
TOPICS = {name: import_module(f"benchmarks.studies.{name}") for name in _NAMES}
STUDIES = {name: study for topic in TOPICS.values() for name, study in topic.STUDIES.items()}
SUMMARIES = {
    name: summary
    for topic in TOPICS.values()
    for name, summary in getattr(topic, "SUMMARIES", {}).items()
}


def run_cell(name: str, runs: int | None, number: int) -> list[Row]:
    """Look the study up by name, so that another process needs to be sent no function."""
    return STUDIES[name].run(number - 1, runs)
