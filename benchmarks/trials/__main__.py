"""Simulate trials against their plans, and rewrite the table in docs/planning.md."""

import argparse
import re
import sys

import polars as pl

from benchmarks.paper.results import DOCS, TABLES, save
from benchmarks.trials.grid import GROUPS, measure

N_RUNS = 20_000
# Simulated power must lie this close to the corrected plan, in points, but at the edges.
TARGET = 2


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.trials", description=__doc__)
    parser.add_argument("--page", action="store_true", help="use the saved results")
    if not parser.parse_args().page:
        save("trials", [row for group in GROUPS for row in _rows(group)])
    rows = pl.read_csv(TABLES / "trials.csv", infer_schema_length=None).drop_nulls("simulated")
    rows = rows.with_columns(
        corrected=100 * (pl.col("simulated") - pl.col("planned")),
        uncorrected=100 * (pl.col("simulated") - pl.col("uncorrected")),
    )
    rows = rows.filter(pl.col("group") != "edges")
    table = "\n".join(_summary(rows))
    print(table)
    page, marks = DOCS / "planning.md", r"(?s)(?<=<!-- measured -->\n).*(?=<!-- end -->)"
    page.write_text(re.sub(marks, f"{table}\n\n", page.read_text("utf-8")), "utf-8")
    return int(rows["corrected"].abs().max() > TARGET)


def _rows(group: str) -> list[dict[str, object]]:
    rows = []
    for number, (trial, power) in enumerate(GROUPS[group], start=1):
        print(f"{group} {number}/{len(GROUPS[group])}", file=sys.stderr)
        shares = " ".join(map(str, trial.proportions or ["continuous"]))
        design = trial._asdict() | {"proportions": shares}
        rows.append({"group": group} | design | measure(trial, power, N_RUNS))
    return rows


def _summary(rows: pl.DataFrame) -> list[str]:
    lines = [
        "| designs | clusters per arm | sizes | count | uncorrected | `small_sample=True` |",
        "|---|---|---|---|---|---|",
    ]
    for group in ("tuning", "confirming"):
        for few in (True, False):
            for equal in (True, False):
                part = rows.filter(
                    pl.col("group") == group,
                    (pl.col("clusters_per_arm") < 10) == few,
                    (pl.col("cluster_size_cv") == 0) == equal,
                )
                counts = dict.fromkeys(part["clusters_per_arm"].sort()[[0, -1]].cast(pl.String))
                cells = [group, " to ".join(counts), "equal" if equal else "vary", str(len(part))]
                cells += [
                    f"{part[name].min():+.1f} to {part[name].max():+.1f}"
                    for name in ("uncorrected", "corrected")
                ]
                lines.append(f"| {' | '.join(cells)} |")
    return lines


if __name__ == "__main__":
    sys.exit(main())
