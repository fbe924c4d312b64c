"""Cluster labels that start again in each stratum, as when every site numbers its patients from 1.

Strata often cut across real clusters, as visits do, so a shared label says nothing by itself. The
values can: rows with one label are then alike inside a stratum, and unrelated from one to the next.
Real clusters can behave so too, as tasters do with two products, so this is cause for a note only.
"""

import numpy as np

from rankicc_xp._checks.sampling import MOST_ROWS, spaced
from rankicc_xp._messages import quoted

# The levels of the two F tests: for likeness inside the strata, and for any across them.
_INSIDE, _ACROSS = 0.001, 0.05
# Of long data, the first so many strata and labels stand for all.
_MOST_STRATA, _MOST_LABELS = 8, 100


def on_restarts(cluster: str, stratum: str) -> str:
    return (
        f"Labels of {quoted(cluster)} recur across {quoted(stratum)}, and each was taken as one "
        f"cluster. But its rows are alike only where {quoted(stratum)} is the same. If the "
        "numbering starts again in each, give those clusters different labels."
    )


def seem_to_restart(values: np.ndarray, labels: np.ndarray, strata: np.ndarray) -> bool:
    is_taken = (values == values) & (strata == strata)
    for column, most in ((labels, _MOST_LABELS), (strata, _MOST_STRATA)):
        if np.count_nonzero(is_taken) > 2 * MOST_ROWS:
            seen = column[is_taken][: 8 * MOST_ROWS]
            is_taken &= column <= np.unique(seen)[:most][-1]
    if not len(rows := np.flatnonzero(is_taken)):
        return False
    rows = rows[spaced(len(rows), 8 * MOST_ROWS)]
    values, labels, strata = values[rows], _coded(labels[rows]), _coded(strata[rows])
    ordered = np.sort(values)
    ranks = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, side="right")
    ranks = ranks - _means(ranks, strata)[strata]
    width = strata.max() + 1
    pairs, cells = np.unique(labels * width + strata, return_inverse=True)
    owners = pairs // width
    is_shared = np.bincount(owners)[owners] > 1
    if 2 * is_shared.sum() < len(pairs) or len(pairs) == len(rows):
        return False
    means, overall = _means(ranks, cells), _means(ranks, labels)[labels]
    inside = _pvalue(ranks, means[cells], overall, len(pairs), labels.max() + 1)
    means, owners = means[is_shared], _coded(owners[is_shared])
    across = _pvalue(means, _means(means, owners)[owners], means.mean(), owners.max() + 1, 1)
    return inside < _INSIDE and across > _ACROSS


def _pvalue(
    values: np.ndarray, fine: np.ndarray, coarse: np.ndarray, n_fine: int, n_coarse: int
) -> float:
    """Test the `n_fine` means of one grouping against those of a coarser, or give NaN."""
    from scipy import special

    gained, left = n_fine - n_coarse, len(values) - n_fine
    with np.errstate(all="ignore"):
        ratio = np.sum((fine - coarse) ** 2) / np.sum((values - fine) ** 2) * left / gained
    return float(special.fdtrc(gained, left, ratio))


def _coded(labels: np.ndarray) -> np.ndarray:
    return np.unique(labels, return_inverse=True)[1]


def _means(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    return np.bincount(groups, values) / np.bincount(groups)
