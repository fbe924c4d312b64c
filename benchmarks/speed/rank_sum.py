"""`rank_sum_test`, against one ranking of the same values and against SciPy's test."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import sparse, stats

import rankicc_xp as rx
from benchmarks.speed.data import clustered
from benchmarks.speed.measuring import Figure, median_seconds, peak_bytes

index_alone = partial(rx.rank_sum_test, odds_ratio=False)


def figures() -> Iterator[Figure]:
    x, (cluster,) = clustered(10**6)
    cluster = np.unique(cluster, return_inverse=True)[1]
    rows, arm = np.arange(len(x)), cluster % 2
    pair, site, permuting = rows // 2, cluster // 1000, stats.PermutationMethod(9999)
    default = partial(rx.rank_sum_test, x, cluster, by=arm)
    default()  # Loads the compiled fit.
    steps = {
        "by default": (default, 6),
        "without the odds ratio": (partial(index_alone, x, cluster, by=arm), 2),
        "on pairs": (partial(rx.rank_sum_test, x, pair, by=pair % 2), 12),
        "on pairs that hold both groups": (partial(rx.rank_sum_test, x, pair, by=rows % 2), 12),
        "with 9,999 permutations of 100 clusters": (
            partial(index_alone, x, site, by=site % 2, method=permuting),
            3,
        ),
    }
    for work, (step, at_most) in steps.items():
        ours, ranking = median_seconds(step, lambda: stats.rankdata(x))
        work, detail = f"`rank_sum_test` {work}, N = 1e6", f"{ours:.2f} s against {ranking:.2f} s"
        yield Figure(work, ours / ranking, "times `rankdata`", detail, at_most=at_most)

    both = partial(default, strata=site), default
    (ours, plain), peaks = median_seconds(*both), [peak_bytes(step) for step in both]
    work, detail = "the default with 100 strata", f"{ours:.2f} s against {plain:.2f} s"
    yield Figure(work, ours / plain, "times that with none", detail, at_most=2)
    detail = f"{peaks[0] / 1e6:,.0f} MB against {peaks[1] / 1e6:,.0f} MB"
    yield Figure("its peak memory", peaks[0] / peaks[1], "times that with none", detail, at_most=2)
    yield _bootstrap(x, cluster, arm)
    yield from _sparse_genes()


def _bootstrap(x: np.ndarray, cluster: np.ndarray, arm: np.ndarray, count: int = 200) -> Figure:
    rng, members = np.random.default_rng(1), np.argsort(cluster, stable=True).reshape(-1, 10)

    def rank_one_resample() -> float:
        rows = members[rng.integers(len(members), size=len(members))].ravel()
        ranks, treated = stats.rankdata(x[rows]), arm[rows] == 1
        return 0.5 + (ranks[treated].mean() - ranks[~treated].mean()) / len(rows)

    method = stats.BootstrapMethod(count)
    ours, loop = median_seconds(
        partial(index_alone, x, cluster, by=arm, method=method, workers=1, progress=False),
        rank_one_resample,
    )
    detail = f"{1000 * ours / count:.1f} ms against {1000 * loop:.0f} ms a replicate, on one core"
    work = "bootstrap of the index, N = 1e6"
    return Figure(work, loop * count / ours, "times the loop", detail, at_least=10)


def _sparse_genes(n_genes: int = 20_000) -> Iterator[Figure]:
    """SciPy's test of all the genes would take 8 GB, so it gets a tenth, and counts ten times."""
    rng, donor, n_counts = np.random.default_rng(2), np.arange(5000) // 250, 250 * n_genes
    places = rng.integers(5000, size=n_counts), rng.integers(n_genes, size=n_counts)
    genes = sparse.coo_array((1.0 + rng.poisson(1, n_counts), places)).tocsr()
    dense, treated = genes[:, : n_genes // 10].toarray(), donor % 2 == 1
    steps = (
        partial(index_alone, genes, donor, by=treated),
        lambda: stats.mannwhitneyu(dense[treated], dense[~treated]),
    )
    (ours, theirs), peaks = median_seconds(*steps, repeats=1), [peak_bytes(step) for step in steps]
    work, unit = f"the index of {n_genes:,} sparse genes x 5,000 cells", "times `mannwhitneyu`"
    detail = f"{ours:.1f} s against {10 * theirs:.1f} s, scaled from a tenth"
    yield Figure(work, ours / theirs / 10, unit, detail, at_most=1)
    detail = f"{peaks[0] / 1e6:,.0f} MB against {peaks[1] / 1e5:,.0f} MB"
    yield Figure("its peak memory", peaks[0] / peaks[1] / 10, unit, detail, at_most=0.25)
