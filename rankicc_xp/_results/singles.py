"""Clusters of one have no pair. A few are routine, and get a note; many get a warning too."""

from collections.abc import Sequence

import numpy as np

from rankicc_xp._messages import counted
from rankicc_xp._typing import Array

SINGLE_MEMBERS = "A unit with a single member has no pair."


def hold_much(n_left_out: Array, n_used: Array) -> Array:
    """Say where those left out are over a fifth of the observations, the usual bound on losses."""
    return n_left_out > n_used // 4


def on_singles(counts: Array, noun: str, rest: str) -> list[str]:
    """Count them for a note, as in "Left out 3 subjects with a single rating.".

    `counts` are on the host, one for each outcome. `rest` follows the `noun`.
    """
    most = int(np.max(counts, initial=0))
    up_to = "up to " * bool(np.any(np.not_equal(counts, most)))
    return [f"Left out {up_to}{counted(most, noun)} {rest}."] * (most > 0)


def on_single_members(levels: Sequence[str], counts: np.ndarray) -> list[str]:
    """Give a note for each level that has any. `counts` are ``(levels, outcomes)``."""
    members = [*map(repr, levels[1:]), "observation"]
    return [
        note
        for level, member, own in zip(levels, members, counts, strict=False)
        for note in on_singles(
            own, "unit", f"at level {level!r} with a single {member}, so no pair"
        )
    ]
