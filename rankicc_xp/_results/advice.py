"""What tables say of their intervals, in Python and on the command line alike."""

import numpy as np

# With fewer outermost clusters, only these kinds of interval cover often enough.
_ENOUGH_CLUSTERS, _FOR_FEW = 100, ("jackknife", "auto")

WIDENED = "sparse: a few events or clusters decide the ICC, so the jackknife interval was widened."


def name_intervals(sparse: np.ndarray, low: np.ndarray) -> list[str]:
    """Say which interval ``ci="auto"`` gave to each of a column of estimates."""
    return np.select([np.isnan(low), sparse], ["none", "sparse"], "jackknife").tolist()


def too_few_clusters(kind: str | None, counts: np.ndarray) -> int | None:
    """Return the least of the counts of outermost clusters, if it is too low for this interval."""
    fewest = int(counts.min(initial=_ENOUGH_CLUSTERS))
    return fewest if fewest < _ENOUGH_CLUSTERS and kind not in _FOR_FEW else None


def few_clusters(count: int | None) -> str:
    if count is None:
        return ""
    return f'With {count} clusters, this interval may be too narrow; try ci="auto".'
