"""What tables say of their intervals, in Python and on the command line alike."""

from collections.abc import Iterable

import numpy as np

from rankicc_xp._inputs.function import BOOTSTRAP_INTERVALS
from rankicc_xp._messages import Advice, Option, Part, Wording

# With fewer outermost clusters, only these kinds of interval cover often enough.
_ENOUGH_CLUSTERS, _FOR_FEW = 100, ("jackknife", "auto")
_WIDENINGS = {
    "sparse": "a few rows or clusters may decide the ICC, so the jackknife was widened.",
    "gross_errors": "the lower limit leaves room for wrong values that the sample may lack.",
}
_CORRECTIONS = {
    "fdr": "Adjusted ones limit the false discovery rate (Benjamini-Hochberg).",
    "fwer": "Adjusted ones limit the chance of any false discovery (Holm).",
}


def in_words(kind: str | None) -> str:
    """Spell a kind of interval as a sentence does."""
    return {"wald": "Wald", "fisher": "Fisher", "bca": "BCa"}.get(str(kind), str(kind))


def name_intervals(
    sparse: np.ndarray, low: np.ndarray, gross_errors: np.ndarray | bool = False
) -> list[str]:
    """Say which interval ``ci="auto"`` gave to each of a column of estimates."""
    widened = np.where(gross_errors, "gross_errors", "sparse")
    return np.where(np.isnan(low), "none", np.where(sparse, widened, "jackknife")).tolist()


def on_widening(methods: Iterable[str | None]) -> list[str]:
    """Explain each name of a widened interval that is among the `methods`."""
    found = set(methods)
    return [f"{name}: {meaning}" for name, meaning in _WIDENINGS.items() if name in found]


def on_few_clusters(kind: str | None, counts: Iterable[int], *, has_auto: bool = True) -> list[str]:
    """Advise against this `kind` of interval if one rests on too few outermost clusters."""
    fewest = int(min(counts, default=_ENOUGH_CLUSTERS))
    auto: Part = Option("ci", "auto")
    if kind in BOOTSTRAP_INTERVALS:
        auto = Wording('ci="auto" without the bootstrap', auto) if has_auto else "the default one"
    note: str = (
        f"With {fewest} clusters, this interval may be too narrow" + Advice("; try ", auto) + "."
    )
    if fewest == 2:  # ci="auto" gives none.
        note = "With 2 clusters, no interval can be trusted; check which column holds the clusters."
    return [note] * (fewest < _ENOUGH_CLUSTERS and kind not in _FOR_FEW)


def on_threshold(threshold: float, correction: str | None) -> str:
    return f"The p-values are for an ICC above {threshold:g}. {on_correction(correction)}".strip()


def on_correction(correction: str | None) -> str:
    return _CORRECTIONS.get(correction or "", "")
