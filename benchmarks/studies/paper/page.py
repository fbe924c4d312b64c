"""The tables that sum up the paper's studies, and those of adjusting and comparing."""

from dataclasses import fields

import polars as pl
from polars.dataframe.group_by import GroupBy

from benchmarks.studies.paper.cells import Cell
from benchmarks.studies.paper.studies import JACKKNIFE_GRIDS
from benchmarks.studies.tables import fixed, load, span


def wald_by_count() -> pl.DataFrame:
    table = load("cluster-count")
    return _by(table, "clusters").agg(
        span(_of("wald", "bias"), "bias"),
        span(_of("wald", "rms_se") / _of("wald", "sd"), "SE / empirical SE", 2),
        span(_of("wald", "coverage"), "Wald coverage"),
        span(_of("fisher", "coverage"), "Fisher coverage"),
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


def jackknife() -> pl.DataFrame:
    return _by(beside_wald(*JACKKNIFE_GRIDS), "clusters").agg(_comparison_with_bias())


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
        fixed(pl.col("mean")).alias("mean estimate"),
        fixed(pl.col("corrected")).alias("mean corrected estimate"),
        fixed(pl.col("coverage")).alias("jackknife coverage"),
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


def jackknife_covers() -> pl.Series:
    cells = beside_wald(*JACKKNIFE_GRIDS)
    coverage = cells["coverage"]
    allowance = 2 * (coverage * (1 - coverage) / cells["runs"]).sqrt()
    return (coverage + allowance >= 0.93) & (coverage - allowance <= 0.97)


def jackknife_is_narrow() -> pl.Series:
    cells = beside_wald(*JACKKNIFE_GRIDS)
    return cells["width"] <= 1.4 * cells["width_wald"]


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


SUMMARIES = {
    build.__name__.replace("_", "-"): build
    for build in (
        wald_by_count,
        bootstrap,
        jackknife,
        jackknife_edges,
        adjusted,
        small_strata,
        compared,
    )
}
