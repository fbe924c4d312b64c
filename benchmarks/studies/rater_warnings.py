"""Measure how often `agreement` warns of the assignment of raters, or of a misread table."""

import warnings
import zlib
from typing import Any

import numpy as np

from benchmarks.studies.paper.results import save
from benchmarks.studies.rater_coverage import DESIGNS, FIVE_GRADES, Design, draw_table, rewrite_page
from rankicc_xp._inputs.agreement.checks import warn_about_ratings
from rankicc_xp._inputs.agreement.reading import read_study
from rankicc_xp._statistics.agreement.assignment import is_unevenly_assigned

N_RUNS = 1000
INCOMPLETE = [
    Design(12, 3, 0.6, per_subject=2),
    Design(30, 3, 0.9, offset=1.0, per_subject=2),
    Design(60, 3, 0.7, (0.9, 0.1), per_subject=2),
    Design(180, 3, 0.9, FIVE_GRADES, offset=1.0, per_subject=2),
    Design(40, 20, 0.8, offset=1.0, per_subject=3),
    *(design for design in DESIGNS if design.per_subject),
]
# The shares of the subjects' variance that lie between the batches. With 0, assignment is random.
BATCH_SHARES = (0.0, 0.1, 0.3, 0.6)


def draw_batches(design: Design, share: float, rng: np.random.Generator) -> np.ndarray:
    """Give each batch of subjects to a run of neighbouring raters, and a level of its own."""
    batch = rng.integers(design.raters, size=design.subjects)
    levels = np.arange(design.raters) - (design.raters - 1) / 2
    truth = np.sqrt(share) * (levels / levels.std())[batch]
    truth += np.sqrt(1 - share) * rng.standard_normal(design.subjects)
    cells = draw_table(design._replace(per_subject=None), rng, truth)
    takes = (np.arange(design.raters) - batch[:, None]) % design.raters < design.per_subject
    return np.where(takes, cells, np.nan)


def warning_rates(design: Design, share: float | None, n_runs: int) -> tuple[float, float]:
    """Return how often the assignment is warned of, and anything else. None draws the raters."""
    rng = np.random.default_rng(zlib.crc32(repr((design, share)).encode()))
    found = []
    for _ in range(n_runs):
        table = draw_table(design, rng) if share is None else draw_batches(design, share, rng)
        (ratings,) = read_study(table, None, {}).outcomes
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            warn_about_ratings(ratings)
        found.append((is_unevenly_assigned(ratings), bool(caught)))
    return tuple(np.mean(found, axis=0))


def main() -> None:
    rows: list[dict[str, Any]] = []
    for design in dict.fromkeys([*DESIGNS, *INCOMPLETE]):
        for share in (None, *BATCH_SHARES) if design.per_subject else (None,):
            n_runs = N_RUNS // 5 if share else N_RUNS
            assignment, layout = warning_rates(design, share, n_runs)
            kind = "at random" if share is None else f"batches, {share:.0%}"
            rates = {"runs": n_runs, "assignment_warning": assignment, "layout_warning": layout}
            rows.append(design.described() | {"assigned": kind} | rates)
            print(rows[-1], flush=True)
    save("rater-warnings", rows)
    rewrite_page()


if __name__ == "__main__":
    main()
