"""Cluster labels that occur in several groups.

The groups may share those clusters, as in a paired design, or each may number its own from 1. The
data cannot tell which, so this is cause for a note and never for a warning.
"""

from collections.abc import Sequence

import numpy as np

from rankicc_xp._messages import listing, quoted


def count_shared(labels: np.ndarray, groups: Sequence[np.ndarray]) -> tuple[int, int]:
    """Count the labels that occur in several groups, and all the labels."""
    distinct, codes = np.unique(labels, return_inverse=True)
    is_shared, example = np.zeros(len(distinct), bool), np.zeros(len(distinct), np.intp)
    example[codes] = np.arange(len(codes))
    for group in groups:
        is_shared[codes[group != group[example[codes]]]] = True
    return int(is_shared.sum()), len(distinct)


def how_shared_were_read(cluster: str, by: Sequence[str], how_many: str = "Some") -> str:
    return (
        f"{how_many} labels of {quoted(cluster)} occur in several groups of {listing(by)}, and "
        "each was taken as one cluster that they share"
    )
