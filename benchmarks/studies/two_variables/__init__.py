"""Measure the size, power and coverage of `rank_sum_test` and `spearman`, for their page."""

import polars as pl

from benchmarks.studies.study import Study
from benchmarks.studies.tables import load, span
from benchmarks.studies.two_variables import correlations, groups


def _read(name: str) -> pl.DataFrame:
    return load(name).filter(pl.col("group") != "edges")


def _nulls() -> pl.DataFrame:
    return _read("rank-sum").filter(pl.col("odds_ratio") == 1).drop_nulls("jackknife")


def _plans() -> pl.DataFrame:
    rows = _read("rank-sum-power").drop_nulls("simulated")
    return rows.with_columns(points=100 * (pl.col("simulated") - pl.col("planned")))


def _percent(column: str, heading: str) -> pl.Expr:
    return span(100 * pl.col(column), heading, 1)


def _by_sizes(rows: pl.DataFrame, cv: str, *columns: pl.Expr) -> pl.DataFrame:
    sizes = pl.when(pl.col(cv) > 0).then(pl.lit("vary")).otherwise(pl.lit("equal"))
    table = rows.group_by(designs="group", sizes=sizes).agg(pl.len().alias("count"), *columns)
    return table.sort("designs", "sizes", descending=[True, False])


def _size() -> pl.DataFrame:
    return _by_sizes(
        _nulls().filter(design=groups.WHOLE),
        "cv",
        _percent("jackknife", "index"),
        _percent("odds_ratio_misses", "odds ratio"),
        _percent("mannwhitneyu", "`mannwhitneyu`"),
    )


def _designs() -> pl.DataFrame:
    rows = _read("rank-sum").filter(
        (pl.col("design") != groups.WHOLE) | (pl.col("odds_ratio") != 1)
    )
    table = rows.group_by("design", maintain_order=True).agg(
        pl.len().alias("count"),
        _percent("jackknife", "index"),
        _percent("wald", '`ci="wald"`'),
        span(pl.col("bias"), "its bias", 3),
        _percent("odds_ratio_misses", "odds ratio"),
        span(pl.col("log_odds_ratio_bias"), "bias of its log", 2),
    )
    return table.fill_null("-")


def _power() -> pl.DataFrame:
    return _by_sizes(
        _plans(), "cluster_size_cv", span(pl.col("points"), "simulated less planned", 1)
    )


def _spearman() -> pl.DataFrame:
    wald = pl.min_horizontal(f"{level}_wald" for level in correlations.LEVELS)
    return (
        _read("spearman")
        .group_by(designs="group", data="design", maintain_order=True)
        .agg(
            pl.len().alias("count"),
            *(span(pl.col(f"{level}_jackknife"), level, 3) for level in correlations.LEVELS),
            span(wald, 'the lowest with `ci="wald"`', 3),
        )
    )


def _least_coverage() -> pl.Series:
    return _read("spearman").select(pl.min_horizontal("^.*_jackknife$")).to_series()


STUDIES = {
    "rank-sum": Study(
        groups.CELLS, lambda cell, runs: cell._asdict() | groups.measure(cell, runs), 4000
    ),
    "rank-sum-power": Study(
        groups.PLANS, lambda plan, runs: plan[0]._asdict() | groups.measure_power(*plan, runs), 5000
    ),
    "spearman": Study(
        correlations.CELLS,
        lambda cell, runs: cell._asdict() | correlations.measure(cell, runs),
        2000,
    ),
}
SUMMARIES = {"size": _size, "designs": _designs, "power": _power, "spearman": _spearman}
TARGETS = {
    "a size of 3% to 7%": lambda: _nulls()["jackknife"].is_between(0.03, 0.07),
    "power within 3 points of the plan": lambda: _plans()["points"].abs() <= 3,
    "a coverage of 0.93": lambda: _least_coverage() >= 0.93,
}
