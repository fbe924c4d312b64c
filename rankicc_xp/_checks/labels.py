"""Cluster labels that occur in several groups.

The groups may share those clusters, as in a paired design, or each may number its own from 1. The
data cannot tell which, so this is cause for a note and never for a warning.
"""

import shlex
from collections.abc import Sequence

import numpy as np

from rankicc_xp._messages import Message, Part, Wording, listing, quoted


def count_shared(labels: np.ndarray, groups: Sequence[np.ndarray]) -> tuple[int, int]:
    """Count the labels that occur in several groups, and all the labels."""
    distinct, codes = np.unique(labels, return_inverse=True)
    is_shared, example = np.zeros(len(distinct), bool), np.zeros(len(distinct), np.intp)
    example[codes] = np.arange(len(codes))
    for group in groups:
        is_shared[codes[group != group[example[codes]]]] = True
    return int(is_shared.sum()), len(distinct)


def on_shared(cluster: str | None, by: Sequence[str], how_many: str, *, crosses: bool) -> str:
    """Say how the labels were read. If the function `crosses`, several may name a cluster."""
    remedy: Part = "give those different labels"
    if crosses and cluster is not None and "/" not in cluster:  # Or it may be several already.
        names = [*by, cluster]
        remedy = Wording(f"pass cluster={names!r}", f"give --cluster {shlex.join(names)}")
    elif crosses:
        remedy = "name the group among the cluster's columns"
    return Message(
        f"{how_many} labels of {quoted(cluster or 'cluster')} occur in several groups of "
        f"{listing(by)}, and each was taken as one cluster that they share. If each group numbers "
        "its own clusters, ",
        remedy,
        ".",
    )
