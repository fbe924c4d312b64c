"""Newton's method for one cumulative logit model at a time, in compiled code.

It follows `_core/scores/cumulative_logit.py`, but holds each cut as odds and each gap as
``expm1(gap)``, so that a step costs one exponential a row. Rows and values without weight are left
out first. Value ``j`` of ``m`` lies between cuts ``j`` and ``j + 1``, of which 0 and ``m`` are
infinite. Long steps are cut short, but there is no line search: a fit that does not go
smoothly is left to the core.

Strata add an intercept each, after the ``p`` slopes. Their indicators are never written out.
"""

import math
from typing import Any

import numpy as np

from rankicc_xp._kernels.cpu.compiling import compiled, inlined

_MOST_STEPS = 30
# As in the core, the search ends at a Newton decrement of this share of the likelihood.
_TOLERANCE = 1e-11
# Stands for the odds of an infinite cut.
_INFINITE = 1e200
# The last step of a fit that is not separated moves no logit by more than this.
_SETTLED = 1e-2
# No step moves a row's logit by more than _LONGEST. No linear predictor may end beyond _FARTHEST,
# where odds could come near those of an infinite cut.
_LONGEST, _FARTHEST = 3.0, 150.0
# Below this Newton decrement, a step is short enough to be taken whole.
_NEAR = 1e-2
# Slopes with less than this share of the information are all but collinear.
_SINGULAR = 1e-8
# The columns of `cuts`, which has a row for each cut and the value above it. Those from `_CROSS`
# on are minus the information's block of cuts by slopes.
_MASS, _GAP, _MARGINAL, _ODDS, _SUM, _INVERSE, _STEP, _GAP_STEP, _RHS, _CROSS = range(10)
_U = np.uint64


@inlined
def _gather(ties: Any, weights: Any, kept: Any, places: Any, cuts: Any) -> tuple[int, int]:
    """List the rows with weight, and give every row its two cuts. Count those rows and values."""
    n_rows, n_values, start = 0, 0, 0
    while start < len(weights):
        stop, mass = start + 1, weights[_U(start)]
        while stop < len(ties) and ties[_U(stop)] == ties[_U(start)]:
            mass += weights[_U(stop)]
            stop += 1
        for row in range(start, stop):
            places[_U(row), 0], places[_U(row), 1] = n_values, n_values + (mass > 0)
            kept[_U(n_rows)] = row
            n_rows += weights[_U(row)] > 0
        cuts[_U(n_values), _MASS] = mass
        n_values += mass > 0
        start = stop
    return n_rows, n_values


@inlined
def _begin(start: Any, kept: Any, places: Any, cuts: Any, m: int) -> float:
    """Set the marginal fit, corrected as `start` says. Return the masses' Gini index."""
    after = 0.0
    for j in range(m - 1, -1, -1):
        cuts[_U(j), _SUM] = after
        after += cuts[_U(j), _MASS]
    before, diversity, middle = 0.0, 0.0, 1
    for j in range(m):
        mass, above = cuts[_U(j), _MASS], cuts[_U(j), _SUM]
        gap = mass * after / (before * above) if 0 < j < m - 1 else 0.0
        cuts[_U(j), _GAP] = cuts[_U(j), _MARGINAL] = gap
        cuts[_U(j), _ODDS] = before / (mass + above)
        middle = j if j > 0 and before <= above else middle
        diversity += mass * (before + above)
        before += mass
    if len(start):
        anchor = 1.0
        for row in kept:
            j = places[_U(row), 0]
            cuts[_U(j), _GAP] = cuts[_U(j), _MARGINAL] * start[_U(row), 0]
            anchor = start[_U(row), 1] if j == middle else anchor
        odds = cuts[middle, _ODDS] * anchor
        for j in range(1, middle):
            odds /= 1 + cuts[_U(j), _GAP]
        cuts[1, _ODDS] = odds
    _set_odds(cuts, m)
    return diversity


@inlined
def _set_odds(cuts: Any, m: int) -> None:
    odds = cuts[1, _ODDS]
    for j in range(1, m - 1):
        odds += odds * cuts[_U(j), _GAP]
        cuts[_U(j + 1), _ODDS] = odds
    cuts[0, _ODDS], cuts[m, _ODDS] = 0.0, _INFINITE


@inlined
def _predictor(design: Any, intercept: float, row: int, slopes: Any, p: int) -> float:
    total = intercept
    for k in range(p):
        total += design[_U(row), k] * slopes[k]
    return total


@inlined
def _tails(
    design: Any, intercept: float, row: int, slopes: Any, p: int, places: Any, cuts: Any
) -> Any:
    """Return ``F(l)``, ``1 - F(u)``, and the density at each."""
    scale = math.exp(-_predictor(design, intercept, row, slopes, p))
    lower = cuts[_U(places[_U(row), 0]), _ODDS] * scale
    upper = cuts[_U(places[_U(row), 1]), _ODDS] * scale
    not_below, above = 1 / (1 + lower), 1 / (1 + upper)
    below = lower * not_below
    return below, above, below * not_below, upper * above * above


@inlined
def _accumulate(rows: Any, slopes: Any, p: int, cuts: Any, m: int, system: Any) -> None:
    """Add up the gradient and the information, all but the gaps' own terms.

    The `system` holds the slopes' block, by its lower triangle, and their gradient in a last row.
    """
    (design, weights, kept, places, strata, densities), last = rows, len(slopes)
    system[:] = 0.0
    for cut in range(m + 1):
        cuts[_U(cut), _SUM] = 0.0
        for k in range(p + 1):
            cuts[_U(cut), _RHS + k] = 0.0
    for row in kept:
        # A branch in a function that takes arrays would make numba count their references.
        intercept = slopes[_U(p + strata[_U(row)])] if len(strata) else 0.0
        below, above, lower, upper = _tails(design, intercept, row, slopes, p, places, cuts)
        weight, j = weights[_U(row)], _U(places[_U(row), 0])
        lower, upper, following = weight * lower, weight * upper, j + _U(1)
        cuts[j, _SUM] += lower
        cuts[following, _SUM] += upper
        cuts[j, _RHS] -= weight * below
        cuts[following, _RHS] += weight * above
        for k in range(p):
            z = design[_U(row), k]
            cuts[j, _CROSS + k] += lower * z
            cuts[following, _CROSS + k] += upper * z
            system[last, k] += weight * (below - above) * z
            for other in range(k + 1):
                system[k, other] += (lower + upper) * z * design[_U(row), other]
        if len(strata):
            own, densities[_U(row), 0], densities[_U(row), 1] = p + strata[_U(row)], lower, upper
            system[last, own] += weight * (below - above)
            system[own, own] += lower + upper
            for k in range(p):
                system[own, k] += (lower + upper) * design[_U(row), k]


@inlined
def _absorb_strata(rows: Any, cuts: Any, m: int, system: Any, p: int, information: float) -> None:
    """Take the cuts out of the strata's part of the `system`, after the forward elimination.

    An entry of the cuts' inverse information is the diagonal one of the higher cut, times the
    shares that were passed on between the two. So one pass down the cuts meets every pair of rows.
    """
    (_, _, kept, places, strata, densities), last = rows, system.shape[1]
    count = last - p
    pairs, above, solved = np.zeros((count, count)), np.zeros(count), np.zeros(p + 1)
    diagonal, scale, nexts = 0.0, 1.0, np.full(2, len(kept) - 1)
    for j in range(m - 1, 0, -1):
        inverse = cuts[j, _INVERSE]
        share = 1 - cuts[j, _SUM] * inverse
        diagonal, scale = inverse + share * share * diagonal, scale * share
        if scale < 1e-100:  # The true sums are `above` times this, which spares a loop.
            for other in range(count):
                above[other] *= scale
            scale = 1.0
        for k in range(p + 1):
            solved[k] = inverse * cuts[j, _RHS + k] + share * solved[k]
        for side in range(2):
            while nexts[side] >= 0 and places[kept[nexts[side]], side] >= j:
                row = kept[nexts[side]]
                nexts[side] -= 1
                if places[row, side] > j:  # The highest value has no upper cut.
                    continue
                own, density = _U(strata[row]), densities[row, side]
                factor = density * scale
                for other in range(count):
                    pairs[own, _U(other)] += factor * above[_U(other)]
                pairs[own, own] += density * density * diagonal / 2
                above[own] += density * diagonal / scale
                system[last, p + strata[row]] += density * solved[0]
                for k in range(p):
                    system[p + strata[row], k] -= density * solved[1 + k]
    for a in range(count):
        # The cuts already have an intercept, so hold one stratum's still, as well as empty ones'.
        if a == strata[kept[0]] or system[p + a, p + a] == 0:
            system[p + a, p + a] += information
        for b in range(a + 1):
            system[p + a, p + b] -= pairs[a, b] + pairs[b, a]


@inlined
def _add_strata(rows: Any, cuts: Any, m: int, step: Any, p: int) -> None:
    """Add the pull of the intercepts' step to the right-hand side, eliminated as that is."""
    _, _, kept, places, strata, densities = rows
    for j in range(m + 1):
        cuts[j, _STEP] = 0.0
    for row in kept:
        for side in range(2):
            cuts[places[row, side], _STEP] += densities[row, side] * step[p + strata[row]]
    carried = 0.0
    for j in range(1, m):
        carried += cuts[j, _STEP]
        cuts[j, _RHS] += carried
        carried *= 1 - cuts[j, _SUM] * cuts[j, _INVERSE]


@inlined
def _solve(rows: Any, cuts: Any, m: int, system: Any, step: Any, p: int, of_gaps: float) -> float:
    """Find Newton's step, and return its decrement, or NaN if the slopes are not determined.

    As in the core, the elimination keeps row sums, and so subtracts nothing. `of_gaps` is 1 to add
    the gaps' own gradient to the right-hand side.
    """
    decrement, information, size = 0.0, 0.0, len(step)
    carried, share, earlier = 0.0, 0.0, 0.0
    for j in range(1, m):
        here, last = _U(j), _U(j - 1)
        derivative = 1 / cuts[here, _GAP] if j < m - 1 else 0.0
        pull = cuts[here, _MASS] * derivative
        coupling = pull * (1 + derivative)
        information += cuts[here, _SUM]
        carried = cuts[here, _SUM] + carried * share
        inverse = 1 / (carried + coupling)
        rhs = cuts[here, _RHS] + of_gaps * (earlier - pull) + share * cuts[last, _RHS]
        cuts[here, _SUM], cuts[here, _INVERSE], cuts[here, _RHS] = carried, inverse, rhs
        decrement += rhs * rhs * inverse
        for k in range(p):
            cross = cuts[here, _CROSS + k] + share * cuts[last, _CROSS + k]
            cuts[here, _CROSS + k] = cross
            system[size, k] += cross * inverse * rhs
            for other in range(k + 1):
                system[k, other] -= cross * inverse * cuts[here, _CROSS + other]
        share, earlier = coupling * inverse, pull

    if size > p:
        _absorb_strata(rows, cuts, m, system, p, information)
    for k in range(size):  # Cholesky's factorisation, which also solves forward in the last row.
        for row in range(k, size + 1):
            for other in range(k):
                system[row, k] -= system[row, other] * system[k, other]
        if not system[k, k] > _SINGULAR * information:
            return math.nan
        root = math.sqrt(system[k, k])
        for row in range(k, size + 1):
            system[row, k] /= root
    for k in range(size - 1, -1, -1):
        decrement += system[size, k] * system[size, k]
        step[k] = system[size, k]
        for row in range(k + 1, size):
            step[k] -= system[row, k] * step[row]
        step[k] /= system[k, k]
    if size > p:
        _add_strata(rows, cuts, m, step, p)

    move = 0.0
    for j in range(m - 1, 0, -1):
        here = _U(j)
        rhs = cuts[here, _RHS]
        for k in range(p):
            rhs += cuts[here, _CROSS + k] * step[k]
        gap_step = (cuts[here, _SUM] * move - rhs) * cuts[here, _INVERSE]
        move -= gap_step
        cuts[here, _STEP], cuts[here, _GAP_STEP] = move, gap_step
    cuts[0, _STEP] = cuts[m, _STEP] = 0.0
    return decrement


@inlined
def _move(slopes: Any, step: Any, cuts: Any, m: int, fraction: float) -> None:
    """Take a fraction of the step, but keep the cuts in order."""
    for k in range(len(slopes)):
        slopes[k] += fraction * step[k]
    cuts[1, _ODDS] *= math.exp(fraction * cuts[1, _STEP])
    for j in range(1, m - 1):
        gap, change = cuts[_U(j), _GAP], fraction * cuts[_U(j), _GAP_STEP]
        if abs(change) < 0.05:  # Any error of the series is one more for the next step to mend.
            growth = change * (1 + change * (1 / 2 + change * (1 / 6 + change * (1 / 24))))
        else:
            growth = math.expm1(change)
        cuts[_U(j), _GAP] = max(gap + (1 + gap) * growth, gap * 0.125)
    _set_odds(cuts, m)


@inlined
def _maximise(
    rows: Any, slopes: Any, p: int, cuts: Any, m: int, work: Any, tolerance: float
) -> bool:
    (design, _, kept, places, strata, _), (system, step) = rows, work
    for _ in range(_MOST_STEPS):
        _accumulate(rows, slopes, p, cuts, m, system)
        decrement = _solve(rows, cuts, m, system, step, p, 1.0)
        if not decrement < 1e3:
            return False
        longest, farthest = 0.0, 0.0
        if not tolerance < decrement < _NEAR:
            for row in kept:
                cut = cuts[_U(max(places[_U(row), 0], 1)), _STEP]
                moved = step[_U(p + strata[_U(row)])] if len(strata) else 0.0
                longest = max(longest, abs(cut - _predictor(design, moved, row, step, p)))
                intercept = slopes[_U(p + strata[_U(row)])] if len(strata) else 0.0
                farthest = max(farthest, abs(_predictor(design, intercept, row, slopes, p)))
        _move(slopes, step, cuts, m, _LONGEST / max(longest, _LONGEST))
        if decrement <= tolerance:
            return longest < _SETTLED and farthest < _FARTHEST
    return False


@inlined
def _negative_vjp(
    rows: Any, slopes: Any, cuts: Any, m: int, work: Any, cotangent: Any, of_slope: float
) -> None:
    """Replace the `cotangent` by what `Residuals.negative_vjp` returns for it.

    `of_slope` is 1 to add the first slope's gradient in the rows' weights.
    """
    (design, weights, _, places, strata, _), (system, step) = rows, work
    p, last = design.shape[1], len(slopes)
    _accumulate(rows, slopes, p, cuts, m, system)
    cuts[:, _RHS], system[last] = 0.0, 0.0
    system[last, 0] -= of_slope
    for row in range(len(weights)):
        if cotangent[row] == 0:
            continue
        _, _, lower, upper = _tails(design, 0.0, row, slopes, p, places, cuts)
        cuts[places[row, 0], _RHS] += cotangent[row] * lower / 2
        cuts[places[row, 1], _RHS] += cotangent[row] * upper / 2
        for k in range(p):
            system[last, k] -= cotangent[row] * (lower + upper) / 2 * design[row, k]
    _solve(rows, cuts, m, system, step, p, 0.0)
    for row in range(len(weights)):
        intercept = slopes[_U(p + strata[_U(row)])] if len(strata) else 0.0
        moved = step[_U(p + strata[_U(row)])] if len(strata) else 0.0
        below, above, _, _ = _tails(design, intercept, row, slopes, p, places, cuts)
        low, high, shift = places[row, 0], places[row, 1], _predictor(design, moved, row, step, p)
        cotangent[row] = below * (cuts[low, _STEP] - shift) - above * (cuts[high, _STEP] - shift)
        if 0 < low < high < m:
            cotangent[row] -= cuts[low, _GAP_STEP] / cuts[low, _GAP]


@inlined
def _record(kept: Any, places: Any, cuts: Any, m: int, start: Any) -> None:
    """Write each row's gap and lower cut as multiples of the marginal fit's."""
    before, after = 0.0, 0.0
    for j in range(m - 1, -1, -1):
        after += cuts[j, _MASS]
        cuts[j, _SUM] = after
    for j in range(m):
        cuts[j, _SUM] = cuts[j, _ODDS] * cuts[j, _SUM] / before if j else 1.0
        before += cuts[j, _MASS]
    for row in kept:
        j = places[row, 0]
        start[row, 0] = cuts[j, _GAP] / cuts[j, _MARGINAL] if 0 < j < m - 1 else 1.0
        start[row, 1] = cuts[j, _SUM]


@compiled
def fit_all(data: Any, starts: Any, vjp: bool, of_slope: float, results: Any) -> None:
    """Fit each replicate of each outcome, and say which fits went smoothly.

    `data` is ``(B, N or 0)`` ties and strata, the ``(B, N, p)`` design and ``(replicates, B, N)``
    weights. Strata need `vjp`, with a cotangent of 0.
    `starts` is ``(B, N or 0, 2)``, as `_record` writes them. Of the `results`, the slopes come with
    their starting values. The rows get their scores, or with `vjp` they come with a cotangent.
    """
    (ties, all_strata, designs, all_weights), (smooth, all_slopes, out, records) = data, results
    (n, p), size = designs.shape[1:], all_slopes.shape[2]
    cuts, work = np.zeros((n + 1, _CROSS + p)), (np.empty((size + 1, size)), np.empty(size))
    densities = np.empty((all_strata.shape[1], 2))
    listed, places = np.empty(n, np.int64), np.empty((n, 2), np.int64)
    for outcome in range(out.shape[1]):
        for index in range(out.shape[0]):
            design, weights = designs[outcome], all_weights[index, outcome]
            slopes, found = all_slopes[index, outcome], out[index, outcome]
            n_rows, m = _gather(ties[outcome], weights, listed, places, cuts)
            if m < 2:
                continue
            strata = all_strata[outcome]
            rows = design, weights, listed[:n_rows], places, strata, densities
            tolerance = _TOLERANCE * _begin(starts[outcome], rows[2], places, cuts, m)
            if p == 1:  # The same call, but compiled without its loops.
                smooth[index, outcome] = _maximise(rows, slopes, 1, cuts, m, work, tolerance)
            else:
                smooth[index, outcome] = _maximise(rows, slopes, p, cuts, m, work, tolerance)
            if not smooth[index, outcome]:
                continue
            if records.shape[2]:
                _record(rows[2], places, cuts, m, records[index, outcome])
            if vjp:
                _negative_vjp(rows, slopes, cuts, m, work, found, of_slope)
                continue
            for row in range(n):
                below, above, _, _ = _tails(design, 0.0, row, slopes, p, places, cuts)
                found[row] = (below - above) / 2
                smooth[index, outcome] &= not math.isnan(below)
