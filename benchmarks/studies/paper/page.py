"""The tables of the validation pages, each rewritten after its ``<!-- table: NAME -->`` line."""

import re
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path

import polars as pl
from polars.dataframe.group_by import GroupBy

from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.paper.results import DOCS, load
from benchmarks.studies.paper.studies import JACKKNIFE_GRIDS

PATHS = DOCS / "validation-paper.md", DOCS / "validation-comparing.md"
LEAST_COVERAGE, MOST_COVERAGE, MOST_WIDTH = 0.93, 0.97, 1.4


def with_fresh_tables(path: Path) -> str:
    return refreshed(path, TABLES)


def refreshed(path: Path, tables: Mapping[str, Callable[[], pl.DataFrame]]) -> str:
    """Rebuild the page's marked `tables`. Any others belong to another study."""
    return re.sub(
        rf"(<!-- table: ({'|'.join(tables)}) -->\n)(?:\n?\|.*\n)*",
        lambda match: f"{match[1]}\n{_markdown(tables[match[2]]())}",
        path.read_text(encoding="utf-8"),
    )


def wald_by_count() -> pl.DataFrame:
    table = load("cluster-count")
    return _by(table, "clusters").agg(
        span(_of("wald", "bias"), "bias"),
        span(_of("wald", "rms_se") / _of("wald", "sd"), "SE / empirical SE", 2),
        span(_of("wald", "coverage"), "Wald coverage"),
        span(_of("fisher", "coverage"), "Fisher coverage"),
    )


def three_level_designs() -> pl.DataFrame:
    return _by(load("three-levels").filter(n_clusters=200), "sizes").agg(
        span(pl.col(measure).filter(level=level), f"{level} {measure}")
        for level in ("outer", "inner")
        for measure in ("bias", "coverage")
    )


def bootstrap() -> pl.DataFrame:
    return _by(load("bootstrap"), "clusters", "sizes").agg(
        span(_of(method, "coverage"), label)
        for method, label in (
            ("wald", "Wald"),
            ("percentile", "percentile"),
            ("bootstrap SE", "bootstrap SE"),
        )
    )


def bca() -> pl.DataFrame:
    return _by(load("bca"), "clusters").agg(
        span(_of("percentile", "coverage"), "percentile"), span(_of("bca", "coverage"), "BCa")
    )


def two_stage() -> pl.DataFrame:
    return _by(load("two-stage"), "sizes", "rho").agg(
        span(_of(scheme, measure), f"{scheme} {measure}")
        for measure in ("bias", "coverage")
        for scheme in ("cluster", "two-stage")
    )


def random_pairs() -> pl.DataFrame:
    return load("random-pairs").select(
        "pairs",
        _fixed(pl.col("mean_gap"), 4).alias("mean gap"),
        _fixed(pl.col("rms_gap"), 4).alias("root mean square gap"),
    )


def bundled_data() -> pl.DataFrame:
    def limits(kind: str) -> pl.Expr:
        return pl.format("{} to {}", _fixed(pl.col(f"{kind}_low")), _fixed(pl.col(f"{kind}_high")))

    return load("bundled-data").select(
        "analysis",
        "version",
        "level",
        _fixed(pl.col("estimate")).alias("rank ICC"),
        limits("wald").alias("Wald"),
        limits("jackknife").alias("jackknife"),
        _fixed(pl.col("fisher_icc")).alias("Fisher's ICC"),
    )


def jackknife() -> pl.DataFrame:
    return _by(beside_wald(*JACKKNIFE_GRIDS), "clusters").agg(_comparison_with_bias())


def jackknife_sizes() -> pl.DataFrame:
    return _by(beside_wald("jackknife-size-25"), "sizes", "weights").agg(_comparison_with_bias())


def jackknife_three_levels() -> pl.DataFrame:
    return _by(beside_wald("jackknife-three-levels"), "sizes").agg(
        *(
            span(pl.col(measure).filter(level=level), f"{level}, {method}")
            for level in ("outer", "inner")
            for measure, method in (("coverage_wald", "Wald"), ("coverage", "jackknife"))
        ),
        _comparison()[-1],
    )


def jackknife_edges() -> pl.DataFrame:
    return _by(beside_wald("jackknife-edges"), "clusters", "model", "sizes", "weights").agg(
        pl.col("rho").cast(pl.String).str.join(", "), *_comparison()[:2]
    )


def adjusted() -> pl.DataFrame:
    return _by(load("adjusted"), "adjustment", "outcome", "clusters", "sizes").agg(
        span(pl.col("bias"), "bias"),
        span(pl.col("corrected_bias"), "corrected bias"),
        span(pl.col("coverage"), "jackknife coverage"),
    )


def small_strata() -> pl.DataFrame:
    return load("small-strata").select(
        "strata",
        (40 // pl.col("strata")).alias("clusters in each"),
        _fixed(pl.col("mean")).alias("mean estimate"),
        _fixed(pl.col("corrected")).alias("mean corrected estimate"),
        _fixed(pl.col("coverage")).alias("jackknife coverage"),
    )


def compared() -> pl.DataFrame:
    return _by(load("compared"), "design", "clusters").agg(span(pl.col("size"), "rejected at 5%"))


def beside_wald(*studies: str) -> pl.DataFrame:
    """Return the jackknife's rows, each with Wald's results on the same runs as ``*_wald``."""
    table = load(*studies)
    return table.filter(method="jackknife").join(
        table.filter(method="wald"),
        on=[*(field.name for field in fields(Cell)), "level"],
        suffix="_wald",
        nulls_equal=True,
        maintain_order="left",
    )


def _comparison() -> list[pl.Expr]:
    return [
        span(pl.col("coverage_wald"), "Wald coverage"),
        span(pl.col("coverage"), "jackknife coverage"),
        span(pl.col("width") / pl.col("width_wald"), "width / Wald's", 2),
    ]


def _comparison_with_bias() -> list[pl.Expr]:
    return [
        pl.len().alias("designs"),
        *_comparison(),
        span(pl.col("bias_wald"), "bias"),
        span(pl.col("bias"), "corrected bias"),
    ]


def _by(table: pl.DataFrame, *keys: str) -> GroupBy:
    return table.rename({"n_clusters": "clusters"}).group_by(keys, maintain_order=True)


def _of(method: str, measure: str) -> pl.Expr:
    return pl.col(measure).filter(method=method)


def span(values: pl.Expr, name: str, digits: int = 3) -> pl.Expr:
    """Show a group's least and greatest value, or its one value."""
    least, most = _fixed(values.min(), digits), _fixed(values.max(), digits)
    return pl.when(least == most).then(least).otherwise(least + " to " + most).alias(name)


def _fixed(values: pl.Expr, digits: int = 3) -> pl.Expr:
    return values.round(digits).cast(pl.Decimal(scale=digits)).cast(pl.String)


def _markdown(table: pl.DataFrame) -> str:
    lines = [table.columns, ["---"] * table.width, *table.rows()]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


TABLES = {
    build.__name__.replace("_", "-"): build
    for build in (
        wald_by_count,
        three_level_designs,
        bootstrap,
        bca,
        two_stage,
        random_pairs,
        bundled_data,
        jackknife,
        jackknife_sizes,
        jackknife_three_levels,
        jackknife_edges,
        adjusted,
        small_strata,
        compared,
    )
}
