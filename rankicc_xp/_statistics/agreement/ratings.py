"""The ratings of one outcome on the host, with the ranks and sums that their statistics share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rankicc_xp._backends import HOST, Segments
from rankicc_xp._core.codes import dense_codes
from rankicc_xp._core.scores import Ridits


@dataclass(frozen=True, eq=False)
class Ratings:
    """One entry for each rating. Subjects, raters and clusters are numbered from 0, with no gaps.

    If the raters are not known, `raters` is all 0, and each rating counts as by a different one.
    """

    values: np.ndarray
    subjects: np.ndarray
    raters: np.ndarray
    rater_names: tuple[str, ...] = ()  # none if the raters are not known
    are_numbers: bool = False  # rather than codes for categories or dates
    clusters: np.ndarray | None = None
    has_occasions: bool = False  # so that a rater may have rated a subject more than once
    frequency: np.ndarray | None = None  # from a table of counts, which has no raters

    def subset(self, kept: np.ndarray) -> Ratings:
        if kept.all():
            return self
        present = np.flatnonzero(np.bincount(self.raters[kept])) if self.rater_names else ()
        return replace(
            self,
            values=self.values[kept],
            subjects=numbered(self.subjects[kept]),
            raters=numbered(self.raters[kept]),
            rater_names=tuple(self.rater_names[index] for index in present),
            clusters=None if self.clusters is None else numbered(self.clusters[kept]),
            frequency=None if self.frequency is None else self.frequency[kept],
        )

    @cached_property
    def shared(self) -> Ratings:
        """The ratings of the subjects that have two raters or more."""
        return self.subset(self.n_others > 0)

    @cached_property
    def per_subject(self) -> np.ndarray:
        return np.bincount(self.subjects, self.frequency).astype(np.int64)

    @property
    def n_subjects(self) -> int:
        return len(self.per_subject)

    @property
    def n_raters(self) -> int:
        return len(self.rater_names)

    @cached_property
    def cells(self) -> np.ndarray:
        """Number the pairs of subject and rater."""
        if self.has_occasions:
            return crossed(self.subjects, self.raters)
        return np.arange(len(self.subjects))

    @cached_property
    def n_others(self) -> np.ndarray:
        """Count, for each rating, those that other raters gave its subject."""
        own = np.bincount(self.cells)[self.cells] if self.has_occasions else 1
        return np.asarray(self.per_subject[self.subjects] - own)

    def sum_of_others(self, scores: np.ndarray) -> np.ndarray:
        """Add up, for each rating, the scores that other raters gave its subject."""
        own = np.bincount(self.cells, scores)[self.cells] if self.has_occasions else scores
        return np.asarray(np.bincount(self.subjects, scores)[self.subjects] - own)

    @cached_property
    def grades(self) -> np.ndarray:
        """Number the distinct values from 0, in order."""
        return numbered(self.values)

    @cached_property
    def ridits(self) -> np.ndarray:
        """The centred ridits among all ratings."""
        return pooled_ridits(self.grades)

    @cached_property
    def own_ridits(self) -> np.ndarray:
        """The centred ridits among each rater's own ratings."""
        return ridits_within(self.grades, self.raters)

    @cached_property
    def deviations(self) -> np.ndarray:
        """Each ridit less the mean of other raters' for its subject. Needs `shared` ratings."""
        return np.asarray(self.ridits - self.sum_of_others(self.ridits) / self.n_others)


def numbered(labels: np.ndarray) -> np.ndarray:
    """Number the distinct labels from 0, in order."""
    return dense_codes(HOST, labels).ids if labels.size else np.zeros(0, np.int64)


def crossed(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Number the distinct combinations of several columns of codes."""
    for codes in others:
        first = numbered(first * (codes.max(initial=0) + 1) + codes)
    return first


def pooled_ridits(grades: np.ndarray) -> np.ndarray:
    shares = np.bincount(grades)[None] / len(grades)
    return np.asarray(Ridits().at(HOST, shares).scores[0, grades])


def ridits_within(grades: np.ndarray, groups: np.ndarray) -> np.ndarray:
    cells = crossed(groups, grades)
    counts = np.bincount(cells)[None].astype(np.float64)
    owners = HOST.scatter(groups, Segments(cells, counts.size))
    strata = Segments(owners[None], int(groups.max()) + 1)
    return np.asarray(Ridits(strata).at(HOST, counts).scores[0, cells])


def count_pairs(groups: np.ndarray, frequency: np.ndarray | None = None) -> float:
    """Count the pairs of ratings that share a group."""
    sizes = np.bincount(groups, frequency).astype(np.float64)
    return float(sizes @ (sizes - 1)) / 2
