"""Rerun studies of ci="auto", then rebuild the tables of docs/validation-intervals.md."""

import argparse
import sys

from benchmarks.studies.intervals import tables
from benchmarks.studies.intervals.plans import PLANS
from benchmarks.studies.intervals.trials import run_cell
from benchmarks.studies.paper import results


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.studies.intervals", description=__doc__
    )
    parser.add_argument(
        "studies",
        nargs="*",
        metavar="STUDY",
        help=f"any of {', '.join(PLANS)} (default: all); 'page' only rebuilds the page",
    )
    names = [name for name in parser.parse_args().studies or PLANS if name != "page"]
    if unknown := [name for name in names if name not in PLANS]:
        parser.error(f"unknown study {unknown[0]!r}")
    for name in names:
        cells, n_runs = PLANS[name]
        print(f"{name}: {len(cells)} cells of {n_runs:,} runs", file=sys.stderr)
        results.save(
            f"auto-{name}", [row for cell in cells for row in run_cell(cell, n_runs, name)]
        )
    if missing := [name for name in PLANS if not results.exists(f"auto-{name}")]:
        sys.exit(f"The page was not rebuilt. First run: {' '.join(missing)}")
    tables.PATH.write_text(tables.fresh_page(), encoding="utf-8")


if __name__ == "__main__":
    main()
