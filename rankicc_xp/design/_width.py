"""The median width of a rater study's interval, from seeded simulations of the study itself.

A formula would miss what the interval adds for few subjects, rare grades and gross errors.
"""

import bisect
import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from rankicc_xp._icc import rank_icc
from rankicc_xp._warning import collected
from rankicc_xp.simulate import _ordinal_truth

FEWEST_SUBJECTS, MOST_SUBJECTS = 5, 10**9
FEWEST_RATERS, MOST_RATERS = 2, 100

# Studies are simulated with ten numbers of subjects a decade: 5, 6, 8, 10, 13, 16, 20, 25 and so
# on. Interpolating between those keeps the noise from making a larger study look worse.
_PER_DECADE, _FIRST_STEP = 10, 7
# Beyond both of these, the width is extrapolated as 1 / sqrt(subjects), and not simulated.
_MANY_SUBJECTS, _MANY_RATINGS = 200, 10_000
# Widths vary less in larger studies, so all runs together need only so many subjects or ratings.
_SUBJECTS_IN_ALL, _RATINGS_IN_ALL, _FEWEST_RUNS, _MOST_RUNS = 20_000, 120_000, 12, 1000


@dataclass(frozen=True)
class WidthModel:
    """Each rater sees a subject's normal value through normal noise, and may then grade it."""

    rank_icc: float
    shares: np.ndarray | None
    ci: str
    confidence_level: float
    _simulated: dict[tuple[int, int], float] = field(default_factory=dict)

    def width(self, subjects: int, raters: int) -> float:
        step = _step_below(subjects)
        fewer, more = _subjects_at(step), _subjects_at(step + 1)
        first = self._at_step(step, raters)
        if subjects == fewer:
            return first
        share = math.log(subjects / fewer) / math.log(more / fewer)
        return float(first * (self._at_step(step + 1, raters) / first) ** share)

    def subjects(self, raters: int, width: float) -> int:
        """Find the fewest subjects that give at most this `width`."""
        # The square-root law gets near, and single steps then bracket the answer.
        guess = 50.0
        for _ in range(2):
            step = _step_below(guess)
            guess = _subjects_at(step) * (self._at_step(step, raters) / width) ** 2
            guess = min(max(guess, FEWEST_SUBJECTS), MOST_SUBJECTS)
        step = _step_below(guess)
        while step > _FIRST_STEP and self._at_step(step, raters) <= width:
            step -= 1
        while self._at_step(step + 1, raters) > width:
            step += 1
            if _subjects_at(step) >= MOST_SUBJECTS:
                raise ValueError(f"A width of {width:g} needs over {MOST_SUBJECTS:,} subjects.")
        between = range(_subjects_at(step), _subjects_at(step + 1) + 1)
        return between[bisect.bisect(between, False, key=lambda n: self.width(n, raters) <= width)]

    def raters(self, subjects: int, width: float) -> int:
        """Find the fewest raters that give at most this `width`."""
        too_few, enough = FEWEST_RATERS - 1, FEWEST_RATERS
        while (least := self.width(subjects, enough)) > width:
            if enough == MOST_RATERS:
                raise ValueError(
                    f"No panel can give a width of {width:g} when only {subjects:,} are rated: "
                    f"even a panel of {MOST_RATERS} gives {least:.2g}. Plan to rate more."
                )
            too_few, enough = enough, min(3 * enough, MOST_RATERS)
        between = range(too_few + 1, enough + 1)
        return between[
            bisect.bisect(between, False, key=lambda k: self.width(subjects, k) <= width)
        ]

    def _at_step(self, step: int, raters: int) -> float:
        subjects = _subjects_at(step)
        last = _step_below(max(_MANY_SUBJECTS, _MANY_RATINGS / raters))
        if step > last:
            return self._at_step(last, raters) * math.sqrt(_subjects_at(last) / subjects)
        if (subjects, raters) not in self._simulated:
            self._simulated[subjects, raters] = self._simulate(subjects, raters)
        return self._simulated[subjects, raters]

    def _simulate(self, subjects: int, raters: int) -> float:
        n_runs = min(_SUBJECTS_IN_ALL, _RATINGS_IN_ALL // raters) // subjects
        n_runs = min(max(n_runs, _FEWEST_RUNS), _MOST_RUNS)
        # The subjects are drawn first, so that panels of all sizes rate the same ones.
        draws = np.random.default_rng(0).standard_normal((1 + raters, n_runs, subjects))
        x = math.sqrt(self._rho) * draws[0] + math.sqrt(1 - self._rho) * draws[1:]
        if self.shares is not None:
            x = np.searchsorted(_cuts(self.shares), x)
        with collected():
            limits = rank_icc(
                x.transpose(2, 0, 1).reshape(-1, n_runs),
                np.arange(subjects).repeat(raters),
                ci=self.ci,
                confidence_level=self.confidence_level,
            ).confidence_interval
        assert limits is not None
        # A study with no interval, as when every rating is the same, rules out nothing.
        widths = np.nan_to_num(limits.high - limits.low, nan=2.0)
        return max(float(np.median(widths)), 1e-12)

    @cached_property
    def _rho(self) -> float:
        """The correlation on the normal scale that gives the ratings their rank ICC."""
        from scipy.optimize import brentq

        if (shares := self.shares) is None:
            return 2 * math.sin(math.pi * self.rank_icc / 6)
        return float(brentq(lambda rho: _ordinal_truth(rho, shares) - self.rank_icc, 0, 1))


def _cuts(shares: np.ndarray) -> list[float]:
    return [NormalDist().inv_cdf(below) for below in np.cumsum(shares)[:-1]]


def _subjects_at(step: int) -> int:
    return round(math.pow(10, step / _PER_DECADE))


def _step_below(subjects: float) -> int:
    """Return the last step with at most so many subjects."""
    step = round(_PER_DECADE * math.log10(subjects))
    return step - (_subjects_at(step) > subjects)
