"""Measure the size, power and coverage of `rank_sum_test` and `spearman`, for their page."""

import argparse
import sys
from collections.abc import Callable, Iterator
from typing import Any

import polars as pl

from benchmarks.studies.paper.page import refreshed, span
from benchmarks.studies.paper.results import DOCS, TABLES, save
from benchmarks.studies.two_variables import correlations, groups

Row = dict[str, Any]


def _rows(cells: dict[str, list[Any]], measure: Callable[[Any], Row]) -> Iterator[Row]:
    for group, listed in cells.items():
        for number, cell in enumerate(listed, start=1):
            print(f"{group} {number}/{len(listed)}", file=sys.stderr)
            found = measure(cell)
            yield {"group": group} | {
                name: " ".join(map(str, value)) if isinstance(value, tuple) else value
                for name, value in found.items()
            }


STUDIES = {
    "rank-sum": (groups.CELLS, lambda cell: cell._asdict() | groups.measure(cell, 4000)),
    "rank-sum-power": (
        groups.PLANS,
        lambda plan: plan[0]._asdict() | groups.measure_power(*plan, 5000),
    ),
    "spearman": (
        correlations.CELLS,
        lambda cell: cell._asdict() | correlations.measure(cell, 2000),
    ),
}


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.studies.two_variables", description=__doc__
    )
    parser.add_argument("studies", nargs="*", help=f"{', '.join(STUDIES)}; default: all")
    parser.add_argument("--page", action="store_true", help="use the saved results")
    options = parser.parse_args()
    for name in () if options.page else options.studies or STUDIES:
        save(name, list(_rows(*STUDIES[name])))
    page = DOCS / "validation-two-variables.md"
    tables = {"size": _size, "designs": _designs, "power": _power, "spearman": _spearman}
    page.write_text(refreshed(page, tables), encoding="utf-8")
    targets = {
        "a size of 3% to 7%": _nulls()["jackknife"].is_between(0.03, 0.07),
        "power within 3 points of the plan": _plans()["points"].abs() <= 3,
        "a coverage of 0.93": _read("spearman")
        .select(pl.min_horizontal("^.*_jackknife$"))
        .to_series()
        >= 0.93,
    }
    for target, met in targets.items():
        print(f"{met.sum()} of {len(met)} designs have {target}.")
    return int(not all(met.all() for met in targets.values()))


def _read(name: str) -> pl.DataFrame:
    rows = pl.read_csv(TABLES / f"{name}.csv", infer_schema_length=None)
    return rows.filter(pl.col("group") != "edges")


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


if __name__ == "__main__":
    sys.exit(main())
