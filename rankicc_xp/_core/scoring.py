"""How an ICC scores its rows. Each scoring puts them in the order that its score needs."""

from typing import NamedTuple

from rankicc_xp._backends import HOST, Backend, Segments
from rankicc_xp._core.arithmetic import padded
from rankicc_xp._core.codes import runs
from rankicc_xp._core.layout import Rows, map_factors
from rankicc_xp._core.sample import MANY_ROWS, Sample
from rankicc_xp._core.scores import Deviations, Residuals, Ridits, Score, SoftRanks
from rankicc_xp._typing import Array


class Ranks(NamedTuple):
    """Ridits: among all rows, within the sample's strata, or given its covariates."""

    title: str = "Rank ICC"
    keep_positions: bool = False  # for a scheme that moves the same rows in every outcome

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Score]:
        xp, strata = backend.xp, None
        ordered, positions = backend.sort_with_order(sample.outcomes, stable=stable)
        order = Segments(positions, rows.cost)
        if sample.strata is not None:
            # Narrow codes sort in linear time.
            size = sample.strata.size
            narrow = xp.int8 if size < 2**7 else xp.int16 if size < 2**15 else xp.int32
            codes = xp.astype(sample.strata.ids, narrow)
            strata, again = backend.sort_with_order(backend.take(codes, order), stable=True)
            ordered, positions = (
                backend.take(a, Segments(again, rows.cost)) for a in (ordered, positions)
            )
            order = Segments(positions, rows.cost)
            del again

        changes = ordered[:, 1:] != ordered[:, :-1]
        del ordered
        if strata is not None:
            borders = strata[:1, 1:] != strata[:1, :-1]
            changes = changes | borders
        tied = backend.static_shapes or not bool(xp.all(changes))
        ties = runs(backend, changes) if tied else None
        rows = in_order(backend, rows, order)
        if sample.covariates is not None:
            design = xp.moveaxis(backend.take(sample.covariates.design[:, None, :], order), 0, 1)
            places = positions if sample.keep_residuals else None
            return rows, Residuals(ties, design, places)
        kept = positions if self.keep_positions else None
        if sample.strata is None:
            return rows._replace(ties=ties), Ridits(positions=kept)
        if ties is not None:  # From the borders between rows to those between values.
            borders = (
                backend.segment_sum(padded(xp, backend.as_real(borders), 1, 0), ties)[:, 1:] > 0
            )
        by_value = Segments(runs(backend, borders).ids, sample.strata.size)
        return rows._replace(ties=ties), Ridits(by_value, positions=kept)


class Values(NamedTuple):
    """The values themselves, which need no sort."""

    title: str = "Fisher's ICC"

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Score]:
        return rows, Deviations(sample.outcomes)


class Smoothed(NamedTuple):
    """Soft ranks."""

    smoothing: Array
    robust: bool = False
    title: str = "Soft rank ICC"

    def order(
        self, backend: Backend, rows: Rows, sample: Sample, *, stable: bool
    ) -> tuple[Rows, Score]:
        ordered, positions = backend.sort_with_order(sample.outcomes, stable=stable)
        rows = in_order(backend, rows, Segments(positions, rows.cost))
        return rows, SoftRanks(ordered, self.smoothing, self.robust)


def in_order(backend: Backend, rows: Rows, order: Segments) -> Rows:
    ids = rows.units.ids
    if backend == HOST and MANY_ROWS <= rows.cost < 2**31:
        ids = backend.xp.astype(ids, backend.xp.int32)
    units = Segments(backend.take(ids, order), rows.units.size)
    return Rows(units, None, *map_factors(lambda factor: backend.take(factor, order), rows))
