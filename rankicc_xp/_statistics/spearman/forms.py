"""Mean products of two variables' ridits, in one row and in two rows of a cluster.

With ``a`` and ``b`` the centred ridits of ``x`` and ``y``, the first axis of each array holds the
products ``a b``, ``a a`` and ``b b``.
"""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio, times, total
from rankicc_xp._core.layout import Factor, Rows, Table, factor_of, is_weighted
from rankicc_xp._core.sample import Arranged, Sample
from rankicc_xp._core.scores import Ridits
from rankicc_xp._core.scoring import Ranks, in_order
from rankicc_xp._typing import Array


class Paired(NamedTuple):
    """A `Scoring` that keeps the order of its sort, so that two variables' rows can be paired."""

    title: str = "Spearman correlation"

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Rows]:
        """In place of a score, return a layout whose units are the caller's rows."""
        places = Rows(Segments(backend.arange(rows.cost), rows.cost), None, None, None)
        places, _ = Ranks().order(backend, places, sample, stable=False)
        return in_order(backend, rows, places.units)._replace(ties=places.ties), places


class Ranked(NamedTuple):
    """One variable at some weights."""

    masses: Array  # (..., B, values)
    ridits: Array  # (..., B, values)
    sums: Array  # (..., B, n) of the ridits in each cluster


class Forms(NamedTuple):
    same_row: Array  # (3, ..., B, n) each cluster's part of the mean product in one row
    two_rows: Array  # the same for two different rows of one cluster
    weights: Array  # (..., B, n) of one observation, normalised
    per_pair: Array  # (..., B, n) the weight of one ordered pair
    x: Ranked
    y: Ranked
    y_by_x: Array  # (..., B, N) the ridits of y, in the order of x


def evaluate_forms(
    backend: Backend, x: Arranged, y: Arranged, weights: Array, pair_counts: Array
) -> Forms:
    """`weights` are those of one observation in each cluster, on any scale."""
    xp = backend.xp
    weights = weights * ratio(xp, 1.0, total(xp, weights * x.masses))
    per_pair = weights * ratio(xp, x.masses, pair_counts)
    a, b = (_ranked(backend, data, weights) for data in (x, y))
    y_by_x = _in_order_of(backend, x, y, b.ridits)

    def products(factor: Factor) -> Array:
        return xp.stack(
            [
                _times(x.layout, factor, y_by_x).by_unit(backend, a.ridits),
                x.layout.by_unit(backend, a.ridits * a.ridits, factor),
                y.layout.by_unit(backend, b.ridits * b.ridits, factor),
            ]
        )

    own = products("weight")
    self_pairs = products("self_pairs") if is_weighted(x.layout) else own
    all_pairs = xp.stack([a.sums * b.sums, a.sums * a.sums, b.sums * b.sums])
    return Forms(
        weights * own, per_pair * (all_pairs - self_pairs), weights, per_pair, a, b, y_by_x
    )


def form_gradients(
    backend: Backend, x: Arranged, y: Arranged, forms: Forms, *, pairs: bool
) -> list[Array]:
    """Differentiate the mean products in one row and, if asked, in two: each ``(3, B, n)``.

    The weights are taken not to be normalised again. That changes no ratio of two such means.
    """
    xp, x_by_y = backend.xp, _in_order_of(backend, y, x, forms.x.ridits)
    by_x = _through_ridits(backend, x.layout, forms, forms.x, forms.y, forms.y_by_x, pairs)
    by_y = _through_ridits(backend, y.layout, forms, forms.y, forms.x, x_by_y, pairs)
    return [
        direct - forms.weights * xp.stack([x_cross + y_cross, 2 * x_own, 2 * y_own])
        for direct, (x_cross, x_own), (y_cross, y_own) in zip(forms[:2], by_x, by_y, strict=False)
    ]


def _through_ridits(
    backend: Backend,
    rows: Rows | Table,
    forms: Forms,
    own: Ranked,
    other: Ranked,
    other_by_row: Array,
    pairs: bool,
) -> list[tuple[Array, Array]]:
    """Give minus the derivatives in each cluster's weight, through one variable's ridits alone."""

    def pulled_back(cotangent: Array) -> Array:
        return rows.by_unit(backend, Ridits().ridits(backend, cotangent), "weight")

    cross = _times(rows, "weight", other_by_row).by_value(backend, forms.weights)
    found = [(pulled_back(cross), pulled_back(own.masses * own.ridits))]
    if pairs:
        cross = rows.by_value(backend, forms.per_pair * other.sums)
        cross -= _times(rows, "self_pairs", other_by_row).by_value(backend, forms.per_pair)
        square = rows.by_value(backend, forms.per_pair * own.sums)
        square -= own.ridits * rows.by_value(backend, forms.per_pair, "self_pairs")
        found.append((pulled_back(cross), pulled_back(square)))
    return found


def _ranked(backend: Backend, data: Arranged, weights: Array) -> Ranked:
    masses = data.layout.by_value(backend, weights, "weight")
    ridits = Ridits().at(backend, masses).scores
    return Ranked(masses, ridits, data.layout.by_unit(backend, ridits))


def _in_order_of(backend: Backend, target: Arranged, source: Arranged, per_value: Array) -> Array:
    """Give each of `target`'s sorted rows the entry of its value in `source`."""
    return backend.take(source.score.by_unit(backend, per_value), target.score.units)


def _times(rows: Rows | Table, factor: Factor, per_row: Array) -> Rows:
    """Make the layout whose sums multiply each row by one of its factors and by `per_row`."""
    assert isinstance(rows, Rows)
    return Rows(rows.units, rows.ties, times(factor_of(rows, factor), per_row), None)
