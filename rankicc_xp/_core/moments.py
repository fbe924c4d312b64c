"""Fisher's ICC sees only the mean and variance of each innermost unit, which two rows can hold."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.layout import Factor, Rows
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Deviations
from rankicc_xp._typing import Array


def is_reducible(data: Arranged) -> bool:
    """Say whether `reduced` applies, and leaves at most half of the rows."""
    rows = data.layout
    if not isinstance(data.score, Deviations) or not isinstance(rows, Rows):
        return False
    return 4 * len(_factors(rows)) * rows.units.size <= rows.cost


def reduced(backend: Backend, data: Arranged) -> Arranged:
    """Return fewer rows that give the same estimate at any multiplicities.

    Each of the rows' factors makes other moments, and has two rows of its own in each unit.
    """
    xp, rows = backend.xp, data.layout
    assert isinstance(rows, Rows)
    parts = {factor: _two_rows(backend, data, factor) for factor in _factors(rows)}
    factors = {
        own: xp.concat([h if of == own else 0 * h for of, (_, h) in parts.items()], axis=-1)
        for own in parts
    }
    values = xp.concat([values for values, _ in parts.values()], axis=-1)
    units = Segments(backend.arange(values.shape[-1]) % rows.units.size, rows.units.size)
    layout = Rows(units, None, **{"weight": factors["frequency"]} | factors)
    return data._replace(layout=layout, score=Deviations(values))


def _factors(rows: Rows) -> list[Factor]:
    distinct: dict[Factor, bool] = {
        "frequency": True,
        "weight": rows.weight is not rows.frequency,
        "self_pairs": rows.self_pairs is not None,
    }
    return [factor for factor in distinct if distinct[factor]]


def _two_rows(backend: Backend, data: Arranged, factor: Factor) -> tuple[Array, Array]:
    """Put half of each unit one standard deviation below its mean, and half as far above."""
    xp, rows = backend.xp, data.layout
    totals = {"frequency": data.sizes, "weight": data.masses, "self_pairs": data.self_pairs}[factor]
    assert isinstance(rows, Rows)
    assert isinstance(data.score, Deviations)
    values = data.score.values

    def mean_of(per_row: Array) -> Array:
        return ratio(xp, rows.by_unit(backend, per_row, factor), totals)

    mean = mean_of(values)
    # A second pass corrects the rounding, so that a constant unit has a variance of exactly 0.
    mean = mean + mean_of(values - backend.take(mean, rows.units))
    variance = mean_of((values - backend.take(mean, rows.units)) ** 2)
    spread = xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)
    halves = xp.concat([totals, totals], axis=-1) / 2
    return xp.concat([mean - spread, mean + spread], axis=-1), halves
