"""Fisher's ICC sees only the mean and variance of each innermost unit, which two rows can hold."""

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.layout import Rows
from rankicc_xp._core.sample import Arranged
from rankicc_xp._core.scores import Deviations
from rankicc_xp._typing import Array


def is_reducible(data: Arranged) -> bool:
    """Say whether `reduced` applies, and leaves at most half of the rows."""
    rows = data.layout
    if not isinstance(data.score, Deviations) or not isinstance(rows, Rows):
        return False
    return 2 * rows.units.size * (2 if rows.weight is rows.frequency else 4) <= rows.cost


def reduced(backend: Backend, data: Arranged) -> Arranged:
    """Return fewer rows that give the same estimate at any multiplicities.

    The caller's weights make other moments, which two more rows hold.
    """
    xp, rows = backend.xp, data.layout
    assert isinstance(rows, Rows)
    values, frequency = _two_rows(backend, data, weighted=False)
    weight = frequency
    if rows.weight is not rows.frequency:
        more, weight = _two_rows(backend, data, weighted=True)
        values = xp.concat([values, more], axis=-1)
        frequency = xp.concat([frequency, 0 * frequency], axis=-1)
        weight = xp.concat([0 * weight, weight], axis=-1)
    units = Segments(backend.arange(values.shape[-1]) % rows.units.size, rows.units.size)
    return data._replace(layout=Rows(units, None, frequency, weight), score=Deviations(values))


def _two_rows(backend: Backend, data: Arranged, *, weighted: bool) -> tuple[Array, Array]:
    """Put half of each unit one standard deviation below its mean, and half as far above."""
    xp, rows, totals = backend.xp, data.layout, data.masses if weighted else data.sizes
    assert isinstance(rows, Rows)
    assert isinstance(data.score, Deviations)
    values = data.score.values

    def mean_of(per_row: Array) -> Array:
        return ratio(xp, rows.by_unit(backend, per_row, weighted=weighted), totals)

    mean = mean_of(values)
    # The second pass gives a constant unit its very value.
    mean = mean + mean_of(values - backend.take(mean, rows.units))
    variance = mean_of((values - backend.take(mean, rows.units)) ** 2)
    spread = xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1.0)), 0.0)
    halves = xp.concat([totals, totals], axis=-1) / 2
    return xp.concat([mean - spread, mean + spread], axis=-1), halves
