"""The study behind docs/planning.md: the power of simulated trials against their plans."""

import polars as pl

from benchmarks.studies.study import Row, Study
from benchmarks.studies.tables import load, span
from benchmarks.studies.trials.grid import GROUPS, measure
from benchmarks.studies.trials.simulation import Trial


def _row(cell: tuple[Trial, float], n_runs: int) -> Row:
    trial, power = cell
    design = trial._asdict() | {"proportions": trial.proportions or "continuous"}
    return design | measure(trial, power, n_runs)


def _judged() -> pl.DataFrame:
    return load("trials").filter(pl.col("group") != "edges").drop_nulls("simulated")


def _points_over(plan: str) -> pl.Expr:
    return 100 * (pl.col("simulated") - pl.col(plan))


def _summary() -> pl.DataFrame:
    clusters = pl.col("clusters_per_arm")
    groups = _judged().group_by(
        designs="group",
        few=clusters < 10,
        sizes=pl.when(pl.col("cluster_size_cv") > 0)
        .then(pl.lit("vary"))
        .otherwise(pl.lit("equal")),
    )
    table = groups.agg(
        span(clusters, "clusters per arm", 0),
        pl.len().alias("count"),
        span(_points_over("uncorrected"), "uncorrected", 1),
        span(_points_over("planned"), "`small_sample=True`", 1),
    )
    return table.sort("designs", "few", "sizes", descending=[True, True, False]).drop("few")


STUDIES = {"trials": Study(GROUPS, _row, 20_000)}
SUMMARIES = {"trials": _summary}
TARGETS = {
    "power within 2 points of the corrected plan": lambda: (
        _judged().select(_points_over("planned").abs() <= 2).to_series()
    )
}
