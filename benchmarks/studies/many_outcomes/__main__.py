"""Write docs/tables/outcomes-STUDY.csv."""

import sys
import warnings
from pathlib import Path

import polars as pl

import rankicc_xp as rx
from benchmarks.studies.many_outcomes import max_t, overall, threshold

TABLES = Path(__file__).parents[3] / "docs/tables"
STUDIES = {
    "threshold": threshold.null_rows,
    "options": threshold.option_rows,
    "power": threshold.power_rows,
    "overall": overall.coverage_rows,
    "along": overall.along_rows,
    "along-power": overall.along_power_rows,
    "difference": overall.difference_rows,
    "max-t": max_t.rows,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(STUDIES):
        sys.exit(f"No study is called {', '.join(unknown)}. Choose from {', '.join(STUDIES)}.")
    warnings.simplefilter("ignore", rx.RankICCWarning)
    for name in sys.argv[1:] or STUDIES:
        rows = []
        for row in STUDIES[name]():
            print(*(f"{v:.4g}" if isinstance(v, float) else v for v in row.values()), flush=True)
            rows.append(row)
        pl.DataFrame(rows).write_csv(TABLES / f"outcomes-{name}.csv", float_precision=4)
