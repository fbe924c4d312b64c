"""The notes that point to the table of raters. They are worded when a result is shown."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from rankicc_xp._messages import listing, printable
from rankicc_xp._statistics.agreement.summary import Summary
from rankicc_xp._typing import Array

T = TypeVar("T", bound=Hashable)

DIFFERENT_SCALES = "The raters use the scale differently, which lowers absolute and alpha."
# Offsets get a note if they make this share of the variance, and are unlikely to be chance.
_NOTABLE_OFFSETS, _LEVEL = 0.02, 0.01
# In an incomplete table, a consistency this far below the absolute agreement gets a note.
_WIDE_DEFICIT = 0.1


def evidence_of(summary: Summary, absolute: Array, consistency: Array) -> dict[str, Array]:
    """Reduce the ratings to what the notes need. Stored results hold these keys."""
    assert summary.offsets is not None
    mean_square, noise, df, _, variance = summary.offsets
    is_low = consistency < absolute * (1 - summary.shortfall) - _WIDE_DEFICIT
    return {
        "has_offsets": mean_square - noise > _NOTABLE_OFFSETS * variance,
        "mean_square": mean_square,
        "noise": noise,
        "df": df,
        "residual_df": summary.n_ratings - summary.n_subjects - summary.n_raters + 1,
        "is_constant": summary.chance_of_constant * summary.n_raters < _LEVEL,
        "is_low": is_low & (summary.raters_per_subject != summary.n_raters),
    }


def notes_on_raters(evidence: dict[str, Any], rater_names: Sequence[str]) -> list[str]:
    """Point out, for one outcome, what chance would not explain."""
    from scipy.special import fdtri

    notes, ratio = [], fdtri(evidence["df"], max(evidence["residual_df"], 1), 1 - _LEVEL)
    if evidence["has_offsets"] and evidence["mean_square"] > ratio * evidence["noise"]:
        notes.append(DIFFERENT_SCALES)
    if constant := [rater_names[at] for at in np.flatnonzero(evidence["is_constant"]).tolist()]:
        notes.append(printable(f"Gave every subject the same rating: {listing(constant)}."))
    if evidence["is_low"]:
        notes.append(
            "Consistency is well below absolute: the sets of raters may differ in their subjects, "
            "which lowers the first, or in their strictness, which raises the second."
        )
    return notes


def by_outcome(
    names: Sequence[str] | None, found: Sequence[Sequence[T]]
) -> Iterator[tuple[T, list[str], str]]:
    """Give each item once, with its outcomes and the words that name them, unless it is in all."""
    for item in dict.fromkeys(item for own in found for item in own):
        about = [name for name, own in zip(names or [""], found, strict=True) if item in own]
        yield (
            (item, about, f"For {listing(about)}: ") if len(about) < len(found) else (item, [], "")
        )
