"""Small ragged data with every option, and the definitions written out pair by pair."""

import numpy as np

RNG = np.random.default_rng(23)
CLUSTER = RNG.permutation(np.repeat(np.arange(12), [1, 2, 3, 4, 5, 6, 7, 8, 4, 5, 6, 9]))
N = len(CLUSTER)
EFFECTS = RNG.normal(size=12)[CLUSTER]
X = np.round(2 * EFFECTS + RNG.normal(size=N), 1)
Y = np.round(EFFECTS + X / 4 + RNG.normal(size=N))
WHOLE, ACROSS = CLUSTER % 2 == 1, RNG.random(N) < 0.4
SITE, AGE = RNG.integers(2, size=N), RNG.normal(size=N)
FREQUENCY, SAMPLING = RNG.integers(1, 4, size=N), RNG.uniform(0.5, 3, size=N)
WEIGHTINGS = {
    "obs": {},
    "clusters": {"weights": "clusters"},
    "given": {"weights": RNG.uniform(1, 3, size=12)[CLUSTER]},
    "sampled": {"sampling_weights": SAMPLING},
    "sampled clusters": {"sampling_weights": SAMPLING, "weights": "clusters"},
}


def row_weights(options):
    sampling, weights = options.get("sampling_weights", np.ones(N)), options.get("weights", 1.0)
    if isinstance(weights, str):
        weights = 1 / np.bincount(CLUSTER, sampling)[CLUSTER]
    return sampling * weights


def wins(x):
    return (np.sign(x[:, None] - x) + 1) / 2


def index(x, arm, w, strata=None):
    strata = np.zeros(len(x)) if strata is None else strata
    in_stratum = (strata[:, None] == strata) @ w
    pairs = np.outer(w * arm / np.where(in_stratum == 0, 1, in_stratum), w * ~arm)
    pairs = pairs * (strata[:, None] == strata)
    return np.sum(pairs * wins(x)) / np.sum(pairs)


def correlations(x, y, w, sampling):
    def forms(w):
        ridits = np.array([wins(v) @ w / w.sum() - 0.5 for v in (x, y)])
        same = CLUSTER[:, None] == CLUSTER
        pairs = np.outer(sampling, sampling) * (same & ~np.eye(N, dtype=bool))
        counts = same @ pairs.sum(axis=1)
        pairs = pairs * (same @ w / np.where(counts > 0, counts, 1))[:, None]
        return (ridits * w) @ ridits.T, ridits @ pairs @ ridits.T

    same_row, two_rows = forms(w * (np.bincount(CLUSTER)[CLUSTER] > 1))
    found = forms(w)[0], two_rows, same_row - two_rows
    return np.array([form[0, 1] / np.sqrt(form[0, 0] * form[1, 1]) for form in found])


def gradient(function, w, step=1e-5):
    """Differentiate in each cluster's multiplicity: ``(clusters, ...)``."""
    moves = step * w * (np.arange(12)[:, None] == CLUSTER)
    return np.array([function(w + move) - function(w - move) for move in moves]) / (2 * step)


def numbers(result):
    return result.to_frame("pandas").select_dtypes("number").to_numpy()
