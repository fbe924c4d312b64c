"""Measure how often `agreement` warns of the assignment of raters, or of a misread table."""

import warnings

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.rater_coverage import DESIGNS, FIVE_GRADES, Design, draw_table
from benchmarks.studies.study import Row, Study, seeded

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
_NOT_MISREAD = {"rater_assignment", "few_ratings", "single_members", "constant"}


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
    rng = seeded(design, share)
    found = []
    for _ in range(n_runs):
        table = draw_table(design, rng) if share is None else draw_batches(design, share, rng)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            rx.agreement(table, ci=None)
        kinds = {warning.message.kind for warning in caught}
        found.append(("rater_assignment" in kinds, bool(kinds - _NOT_MISREAD)))
    return tuple(np.mean(found, axis=0))


def _row(cell: tuple[Design, float | None], n_runs: int) -> Row:
    design, share = cell
    assignment, layout = warning_rates(design, share, n_runs)
    return design.described() | {
        "assigned": "at random" if share is None else f"batches, {share:.0%}",
        "runs": n_runs,
        "assignment_warning": assignment,
        "layout_warning": layout,
    }


_CELLS = [
    (design, share)
    for design in dict.fromkeys([*DESIGNS, *INCOMPLETE])
    for share in ((None, *BATCH_SHARES) if design.per_subject else (None,))
]
STUDIES = {"rater-warnings": Study(_CELLS, _row, lambda cell: 200 if cell[1] else 1000)}
