"""Rerun studies, then rebuild the figures and tables of their pages from what is saved."""

import argparse
import sys
import time

from benchmarks.studies.paper import examples, extensions, figures, page, results
from benchmarks.studies.paper.cells import run_cell
from benchmarks.studies.paper.studies import STUDIES

EXAMPLES = {
    "parameters": examples.parameters,
    "random-pairs": examples.random_pairs,
    "bundled-data": examples.bundled_data,
    "adjusted": extensions.adjusted,
    "small-strata": extensions.small_strata,
    "compared": extensions.compared,
}


def run_study(name: str, resume: bool) -> None:
    """Run a study's cells, saving after each so that an interrupted run can be resumed."""
    study = STUDIES[name]
    saved = results.by_cell(name) if resume else {}
    for number, cell in enumerate(study.cells, start=1):
        if cell not in saved:
            started = time.process_time()
            saved[cell] = run_cell(cell, study.methods, study.n_runs, name, study.batch)
            spent = time.process_time() - started
            print(f"{name} {number}/{len(study.cells)}: {spent:.1f} s of CPU", file=sys.stderr)
        results.save(name, [row for each in study.cells for row in saved.get(each, [])])


def main() -> None:
    names = [*EXAMPLES, *STUDIES, "page"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.studies.paper", description=__doc__)
    parser.add_argument(
        "studies",
        nargs="*",
        metavar="STUDY",
        help=f"any of {', '.join(names)} (default: all); 'page' only rebuilds the page",
    )
    parser.add_argument("--resume", action="store_true", help="keep the cells already saved")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.studies if name not in names]:
        parser.error(f"unknown study {unknown[0]!r}; choose from {', '.join(names)}")
    for name in arguments.studies or names:
        if name in EXAMPLES:
            results.save(name, list(EXAMPLES[name]()))
        elif name in STUDIES:
            run_study(name, arguments.resume)
    unfinished = [name for name in EXAMPLES if not results.exists(name)]
    unfinished += [
        name for name, study in STUDIES.items() if list(results.by_cell(name)) != study.cells
    ]
    if unfinished:
        sys.exit(f"The page was not rebuilt. First finish: --resume {' '.join(unfinished)}")
    figures.draw_all()
    for path in page.PATHS:
        path.write_text(page.with_fresh_tables(path), encoding="utf-8")


if __name__ == "__main__":
    main()
