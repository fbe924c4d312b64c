"""Simulate trials against their plans, and rewrite the table in docs/validation-planning.md."""

import argparse
import sys

import polars as pl

from benchmarks.studies.paper.page import refreshed, span
from benchmarks.studies.paper.results import DOCS, TABLES, save
from benchmarks.studies.trials.grid import GROUPS, measure

N_RUNS = 20_000
# Simulated power must lie this close to the corrected plan, in points, but at the edges.
TARGET = 2


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.studies.trials", description=__doc__
    )
    parser.add_argument("--page", action="store_true", help="use the saved results")
    if not parser.parse_args().page:
        save("trials", [row for group in GROUPS for row in _rows(group)])
    page = DOCS / "validation-planning.md"
    page.write_text(refreshed(page, {"trials": _summary}), encoding="utf-8")
    worst = _judged().select(_points_over("planned").abs().max()).item()
    print(f"Simulated power is within {worst:.1f} points of the corrected plans.")
    return int(worst > TARGET)


def _rows(group: str) -> list[dict[str, object]]:
    rows = []
    for number, (trial, power) in enumerate(GROUPS[group], start=1):
        print(f"{group} {number}/{len(GROUPS[group])}", file=sys.stderr)
        shares = " ".join(map(str, trial.proportions or ["continuous"]))
        design = trial._asdict() | {"proportions": shares}
        rows.append({"group": group} | design | measure(trial, power, N_RUNS))
    return rows


def _judged() -> pl.DataFrame:
    rows = pl.read_csv(TABLES / "trials.csv", infer_schema_length=None)
    return rows.filter(pl.col("group") != "edges").drop_nulls("simulated")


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


if __name__ == "__main__":
    sys.exit(main())
