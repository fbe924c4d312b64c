"""Numbers that may stand for "missing", such as 999, -9, or -1 on a scale from 0."""

from typing import NamedTuple

import numpy as np

from rankicc_xp._checks.sampling import MOST_ROWS, rows_with_clusters, spaced

# Codes that go together, such as 999, 998, 997, 888 and 777, under each of them.
_FAMILIES: dict[float, np.ndarray] = {
    code: family
    for sign in (1, -1)
    for nines in (10**digits - 1 for digits in range(1, 7))
    if sign * nines != 9
    for family in [sign * np.array([nines, nines - 1, nines - 2, nines // 9 * 8, nines // 9 * 7])]
    for code in family.tolist()
}
# A field with decimals is filled with nines too, as 999.9 and -99.99 are.
_FAMILIES |= {
    code: np.array([code])
    for sign in (1, -1)
    for digits in range(2, 6)
    for decimals in (".9", ".99")
    for code in [sign * float("9" * digits + decimals)]
}
_SMALL_NEGATIVES = -1, -2, -3
# With fewer other values than this, the ends of a scale are not known.
_FEWEST_OTHERS = 10
# A doubtful code is confirmed if its cluster mates rank above those of the lowest grade by this
# many standard errors.
_CONTRADICTION = 2.5


class Codes(NamedTuple):
    values: list[float]
    low: float  # the extremes of the other values
    high: float
    is_doubtful: bool = False  # they adjoin the scale, and may well be part of it

    @property
    def could_be_labels(self) -> bool:
        """Labels and counts of raters are no scale, so a 9 or a -1 need not adjoin the others."""
        return self.is_doubtful or 9 in self.values

    def __str__(self) -> str:
        where = "just below" if self.is_doubtful else "apart from"
        listed, scale = ", ".join(map(str, self.values)), f"{self.low:g} to {self.high:g}"
        return f"holds {listed}, {where} its other values, which run from {scale}"


def suspect_ends(low: float, high: float) -> list[float]:
    """Keep the extremes that may be codes. A scale as far below 0 as above it is bipolar."""
    is_low = low < 0 and (low in _FAMILIES or (low in _SMALL_NEGATIVES and high > -low))
    return [low] * is_low + [high] * (high > 0 and (high == 9 or high in _FAMILIES))


def find_codes(values: np.ndarray, clusters: np.ndarray | None = None) -> list[Codes]:
    """Look at each end of one variable. Its `clusters` may settle a doubt."""
    low, high = np.fmin.reduce(values).item(), np.fmax.reduce(values).item()
    found = []
    for end in suspect_ends(low, high):
        # A sample and the extremes rule out most ends, without a sort of all the rows.
        if len(values) > MOST_ROWS and not _judge(
            np.append(values[spaced(len(values))], [low, high]), end
        ):
            continue
        if (codes := _judge(values, end)) and codes.is_doubtful and clusters is not None:
            rows = rows_with_clusters(len(values), [clusters])
            codes = codes._replace(is_doubtful=not _belied(values[rows], clusters[rows], codes))
        found += [codes] if codes else []
    return found


def _judge(values: np.ndarray, end: float) -> Codes | None:
    if end == 9 and 8 in values and 7 in values:  # Most scales that reach 9 end here.
        return None
    values = np.sort(values)
    values = values[: np.count_nonzero(values == values)].astype(np.float64)
    is_code = np.isin(values, _FAMILIES.get(end, (8, 9) if end == 9 else _SMALL_NEGATIVES))
    if end < 0 and 0 not in values:  # Then -1 is no step of the scale, but goes with a -9.
        is_code |= np.isin(values, _SMALL_NEGATIVES) & (values[-1] > 3)
    codes, others = values[is_code], values[~is_code]
    if not len(others) or others[0] == others[-1] or not np.isfinite(others[[0, -1]]).all():
        return None
    listed = [code if code % 1 else int(code) for code in np.unique(codes).tolist()]
    found = Codes(listed, others[0], others[-1])
    if end == 9:
        return found if _is_above_scale(codes, others) else None
    if end in _FAMILIES:
        return found if _is_far(codes, others, end) else None
    if others[0] < 0 or len(others) < _FEWEST_OTHERS:
        return None
    gap, steps = others[0] - codes[-1], np.diff(others)
    is_apart = gap > max(steps[steps > 0].min(), others[_FEWEST_OTHERS - 1] - others[0])
    if is_apart and len(codes) > 2:
        return found
    return found._replace(is_doubtful=True) if found.values == [-1] else None


def _is_far(codes: np.ndarray, others: np.ndarray, end: float) -> bool:
    if end < 0:
        return bool(others[0] >= 0 or np.abs(others).max() < -end / 5)
    # One value may be the end of a long tail, unless the gap is wide even beside that tail.
    tail = others[-1] - others[len(others) * 9 // 10] if len(codes) == 1 else 0
    return bool(np.abs(others).max() < end / 2 and end - others[-1] > 4 * tail)


def _is_above_scale(codes: np.ndarray, others: np.ndarray) -> bool:
    """Judge a 9, perhaps with an 8, above a scale that uses each of its whole numbers."""
    grades, counts = np.unique(others, return_counts=True)
    n_empty = codes[0] - grades[-1] - 1
    if np.any(np.diff(grades) != 1) or grades[0] % 1 or grades[0] < 0:
        return False
    if grades[0] == 0 and len(grades) > 2 and counts[-1] < counts.max() / 4:
        # Counts thin out, so that a 9 is no likelier than any of the empty values below it.
        return bool(((10 - codes[0]) / (9 - grades[-1])) ** len(codes) < 1e-3)
    # On a scale of 1 to 9, a small study may lack a grade or two by chance.
    return bool(n_empty >= (1 if len(codes) >= 5 else 2 if len(codes) > 1 else 3) + (codes[0] < 9))


def _belied(values: np.ndarray, clusters: np.ndarray, codes: Codes) -> bool:
    """Say whether the codes share their clusters with higher values than the lowest grade does.

    A real grade below that one would share them with lower values, or with the same.
    """
    known = ~np.isnan(values)
    values, clusters = values[known], clusters[known]
    ordered, units = np.sort(values), np.unique(clusters, return_inverse=True)[1]
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    n_mates, is_code = np.bincount(units)[units] - 1, values < codes.low
    mates = (np.bincount(units, ranks)[units] - ranks) / np.maximum(n_mates, 1)
    # Rows of one cluster have the same mates, so one stands for them all.
    of_codes, of_lowest = (
        mates[rows][np.unique(units[rows], return_index=True)[1]]
        for rows in (is_code & (n_mates > 0), (values == codes.low) & (n_mates > 0))
    )
    if min(len(of_codes), len(of_lowest)) < 3:
        return False
    pooled = np.concatenate([of_codes, of_lowest]).var(ddof=1)
    error = np.sqrt(pooled * (1 / len(of_codes) + 1 / len(of_lowest)))
    return bool(of_codes.mean() - of_lowest.mean() > _CONTRADICTION * error)
