"""Columns of counts whose order may not be that of the scale."""

import re
from collections.abc import Sequence

import numpy as np

from rankicc_xp._checks.sampling import spaced

# How much better another order must fit, in standard errors: less if the columns are alphabetical.
_EVIDENCE, _EVIDENCE_IF_ALPHABETICAL = 2.5, 1.0


def likelier_order(counts: np.ndarray, names: Sequence[str]) -> list[str] | None:
    """Order the grades by the numbers in their names, or else by which of them raters confuse."""
    found = [re.findall(r"(?:^-)?\d+(?:\.\d+)?", name) for name in names]
    if len(names) < 3:
        return None
    if all(len(numbers) == 1 for numbers in found):
        numbers = np.array(found, float).ravel()
        steps = np.diff(numbers)
        return [names[at] for at in np.argsort(numbers)] if steps.min() < 0 < steps.max() else None
    counts = counts[spaced(len(counts))]
    counts = counts[counts.sum(axis=1) > 1]
    used = np.flatnonzero(counts.any(axis=0))
    if len(used) < 3 or len(counts) < 3:
        return None
    counts = counts[:, used]
    order = _by_correspondence(counts)
    gains = _disagreement(counts) - _disagreement(counts[:, order])
    is_alphabetical = list(names) in (sorted(names), sorted(names, key=str.casefold))
    needed = _EVIDENCE_IF_ALPHABETICAL if is_alphabetical else _EVIDENCE
    if gains.mean() <= needed * gains.std(ddof=1) / np.sqrt(len(gains)) + 1e-12:
        return None
    return [names[at] for at in used[order]]


def _by_correspondence(counts: np.ndarray) -> np.ndarray:
    """Order the columns along the first axis of a correspondence analysis."""
    rows, columns = counts.sum(axis=1, keepdims=True), counts.sum(axis=0)
    residuals = (counts - rows * columns / counts.sum()) / np.sqrt(rows * columns)
    return np.argsort(np.linalg.eigh(residuals.T @ residuals)[1][:, -1] / np.sqrt(columns))


def _disagreement(counts: np.ndarray) -> np.ndarray:
    """Return each subject's variance of ridits, as a share of the variance of them all."""
    shares, n = counts.sum(axis=0) / counts.sum(), counts.sum(axis=1)
    ridits = np.cumsum(shares) - shares / 2 - 0.5
    within = (counts @ ridits**2 - (counts @ ridits) ** 2 / n) / (n - 1)
    return np.asarray(within / (shares @ ridits**2))
