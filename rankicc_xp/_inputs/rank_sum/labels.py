"""The labels of the groups: which one `reference` means, and whether one is a slip."""

import re
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from rankicc_xp._backends import Segments
from rankicc_xp._inputs.decoding import spell
from rankicc_xp._messages import Given, listing, quoted, refusal

# A label is taken for a slip if it is this much like one that has so many times its observations.
_ALIKE, _COMMONER = 0.8, 10


class Label(NamedTuple):
    name: str
    value: Any


def find_reference(labels: list[Label], reference: Any, title: str) -> int:
    """Match a label as it is written, or else by its value."""
    names = [label.name for label in labels]
    if reference is None:
        return 0
    if (spelt := spell([reference], 0) if np.ndim(reference) == 0 else str(reference)) in names:
        return names.index(spelt)
    found = [at for at, label in enumerate(labels) if _equal(label.value, reference)]
    if len(found) != 1:
        problem = f" is not a group of {quoted(title)}, which has {listing(names)}."
        raise refusal(Given("reference", reference), problem)
    return found[0]


def find_stray(groups: Segments, clusters: Segments) -> tuple[int, str] | None:
    """Find a group that does not fit the way in which the others lie in the clusters."""
    pairs = np.unique(clusters.ids.astype(np.int64) * groups.size + groups.ids)
    cluster, group = np.divmod(pairs, groups.size)
    n_clusters = np.bincount(group)
    if n_clusters.min() == 1:
        return int(n_clusters.argmin()), "occurs in one cluster only"
    has_own = np.bincount(group, np.bincount(cluster)[cluster] == 1) > 0
    are_whole = has_own.sum() > 1 and np.bincount(cluster, has_own[group]).max() == 1
    # A label that most clusters have, such as a baseline, is part of the design.
    if are_whole and (strays := np.flatnonzero(~has_own & (2 * n_clusters <= clusters.size))).size:
        return int(strays[0]), "has only a part of some clusters, where the others have whole ones"
    return None


def find_slip(names: list[str], n_obs: list[float]) -> str | None:
    """Say why two labels look like one that is written in two ways."""
    joined = [re.sub(r"[\s_]", "", name) for name in names]
    folded = [name.casefold() for name in joined]
    if len(set(folded)) == 1:  # Only case tells the groups apart, as in the genotypes AA and Aa.
        folded = joined
    for name, text in zip(names, folded, strict=True):
        if name == "nan" or not text:
            return f"{quoted(name)} looks like a missing label"
    for a, b in combinations(range(len(names)), 2):
        both = f"{quoted(names[a])} and {quoted(names[b])}"
        if folded[a] == folded[b]:
            return f"{both} differ only in case or spacing"
        rare = _COMMONER * min(n_obs[a], n_obs[b]) <= max(n_obs[a], n_obs[b])
        words = [re.sub(r"[\d.]", "", folded[at]) for at in (a, b)]  # Doses differ in their digits.
        if rare and _ALIKE <= SequenceMatcher(None, words[0], words[1]).ratio() < 1:
            return f"{both} are spelt almost alike, and one is rare"
    return None


def _equal(label: Any, reference: Any) -> bool:
    label, reference = _plain(label), _plain(reference)
    with suppress(TypeError, ValueError):
        if isinstance(reference, str):  # A command has only text.
            if isinstance(label, np.datetime64):
                return bool(label == np.datetime64(reference))
            reference = _number(reference)
        return bool(_number(label) == reference)
    return False


def _number(value: Any) -> Any:
    """Read text as a number, without rounding a long whole one."""
    if isinstance(value, str):
        if (word := value.lower()) in ("false", "true"):
            return word == "true"
        return int(value) if value.isdecimal() else float(value)
    return value


def _plain(value: Any) -> Any:
    """Give each library's dates, durations and decimals one type."""
    value = value.as_py() if hasattr(value, "as_py") else value
    if isinstance(value, Decimal):
        return float(value)
    if isinstance(value, date) and getattr(value, "tzinfo", None) is None:
        return np.datetime64(value)
    return np.timedelta64(value) if isinstance(value, timedelta) else value
