"""All that the coefficients, notes and warnings need of an outcome's ratings, besides its ICCs."""

from typing import Any, NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.codes import codes_within
from rankicc_xp._statistics.agreement.random_raters import (
    Disagreement,
    Offsets,
    disagreement,
    rater_offsets,
)
from rankicc_xp._statistics.agreement.ratings import (
    Design,
    Ratings,
    by_rater,
    group_totals,
    mean_by,
    rank_ratings,
)
from rankicc_xp._trees import map_arrays
from rankicc_xp._typing import Array


class Summary(NamedTuple):
    """Scalars, of the subjects with two raters. From `n_raters` on, they need known raters."""

    n_subjects: Array
    n_ratings: Array
    raters_per_subject: Array  # their harmonic mean
    exact_agreement: Array
    n_raters: Array = None
    subjects_per_rater: Array = None
    shortfall: Array = None  # the share of the consistency that raters of few subjects cost
    chance_of_constant: Array = None  # (raters,) 1 for a rater whose ratings vary
    offsets: Offsets | None = None
    pooled: Disagreement | None = None  # for random raters: that of the pooled ridits,
    own: Disagreement | None = None  # and that of the ridits within raters


def describe_outcomes(
    backend: Backend, design: Design, values: Array, weights: Array, random_raters: bool
) -> tuple[list[Ratings], Summary]:
    """Rank each of the ``(B, N)`` outcomes. Their summaries are stacked on a last axis."""
    ratings = [
        backend.run(_rank_outcome, design, values, weights, backend.offset(at))
        for at in range(values.shape[0])
    ]
    summaries = [backend.run(_summarise, one, random_raters) for one in ratings]
    return ratings, backend.run(_stacked, *summaries)


def _rank_outcome(
    backend: Backend, design: Design, values: Array, weights: Array, at: Any
) -> Ratings:
    values, weights = (backend.window(part, at, 1)[0, :] for part in (values, weights))
    return rank_ratings(backend, design, values, weights)


def _stacked(backend: Backend, *summaries: Summary) -> Any:
    return map_arrays(lambda *parts: backend.xp.stack(parts, axis=-1), *summaries)


def _summarise(backend: Backend, ratings: Ratings, random_raters: bool) -> Summary:
    xp, design, weights = backend.xp, ratings.design, ratings.weights

    def count_cells(groups: Segments) -> Array:
        """Count each subject's raters or each rater's subjects, however often they met."""
        if design.cells is None:
            return backend.segment_sum(weights, groups)
        shares = ratio(xp, weights, group_totals(backend, weights, design.cells))
        return xp.round(backend.segment_sum(shares, groups))

    counts = count_cells(design.subjects)
    n_subjects, most = xp.sum(backend.as_real(counts > 0)), xp.max(counts)
    harmonic = ratio(xp, n_subjects, xp.sum(ratio(xp, 1.0, counts)))
    # If the counts are equal, take that number exactly: k == n_raters marks a complete table.
    k = xp.where(xp.all((counts == 0) | (counts == most)), most, harmonic)
    summary = Summary(n_subjects, xp.sum(weights), k, _exact_agreement(backend, ratings))
    if design.raters is None:
        return summary
    counts = count_cells(design.raters)
    n_raters = xp.sum(backend.as_real(counts > 0))
    return summary._replace(
        n_raters=n_raters,
        subjects_per_rater=ratio(xp, xp.sum(counts), n_raters),
        shortfall=1 - ratio(xp, _share_kept(backend, counts), _share_kept(backend, n_subjects)),
        chance_of_constant=_chance_of_constant(backend, ratings),
        offsets=rater_offsets(backend, ratings),
        pooled=disagreement(backend, ratings, ratings.ridits) if random_raters else None,
        own=disagreement(backend, ratings, ratings.own_ridits) if random_raters else None,
    )


def is_constant(backend: Backend, ratings: Ratings) -> Array:
    """Mark the raters who gave several ratings, all the same."""
    return (by_rater(backend, ratings, ratings.own_ridits**2) == 0) & (
        by_rater(backend, ratings) > 1
    )


def _exact_agreement(backend: Backend, ratings: Ratings) -> Array:
    """The share of equal pairs, among two raters' ratings of one subject."""
    design, weights = ratings.design, ratings.weights

    def count_equal(groups: Segments) -> Array:
        return group_totals(backend, weights, codes_within(backend, ratings.grades.ids, groups))

    own = 1.0 if design.cells is None else count_equal(design.cells)
    equal = backend.xp.sum(weights * (count_equal(design.subjects) - own))
    return ratio(backend.xp, equal, backend.xp.sum(weights * ratings.n_others))


def _share_kept(backend: Backend, counts: Array) -> Array:
    """The share of a correlation that is left if raters rank so many subjects each.

    A rank among ``m`` ratings has ``1 - 1/m`` of the covariance of a rank among infinitely many,
    and ``1 - 1/m**2`` of its variance. The loss is less if the same raters keep meeting.
    """
    inverse = ratio(backend.xp, 1.0, counts)
    covariance, variance = (mean_by(backend, counts, 1 - inverse**power) for power in (1, 2))
    return ratio(backend.xp, covariance**2, variance)


def _chance_of_constant(backend: Backend, ratings: Ratings) -> Array:
    """The chance that a rater who draws from the other raters' grades gives only the one."""
    xp, counts = backend.xp, by_rater(backend, ratings)
    tied = group_totals(backend, ratings.weights, ratings.grades)
    alike = ratio(xp, by_rater(backend, ratings, tied), counts) - counts
    share = (alike + 1) / (xp.clip(xp.sum(counts) - counts, min=1.0) + 1)
    return xp.where(is_constant(backend, ratings), share, 1.0) ** (counts - 1)
