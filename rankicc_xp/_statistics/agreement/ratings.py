"""The ratings of one outcome, with the ranks and sums that their statistics share."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, total
from rankicc_xp._core.codes import codes_within, dense_codes
from rankicc_xp._core.scores import Ridits
from rankicc_xp._typing import Array


class Design(NamedTuple):
    """Who rated what, in each of ``N`` rows. All the outcomes share it."""

    subjects: Segments
    raters: Segments | None = None  # None if each rating counts as by a different one
    cells: Segments | None = None  # the pairs of subject and rater, where those may repeat
    clusters: Segments | None = None


class Ratings(NamedTuple):
    """Every array is ``(N,)``. The last three fields need known raters."""

    design: Design
    weights: Array  # the ratings that a row holds; 0 unless its subject has two raters
    n_others: Array  # those that other raters gave its subject
    grades: Segments  # the distinct values, in order
    ridits: Array  # centred, among all the ratings
    own_grades: Segments | None = None  # each rater's distinct values
    owners: Segments | None = None  # the rater of each of those
    own_ridits: Array = None  # centred, among the rater's own ratings


def rank_ratings(backend: Backend, design: Design, values: Array, weights: Array) -> Ratings:
    grades = dense_codes(backend, backend.as_comparable(values))
    ratings = Ratings(design, None, None, grades, None)
    if design.raters is None:
        return with_weights(backend, ratings, weights)
    own = codes_within(backend, grades.ids, design.raters)
    owners = Segments(backend.scatter(design.raters.ids, own), design.raters.size)
    ratings = with_weights(backend, ratings._replace(own_grades=own, owners=owners), weights)
    return with_own_ridits(backend, ratings)


def with_weights(backend: Backend, ratings: Ratings, weights: Array) -> Ratings:
    """Leave out the subjects that these `weights` give a single rater, and rank all the rest."""
    n_others = count_others(backend, ratings.design, weights)
    weights = weights * backend.as_real(n_others > 0)
    masses = backend.segment_sum(weights, ratings.grades)
    scores = Ridits().ridits(backend, masses) * ratio(backend.xp, 1.0, total(backend.xp, masses))
    ridits = backend.take(scores, ratings.grades)
    return ratings._replace(weights=weights, n_others=n_others, ridits=ridits, own_ridits=None)


def with_own_ridits(backend: Backend, ratings: Ratings) -> Ratings:
    assert ratings.own_grades is not None
    masses = backend.segment_sum(ratings.weights, ratings.own_grades)
    scores = Ridits(ratings.owners).at(backend, masses).scores
    return ratings._replace(own_ridits=backend.take(scores, ratings.own_grades))


def group_totals(backend: Backend, values: Array, groups: Segments | None) -> Array:
    """Give each row the sum of its group. Without `groups`, each row is one."""
    return values if groups is None else backend.take(backend.segment_sum(values, groups), groups)


def count_others(backend: Backend, design: Design, weights: Array) -> Array:
    own = 1.0 if design.cells is None else group_totals(backend, weights, design.cells)
    return group_totals(backend, weights, design.subjects) - own


def sum_of_others(backend: Backend, ratings: Ratings, scores: Array) -> Array:
    """Add up, for each rating, the scores that other raters gave its subject."""
    scores, design = ratings.weights * scores, ratings.design
    everyone = group_totals(backend, scores, design.subjects)
    return everyone - group_totals(backend, scores, design.cells)


def mean_of_others(backend: Backend, ratings: Ratings) -> Array:
    return ratio(backend.xp, sum_of_others(backend, ratings, ratings.ridits), ratings.n_others)


def by_rater(backend: Backend, ratings: Ratings, values: Array = 1.0) -> Array:
    """Add up `values` over each rater's ratings."""
    assert ratings.design.raters is not None
    return backend.segment_sum(ratings.weights * values, ratings.design.raters)


def by_subject(backend: Backend, ratings: Ratings, values: Array = 1.0) -> Array:
    return backend.segment_sum(ratings.weights * values, ratings.design.subjects)


def cross_products(backend: Backend, ratings: Ratings, scores: Array) -> Array:
    """Sum each subject's products of scores, over the ordered pairs from different raters."""
    scores, design = ratings.weights * scores, ratings.design
    own = scores * group_totals(backend, scores, design.cells)
    sums, squares = (backend.segment_sum(part, design.subjects) for part in (scores, own))
    return sums * sums - squares


def mean_by(backend: Backend, weights: Array, values: Array) -> Array:
    xp = backend.xp
    return ratio(xp, xp.sum(weights * values), xp.sum(weights))
