"""Centred ridits, the scores of the rank ICC, among all rows or within strata."""

from typing import NamedTuple

from rankicc_xp._backends import Backend, Segments
from rankicc_xp._core.arithmetic import ratio
from rankicc_xp._core.scores.interface import Scored
from rankicc_xp._typing import Array


class Ridits(NamedTuple):
    strata: Segments | None = None  # (1 or B, values) ascending, with values ascending in each
    ranked: bool = True
    positions: Array | None = None  # (B, N) where the caller has each row, on request

    def at(self, backend: Backend, masses: Array) -> Scored:
        if self.strata is None:
            return Scored(self.ridits(backend, masses))
        # As shares of its own weight, a light stratum is as accurate as a heavy one.
        xp, totals = backend.xp, self.totals(backend, masses)
        shares = ratio(xp, masses, totals)
        scores = self.ridits(backend, shares)
        # Centring again removes the rounding error that earlier strata left in the running sum.
        scores = scores - self.totals(backend, shares * scores)
        # A value with all of its stratum's weight scores exactly 0.
        return Scored(xp.where((totals > 0) & (shares < 1), scores, 0.0))

    def negative_vjp(
        self, backend: Backend, scored: Scored, masses: Array, cotangent: Array
    ) -> Array:
        product = self.ridits(backend, cotangent)
        if self.strata is None:
            return product
        # Weight added to a stratum also shrinks the shares of all its values.
        product = product + self.totals(backend, cotangent * scored.scores)
        return ratio(backend.xp, product, self.totals(backend, masses))

    def ridits(self, backend: Backend, masses: Array) -> Array:
        """Give each value half the mass below it in its stratum, less half the mass above."""
        if self.strata is None:
            upto = backend.cumulative_sum(masses)
            # In this order NumPy needs one new array.
            return -0.5 * (masses + upto[..., -1:]) + upto
        xp, ids, totals = backend.xp, self.strata.ids, self.totals(backend, masses)
        # Each stratum starts by taking away what it will add, so the running sum stays small.
        starts = xp.concat([ids[..., :1] >= 0, ids[..., 1:] != ids[..., :-1]], axis=-1)
        upto = backend.cumulative_sum(xp.where(starts, masses - totals, masses))
        return 0.5 * (totals - masses) + upto

    def totals(self, backend: Backend, masses: Array) -> Array:
        """Give each value the mass of its stratum."""
        assert self.strata is not None
        return backend.run_totals(masses, self.strata)
