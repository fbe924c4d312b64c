"""Store a result of every kind, each with the values that it shows when it is stored.

    python -m tests.released.samples tests/data/results-v4.pickle

Run it once for a version of the pickles. Today's code must open each file of an earlier run.
"""

import pickle
import sys
import warnings
from pathlib import Path

from scipy.stats import BootstrapMethod, PermutationMethod

from tests.released.calls import CALLS, FAMILY, on_clusters, on_long
from tests.released.fields import fields_of
from tests.released.studies import clustered

DRAWN = {"method": BootstrapMethod(19, random_state=1)}
PERMUTED = {"method": PermutationMethod(19, random_state=1)}
PINNED = [
    "rank_icc covariates outcomes frequency ci=auto",
    "fisher_icc plain ci=None",
    "bootstrap covariates ci=percentile",
    "permutation_test depth2",
    "permutation_test plain correction=fwer",
    "threshold_test covariates ci=auto",
    "overall_icc depth2 ci=jackknife",
    "compare along correction=fdr",
    "compare overall by=arm depth2",
    "agreement long x=both occasion=occasion cluster=patient random ci=auto",
    "design.cluster_trial size ordinal uneven strict",
    "design.reliability_study reliability ordinal ci=auto",
    "design.reliability_study subjects ci=jackknife",
    "simulate.three_level runs",
]


def results():
    survey = {"sampling_strata": clustered("usual")["c"].rank("dense").to_numpy() % 3}
    tested = {"x": ["x", "tied"], "correction": "fdr", "alternative": "greater"}
    return {name: CALLS[name]() for name in PINNED} | {
        "rank_icc survey": on_clusters("rank_icc", ci="auto", **survey),
        "rank_icc drawn": on_clusters("rank_icc", **survey, **DRAWN),
        "threshold_test survey": on_clusters("threshold_test", threshold=0.2, **survey),
        "overall_icc drawn": on_clusters("overall_icc", **FAMILY, **survey, **DRAWN),
        "compare drawn": on_clusters("compare", by="arm", **survey, **DRAWN),
        "agreement drawn": on_long(**DRAWN),
        "rank_sum_test drawn": on_clusters("rank_sum_test", by="site", **tested, **DRAWN),
        "rank_sum_test permuted": on_clusters("rank_sum_test", by="arm", **PERMUTED),
        "rank_sum_test adjusted": on_clusters(
            "rank_sum_test", by="arm", covariates="age", null_value=0.4, **tested, **survey
        ),
        "spearman drawn": on_clusters("spearman", y="y", covariates="age", **survey, **DRAWN),
        "spearman corrected": on_clusters("spearman", y="y", **tested),
        "spearman permuted": on_clusters("spearman", y="y", **PERMUTED),
    }


def shown(result):
    return dict(fields_of(result, "", shown=True))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        stored = {name: (result, shown(result)) for name, result in results().items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps(stored, protocol=4))
