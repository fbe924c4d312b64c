"""The tables of docs/validation-intervals.md, made from the saved studies."""

from collections.abc import Callable

import polars as pl

from benchmarks.studies.intervals.plans import CONFIRMING, MOST_WIDTH
from benchmarks.studies.tables import load, span


def saved(name: str) -> pl.DataFrame:
    return load(f"auto-{name}")


def targets() -> pl.DataFrame:
    designs = saved("targets").group_by(_design(), maintain_order=True)
    return designs.agg(*_coverages(), span(pl.col("auto_width"), "width"))


def confirming() -> pl.DataFrame:
    return pl.concat(
        saved(name).select(pl.lit(kind).alias("kind"), _count_cells(), *_coverages())
        for kind, name in CONFIRMING.items()
    )


def errors() -> pl.DataFrame:
    icc = pl.when(errors="cauchy").then(pl.lit("0.75 to 0.99")).otherwise(_band(0.8, 0.93, 0.98))
    table = saved("errors").group_by("errors", icc.alias("ICC without them"), maintain_order=True)
    return table.agg(_count_cells(), *_coverages()[1:], _widening()).sort(pl.nth(0, 1))


def clean() -> pl.DataFrame:
    table = saved("clean").group_by(_band(0.8, 0.9, 0.95, 0.98).alias("ICC"))
    return table.agg(_count_cells(), *_coverages()[1:], _widening()).sort("ICC")


def limits() -> pl.DataFrame:
    return saved("limits").group_by(*_design(), "dependence", maintain_order=True).agg(_coverages())


def _clean_icc() -> pl.Expr:
    return pl.when(level="inner").then(pl.col("inner_icc").cast(pl.Float64)).otherwise("icc")


def _band(*tops: float) -> pl.Expr:
    return pl.coalesce(
        pl.when(_clean_icc() <= top).then(pl.lit(f"up to {top:.2f}")) for top in tops
    )


def _width_ratio() -> pl.Expr:
    return pl.col("auto_width") / pl.col("jackknife_width")


def _widening() -> pl.Expr:
    return span(_width_ratio(), "width / jackknife's", 2)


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


SUMMARIES = {build.__name__: build for build in (targets, confirming, errors, clean, limits)}


def _judge(name: str, met: pl.Expr, *errors: str) -> Callable[[], pl.Series]:
    among = pl.col("errors").is_in(errors) if errors else pl.lit(True)
    return lambda: saved(name).filter(among).select(met).to_series()


def _sparse_coverage() -> pl.Series:
    return pl.concat(saved(name)["auto"] for name in ("targets", *CONFIRMING.values()))


def _narrow_enough() -> pl.Series:
    rows = saved("targets").select("n_clusters", "sizes", "outcome", "icc", "auto_width").rows()
    return pl.Series([width <= MOST_WIDTH[tuple(design)] for *design, width in rows])


_COVERAGE, _WRONG = pl.col("auto"), ("unrelated", "typing")
_ALLOWED = (
    pl.when(_clean_icc() <= 0.9).then(1.2).when(_clean_icc() <= 0.95).then(1.45).otherwise(2.4)
)
TARGETS = {
    "a coverage of 0.92 on sparse data": lambda: _sparse_coverage() >= 0.92,
    "no more than their allowed width with rare events": _narrow_enough,
    "a coverage of 0.93 on clean data": _judge("clean", _COVERAGE >= 0.93),
    "at most 1.2, 1.45 or 2.4 times the jackknife's width there": _judge(
        "clean", _width_ratio() <= _ALLOWED
    ),
    "a coverage of 0.90 with wrong rows": _judge("errors", _COVERAGE >= 0.9, *_WRONG),
    "at most 1.15 times the jackknife's width there": _judge(
        "errors", _width_ratio() <= 1.15, *_WRONG
    ),
    "a coverage of 0.88 with swaps or Cauchy noise": _judge(
        "errors", _COVERAGE >= 0.88, "swapped", "cauchy"
    ),
}
