"""Rerun simulation studies, save their tables, and rebuild the validation pages from those.

The exit status is 1 if a saved design misses a target. With --runs or --cells, the rows are
printed and nothing is saved.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import polars as pl

from benchmarks.studies.tables import PAGES, as_frame, path_of, refreshed
from benchmarks.studies.topics import STUDIES, SUMMARIES, TOPICS, run_cell


def main(arguments: list[str] | None = None) -> int:
    listing = "\n".join(f"{name}: {' '.join(topic.STUDIES)}" for name, topic in TOPICS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.studies",
        description=__doc__,
        epilog=f"topics, and their studies:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", metavar="NAME", help="a topic or a study")
    parser.add_argument("--runs", type=_positive, help="so many runs of each cell")
    parser.add_argument("--cells", type=_positive, nargs="+", help="these alone, counted from 1")
    parser.add_argument("--jobs", type=_positive, default=1, help="processes (default: 1)")
    parser.add_argument("--saved", action="store_true", help="run nothing: use the saved tables")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.names if name not in TOPICS | STUDIES]:
        parser.error(f"no topic or study is called {unknown[0]!r}; --help lists them")
    names = [
        study
        for name in options.names
        for study in (TOPICS[name].STUDIES if name in TOPICS else [name])
    ]
    fewest = min(len(STUDIES[name].listed()) for name in names)
    if max(options.cells or [0]) > fewest:
        parser.error(f"--cells can be at most {fewest}")
    partial_run = options.runs or options.cells
    if partial_run and options.saved:
        parser.error("--saved runs nothing, so it takes no --runs or --cells")

    for name in () if options.saved else names:
        table = run(name, options.cells, options.runs, options.jobs)
        table.write_csv(sys.stdout if partial_run else path_of(name))
    return 0 if partial_run or publish(names) else 1


def run(name: str, cells: list[int] | None, runs: int | None, jobs: int) -> pl.DataFrame:
    count = len(STUDIES[name].listed())
    numbers, rows = cells or range(1, count + 1), []
    # A forked process would inherit Polars' locks without its threads.
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        found = (map if jobs == 1 else pool.map)(partial(run_cell, name, runs), numbers)
        for number, some in zip(numbers, found, strict=True):
            print(f"{name} {number}/{count}", file=sys.stderr)
            rows += some
    return as_frame(rows)


def publish(names: list[str]) -> bool:
    """Rebuild the pages, and say whether the topics of these studies meet their targets."""
    for page in PAGES:
        page.write_text(refreshed(page, SUMMARIES), encoding="utf-8")
    all_met = True
    for topic in (topic for topic in TOPICS.values() if set(topic.STUDIES) & set(names)):
        if hasattr(topic, "draw_figures"):
            topic.draw_figures()
        for target, judge in getattr(topic, "TARGETS", {}).items():
            met = judge()
            print(f"{met.sum()} of {len(met)} designs have {target}.")
            all_met &= met.all()
    return all_met


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


if __name__ == "__main__":
    sys.exit(main())
