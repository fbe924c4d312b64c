"""The ratings as the checks of their layout read them: on the host, with no row left out."""

from typing import NamedTuple

import numpy as np

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._checks.sampling import spaced
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._statistics.agreement.ratings import Design, Ratings, rank_ratings
from rankicc_xp._typing import Array


class Listed(NamedTuple):
    """One entry for each rating. Subjects, raters and grades are numbered from 0, with no gaps."""

    values: np.ndarray
    grades: np.ndarray
    subjects: np.ndarray
    raters: np.ndarray
    ridits: np.ndarray
    own_ridits: np.ndarray
    rater_names: tuple[str, ...]  # none if the raters are not known
    are_numbers: bool  # rather than codes for categories or dates
    has_occasions: bool

    @property
    def n_subjects(self) -> int:
        return int(self.subjects.max()) + 1

    @property
    def n_raters(self) -> int:
        return len(self.rater_names)


def spacing(backend: Backend, size: int) -> int:
    """Say how far apart the subjects are that the checks see. A GPU sends few of `size` values."""
    return 1 if backend.on_cpu else int(spaced(size).step)


def list_ratings(
    backend: Backend, ratings: Ratings, values: Array, names: tuple[str, ...], are_numbers: bool
) -> Listed | None:
    """Return None if the spacing leaves too few subjects to judge by."""
    xp, (subjects, raters, cells, _) = backend.xp, ratings.design
    step = spacing(backend, int(xp.count_nonzero(ratings.weights)))
    (rows,) = xp.nonzero((ratings.weights > 0) & (subjects.ids % step == 0))
    parts = values, ratings.grades.ids, subjects.ids, (raters or subjects).ids
    values, *codes = (backend.to_host(xp.take(part, rows)) for part in parts)
    grades, subject_codes, rater_codes = map(numbered, codes)
    if not subject_codes.any():
        return None
    scores = ratings.ridits, ratings.own_ridits if raters else ratings.ridits
    ridits, own = (backend.to_host(xp.take(part, rows)) for part in scores)
    names = tuple(names[at] for at in np.flatnonzero(np.bincount(codes[2]))) if raters else ()
    labels = subject_codes, rater_codes
    return Listed(values, grades, *labels, ridits, own, names, are_numbers, cells is not None)


def numbered(labels: np.ndarray) -> np.ndarray:
    """Number the distinct labels from 0, in order."""
    return dense_codes(HOST, labels).ids if labels.size else np.zeros(0, np.int64)


def crossed(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several columns of codes."""
    for codes in others:
        first = numbered(first * (codes.max(initial=0) + 1) + codes)
    return first


def pooled_ridits(grades: np.ndarray) -> np.ndarray:
    return ridits_within(grades, 0 * grades)


def ridits_within(grades: np.ndarray, groups: np.ndarray) -> np.ndarray:
    design = Design(Segments(0 * groups, 1), Segments(groups, int(groups.max()) + 1))
    return np.asarray(rank_ratings(HOST, design, grades, np.ones(len(grades))).own_ridits)


def count_pairs(groups: np.ndarray) -> float:
    """Count the pairs of ratings that share a group."""
    sizes = np.bincount(groups).astype(np.float64)
    return float(sizes @ (sizes - 1)) / 2
