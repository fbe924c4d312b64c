"""The tables of docs/validation-intervals.md, made from the saved studies."""

import polars as pl

from benchmarks.studies.intervals.plans import CLEAN_UP_TO, CONFIRMING
from benchmarks.studies.tables import load, span


def saved(name: str) -> pl.DataFrame:
    return load(f"auto-{name}")


def targets() -> pl.DataFrame:
    designs = saved("targets").group_by(_design(), maintain_order=True)
    return designs.agg(*_coverages(), span(pl.col("auto_width"), "width"))


def confirming() -> pl.DataFrame:
    studies = CONFIRMING | {"(the tuning designs)": "tuning"}
    return pl.concat(
        saved(name).select(pl.lit(kind).alias("kind"), _count_cells(), *_coverages())
        for kind, name in studies.items()
    )


def errors() -> pl.DataFrame:
    cells = _error_cells().filter(pl.col("errors") != "none")
    table = cells.group_by("study", "errors", maintain_order=True)
    return table.agg(_count_cells(), *_coverages(), _widening())


def clean() -> pl.DataFrame:
    cells = _error_cells().filter(~pl.col("sizes").str.contains("/"), errors="none", grades=0)
    icc = pl.col("icc")
    table = cells.group_by("study", high=icc * (icc > CLEAN_UP_TO)).agg(
        span(icc, "ICC", 2), _count_cells(), *_coverages()[1:], _widening()
    )
    return table.sort("study", "high").drop("high")


def sites() -> pl.DataFrame:
    shape, _, icc = _design()
    return saved("sites").group_by(shape, "errors", icc, maintain_order=True).agg(_coverages())


def grids() -> pl.DataFrame:
    small, large = (saved(f"grids-{size}") for size in ("small", "large"))
    return pl.concat(
        table.select(
            span(pl.col("n_clusters"), "clusters", 0),
            _count_cells(),
            _count_runs(pl.lit(1.0), "runs"),
            _count_runs(pl.col("sparse"), "widened"),
            _count_runs(pl.col("warned"), "Wald warns"),
            span(pl.col("auto") - pl.col("jackknife"), "change in coverage"),
        )
        for table in (small, large)
    )


def ordinary() -> pl.DataFrame:
    return (
        saved("ordinary")
        .group_by(_outcome(), maintain_order=True)
        .agg(
            _count_cells(),
            _count_runs(pl.lit(1.0), "runs"),
            _count_runs(pl.col("warned"), "Wald warns"),
            span(pl.col("warned").max(), "highest rate in a design"),
        )
    )


def limits() -> pl.DataFrame:
    return saved("limits").group_by(*_design(), "dependence", maintain_order=True).agg(_coverages())


def _error_cells() -> pl.DataFrame:
    return pl.concat(
        saved(f"errors-{kind}").drop("inner_icc").with_columns(pl.lit(kind).alias("study"))
        for kind in ("confirming", "tuning")
    )


def _widening() -> pl.Expr:
    return span(pl.col("auto_width") / pl.col("jackknife_width"), "width / jackknife's", 2)


def _design() -> list[pl.Expr]:
    shape = pl.format("{} x {}", "n_clusters", "sizes").alias("clusters x size")
    return [shape, _outcome(), pl.col("icc").alias("ICC")]


def _outcome() -> pl.Expr:
    return pl.col("outcome").map_elements(_in_words, return_dtype=pl.String)


def _in_words(outcome: str) -> str:
    """Spell out a `Population`'s outcome."""
    match outcome.split("/"):
        case ["100c"]:
            return "continuous"
        case [zeros, rest] if rest.endswith("c"):
            return f"{zeros}% zeros, else continuous"
        case [_, events]:
            return f"{events}% events"
        case shares:
            return f"{len(shares)} grades, {max(map(int, shares))}% in one"


def _coverages() -> list[pl.Expr]:
    return [
        span(pl.col("wald"), "Wald", 2),
        span(pl.col("jackknife"), "jackknife", 2),
        span(pl.col("auto"), "auto"),
    ]


def _count_cells() -> pl.Expr:
    return (pl.col("level") != "inner").sum().alias("designs")


def _count_runs(share: pl.Expr, name: str) -> pl.Expr:
    return (share * (pl.col("runs") - pl.col("constant"))).round().sum().cast(pl.Int64).alias(name)


SUMMARIES = {
    build.__name__: build
    for build in (targets, confirming, errors, clean, grids, ordinary, limits, sites)
}
