"""Mean products of two variables' scores, in one row and in two rows of a cluster.

With ``a`` and ``b`` the scores of ``x`` and ``y``, the first axis of each array holds the products
``a b``, ``a a`` and ``b b``.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.layout import Factor, Rows, factor_of, is_weighted
from rankicc_xp._core.sample import Arranged, Sample, arrange
from rankicc_xp._core.scores import Score, Scored
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._typing import Array


class Variable(NamedTuple):
    data: Arranged
    of_other: Segments  # (B, N) for each sorted row, its value in the other variable's layout

    @property
    def rows(self) -> Rows:
        assert isinstance(self.data.layout, Rows)
        return self.data.layout


class Ranked(NamedTuple):
    """One variable at some weights."""

    masses: Array  # (..., B, values)
    scored: Scored
    sums: Array  # (..., B, n) of the scores in each cluster


class Forms(NamedTuple):
    same_row: Array  # (3, ..., B, n) each cluster's part of the mean product in one row
    two_rows: Array  # the same for two different rows of one cluster
    weights: Array  # (..., B, n) of one observation, normalised
    per_pair: Array  # (..., B, n) the weight of one ordered pair
    x: Ranked
    y: Ranked
    y_by_x: Array  # (..., B, N) the scores of y, in the order of x


class _Paired(NamedTuple):
    """The `Scoring` of the rank ICC, with the caller's place of each row and ties in any order."""

    title: str = "Spearman correlation"

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Score]:
        sample = sample._replace(keep_residuals=True)
        return Ranks(keep_positions=True).order(backend, rows, sample, stable=False)


def sort_both(backend: Backend, sample: Sample) -> tuple[Variable, Variable]:
    x, y = (
        arrange(backend, sample._replace(outcomes=values), _Paired(), tabulate=False)
        for values in (sample.outcomes, sample.paired)
    )
    return Variable(x, _values_in(backend, y, x)), Variable(y, _values_in(backend, x, y))


def row_scores(backend: Backend, x: Variable, y: Variable, forms: Forms) -> Array:
    """Return the two scores of each of the caller's rows: ``(2, B, N)``."""
    both = (x, forms.x), (y, forms.y)
    return backend.xp.stack(
        [backend.take(own.scored.scores, _values_of(backend, one.data)) for one, own in both]
    )


def varying_clusters(backend: Backend, sample: Sample) -> Array:
    """Say in which clusters neither variable is constant: ``(B, n)``."""
    xp, (ids, n), length = backend.xp, sample.nesting.units, sample.outcomes.shape[-1]
    ids = ids[None, :]
    for amount in (sample.present, sample.frequency):
        if amount is not None:  # The rows that are not in use go to a cluster of their own.
            ids = xp.where(xp.astype(amount, xp.bool), ids, n)
    units = Segments(ids, n + 1)
    peers = Segments(backend.take(_scatter(backend, backend.arange(length), units), units), length)
    x, y = (
        backend.segment_sum(backend.as_real(values != backend.take(values, peers)), units) > 0
        for values in (sample.outcomes, sample.paired)
    )
    return (x & y)[:, :n]


def evaluate_forms(
    backend: Backend, x: Variable, y: Variable, weights: Array, pair_counts: Array
) -> Forms:
    """`weights` are those of one observation in each cluster, on any scale."""
    xp = backend.xp
    weights = weights * ratio(xp, 1.0, total(xp, weights * x.data.masses))
    per_pair = weights * ratio(xp, x.data.masses, pair_counts)
    first, second = (_ranked(backend, one, weights) for one in (x, y))
    a, b = first.scored.scores, second.scored.scores
    y_by_x = backend.take(b, x.of_other)

    def products(factor: Factor) -> Array:
        return xp.stack(
            [
                _times(x.rows, factor, y_by_x).by_unit(backend, a),
                x.rows.by_unit(backend, a * a, factor),
                y.rows.by_unit(backend, b * b, factor),
            ]
        )

    own = products("weight")
    self_pairs = products("self_pairs") if is_weighted(x.rows) else own
    all_pairs = xp.stack([first.sums * second.sums, first.sums**2, second.sums**2])
    two_rows = per_pair * (all_pairs - self_pairs)
    return Forms(weights * own, two_rows, weights, per_pair, first, second, y_by_x)


def form_gradients(
    backend: Backend, x: Variable, y: Variable, forms: Forms, *, pairs: bool
) -> list[Array]:
    """Differentiate the mean products in one row and, if asked, in two: each ``(3, B, n)``.

    The scores follow the normalised weights, but the products' own weights are not normalised
    again. That changes no ratio of two such means.
    """
    xp, x_by_y = backend.xp, backend.take(forms.x.scored.scores, y.of_other)
    by_x = _through_scores(backend, x, forms, forms.x, forms.y, forms.y_by_x, pairs)
    by_y = _through_scores(backend, y, forms, forms.y, forms.x, x_by_y, pairs)
    shares, found = forms.weights * x.data.masses, []
    for direct, (x_cross, x_own), (y_cross, y_own) in zip(forms[:2], by_x, by_y, strict=False):
        indirect = forms.weights * xp.stack([x_cross + y_cross, 2 * x_own, 2 * y_own])
        found.append(direct - indirect + shares * total(xp, indirect))
    return found


def _through_scores(
    backend: Backend,
    variable: Variable,
    forms: Forms,
    own: Ranked,
    other: Ranked,
    other_by_row: Array,
    pairs: bool,
) -> list[tuple[Array, Array]]:
    """Give minus the derivatives in each cluster's weight, through one variable's scores alone."""
    rows, scores = variable.rows, own.scored.scores

    def pulled_back(cotangent: Array) -> Array:
        product = variable.data.score.negative_vjp(backend, own.scored, own.masses, cotangent)
        return rows.by_unit(backend, product, "weight")

    cross = _times(rows, "weight", other_by_row).by_value(backend, forms.weights)
    found = [(pulled_back(cross), pulled_back(own.masses * scores))]
    if pairs:
        cross = rows.by_value(backend, forms.per_pair * other.sums)
        cross -= _times(rows, "self_pairs", other_by_row).by_value(backend, forms.per_pair)
        square = rows.by_value(backend, forms.per_pair * own.sums)
        square -= scores * rows.by_value(backend, forms.per_pair, "self_pairs")
        found.append((pulled_back(cross), pulled_back(square)))
    return found


def _ranked(backend: Backend, variable: Variable, weights: Array) -> Ranked:
    masses = variable.rows.by_value(backend, weights, "weight")
    scored = variable.data.score.at(backend, masses)
    return Ranked(masses, scored, variable.rows.by_unit(backend, scored.scores))


def _values_of(backend: Backend, data: Arranged) -> Segments:
    """Say which of the layout's values each of the caller's rows has: ``(B, N)``."""
    rows = data.layout
    assert isinstance(rows, Rows)
    ids, size = rows.ties or (backend.arange(rows.cost), rows.cost)
    return Segments(_scatter(backend, ids, Segments(data.score.positions, rows.cost)), size)


def _values_in(backend: Backend, source: Arranged, target: Arranged) -> Segments:
    """Say which of `source`'s values each of `target`'s sorted rows has."""
    ids, size = _values_of(backend, source)
    return Segments(backend.take(ids, Segments(target.score.positions, ids.shape[-1])), size)


def _times(rows: Rows, factor: Factor, per_row: Array) -> Rows:
    """Make the layout whose sums multiply each row by one of its factors and by `per_row`."""
    return Rows(rows.units, rows.ties, times(factor_of(rows, factor), per_row), None)


def _scatter(backend: Backend, values: Array, segments: Segments) -> Array:
    """Do `Backend.scatter` for each of ``(B, N)`` partitions."""
    xp, (ids, size) = backend.xp, segments
    if (count := ids.shape[0]) > 1:
        ids = ids + size * backend.arange(count)[:, None]
    values, ids = (xp.reshape(part, (-1,)) for part in (xp.broadcast_to(values, ids.shape), ids))
    return xp.reshape(backend.scatter(values, Segments(ids, count * size)), (count, size))
