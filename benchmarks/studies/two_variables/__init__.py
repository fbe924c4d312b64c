"""Measure the size, power and coverage of `rank_sum_test` and `spearman`."""

import polars as pl

from benchmarks.studies.study import Study
from benchmarks.studies.tables import load, span
from benchmarks.studies.two_variables import correlation_options, correlations, few_vary, groups


def _read(name: str) -> pl.DataFrame:
    return load(name).filter(pl.col("group") != "edges")


def _nulls() -> pl.DataFrame:
    return _read("rank-sum").filter(pl.col("odds_ratio") == 1).drop_nulls("jackknife")


def _plans() -> pl.DataFrame:
    rows = _read("rank-sum-power").drop_nulls("simulated")
    return rows.with_columns(points=100 * (pl.col("simulated") - pl.col("planned")))


def _percent(column: str, heading: str) -> pl.Expr:
    return span(100 * pl.col(column), heading, 1)


def _size() -> pl.DataFrame:
    sizes = pl.when(pl.col("cv") > 0).then(pl.lit("vary")).otherwise(pl.lit("equal"))
    designs = _nulls().filter(design=groups.WHOLE).group_by(designs="group", sizes=sizes)
    table = designs.agg(
        pl.len().alias("count"),
        _percent("jackknife", "index"),
        _percent("odds_ratio_misses", "odds ratio"),
        _percent("mannwhitneyu", "`mannwhitneyu`"),
    )
    return table.sort("designs", "sizes", descending=[True, False])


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


def _few_vary() -> pl.DataFrame:
    table = load("spearman-few-vary").group_by("n_varying", maintain_order=True)
    sizable = pl.col("power").filter((pl.col("size") == 6) & (pl.col("y") == "continuous"))
    return table.agg(
        _percent("size_jackknife", "size, %"),
        _percent("size_wald", 'with `ci="wald"`'),
        span(sizable, "power: 6 rows, continuous `y`", 2),
        span(pl.col("power"), "power: all designs", 2),
    ).rename({"n_varying": "clusters that vary"})


def _correlation_options() -> pl.DataFrame:
    def figures(level: str) -> pl.Expr:
        return pl.format(
            "{}; {}", span(pl.col(level), "", 3), span(pl.col(f"{level}_width"), "", 2)
        )

    table = load("spearman-options").group_by("data", "interval", maintain_order=True)
    return table.agg(figures(level).alias(level) for level in correlations.LEVELS)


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
    "spearman-few-vary": Study(
        few_vary.CELLS, lambda cell, runs: cell._asdict() | few_vary.measure(cell, runs), 1000
    ),
    "spearman-options": Study(
        correlation_options.CELLS,
        lambda cell, runs: cell._asdict() | correlation_options.measure(cell, runs),
        1000,
    ),
}
SUMMARIES = {
    "size": _size,
    "designs": _designs,
    "spearman": _spearman,
    "spearman-few-vary": _few_vary,
    "spearman-options": _correlation_options,
}
TARGETS = {
    "a size of 3% to 7%": lambda: _nulls()["jackknife"].is_between(0.03, 0.07),
    "power within 3 points of the plan": lambda: _plans()["points"].abs() <= 3,
    "a size of 7% at most where few clusters vary": lambda: (
        load("spearman-few-vary").select(pl.max_horizontal("^size_.*$")).to_series() <= 0.07
    ),
    "a coverage of 0.93": lambda: _least_coverage() >= 0.93,
}
