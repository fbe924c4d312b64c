"""The paper's equations, one pair at a time. Slow, and sharing nothing with the package."""

from collections import defaultdict
from itertools import combinations

import numpy as np


def literal_icc(
    x,
    labels,
    level,
    weights="obs",
    *,
    ranked=True,
    icc=0.0,
    multiplicity=None,
    scorer=None,
    sampling=None,
):
    """Estimate the ICC of the grouping ``labels[level]``; `icc` is an iterative weight's value."""
    paths = [(*path, row) for row, path in enumerate(zip(*labels, strict=True))]
    rows = [a for a in range(len(x)) if _n_children(paths, paths[a][: level + 1]) > 1]
    s = np.ones(len(x)) if sampling is None else sampling
    w = _weights([paths[a] for a in rows], weights, icc) * s[rows]
    if sampling is not None and isinstance(weights, str) and weights not in ("obs", "level1"):
        w = w / [np.mean([s[b] for b in rows if paths[b][:-1] == paths[a][:-1]]) for a in rows]
    if multiplicity is not None:
        w = w * [multiplicity[paths[a][0]] for a in rows]
    w = dict(zip(rows, w / w.sum(), strict=True))

    def cdf_star(value):
        at_most = sum(w[b] for b in rows if x[b] <= value)
        less = sum(w[b] for b in rows if x[b] < value)
        return (at_most + less) / 2

    score = {a: cdf_star(x[a]) if ranked else x[a] for a in rows}
    if scorer is not None:
        score = dict(zip(rows, scorer(rows, np.array([w[a] for a in rows])), strict=True))
    mean = sum(w[a] * score[a] for a in rows)
    units = defaultdict(list)
    for a in rows:
        units[paths[a][: level + 1]].append(a)

    numerator = 0.0
    for members in units.values():
        pairs = [
            (a, b)
            for a, b in combinations(members, 2)
            if paths[a][level + 1] != paths[b][level + 1]
        ]
        products = sum(s[a] * s[b] * (score[a] - mean) * (score[b] - mean) for a, b in pairs)
        numerator += sum(w[a] for a in members) * products / sum(s[a] * s[b] for a, b in pairs)
    return numerator / sum(w[a] * (score[a] - mean) ** 2 for a in rows)


def within_strata(x, strata):
    """Return a `scorer` of some rows and their weights: ridits within each row's stratum."""

    def scorer(rows, w):
        same = strata[rows][:, None] == strata[rows]
        return (np.sign(x[rows][:, None] - x[rows]) * same) @ w / (same @ w) / 2

    return scorer


def given_covariates(x, z):
    """Likewise for residuals, by Fisher scoring of every intercept and slope at once."""

    def scorer(rows, w):
        values, ranks = np.unique(x[rows], return_inverse=True)
        cuts, design = len(values) - 1, z[rows]
        upto = np.array([w[ranks <= j].sum() for j in range(cuts)])
        theta = np.r_[np.log(upto / (1 - upto)), np.zeros(design.shape[1])]
        # The gradient of each row's logit at each cut: (rows, cuts, parameters).
        logits = np.concatenate(
            [np.tile(np.eye(cuts), (len(rows), 1, 1)), -np.repeat(design[:, None], cuts, 1)], 2
        )
        own = np.arange(len(rows)), ranks
        for step in range(400):
            cdf = 1 / (1 + np.exp(-logits @ theta))
            slopes = np.diff((cdf * (1 - cdf))[..., None] * logits, axis=1, prepend=0, append=0)
            chances = np.diff(cdf, axis=1, prepend=0, append=1)
            information = np.einsum("a,ajp,ajq->pq", w, slopes / chances[..., None], slopes)
            change = np.linalg.solve(information, w @ (slopes[own] / chances[own][:, None]))
            theta = theta + change / (4 if step < 8 else 1)
            if np.abs(change).max() < 1e-14:
                break
        return np.cumsum(chances, axis=1)[own] - chances[own] / 2 - 0.5

    return scorer


def soft_ranks(x, smoothing):
    """Likewise for soft ranks. `x` may be complex, for a derivative by a complex step."""

    def scorer(rows, w):
        values = x[rows]
        distances = (values[:, None] - values) / smoothing / np.sqrt(w @ (values - w @ values) ** 2)
        signs = np.where(distances.real < 0, -1, 1)
        return signs * (1 - np.exp(-signs * distances)) / 2 @ w

    return scorer


def literal_fixed_point(x, labels, weights, ranked=True, **options):
    icc = 0.0
    for _ in range(200):
        icc, previous = literal_icc(x, labels, 0, weights, ranked=ranked, icc=icc, **options), icc
        if abs(icc - previous) < 1e-14:
            return icc
    raise AssertionError("The oracle's iteration did not settle.")


def literal_standard_error(x, labels, level, weights="obs", **options):
    """Differentiate `literal_icc` by complex steps, which are exact to rounding."""
    outermost = np.unique(labels[0])
    slopes = []
    for unit in outermost:
        multiplicity = {other: 1 + 1e-30j * (other == unit) for other in outermost}
        icc = literal_icc(x, labels, level, weights, multiplicity=multiplicity, **options)
        slopes.append(icc.imag / 1e-30)
    paths = [(*path, row) for row, path in enumerate(zip(*labels, strict=True))]
    n = len({path[0] for path in paths if _n_children(paths, path[: level + 1]) > 1})
    return np.sqrt(n / (n - 1) * np.sum(np.square(slopes)))


def _n_children(paths, unit):
    return len({path[len(unit)] for path in paths if path[: len(unit)] == unit})


def _weights(paths, weights, icc):
    if not isinstance(weights, str):
        return np.array([weights[path[-1]] for path in paths], dtype=float)
    depth = len(paths[0])
    sizes = np.array([_n_children(paths, path[:-1]) for path in paths])
    if weights == "ess":
        return (sizes / (1 + (sizes - 1) * icc)) / sizes
    if weights == "combination":
        return (1 - icc) / len(paths) + icc / (len({path[0] for path in paths}) * sizes)
    top = {"obs": 1, "clusters": depth}.get(weights) or int(weights.removeprefix("level"))
    shares = [[_n_children(paths, path[: -(up - 1)]) for up in range(2, top + 1)] for path in paths]
    return 1 / np.prod(shares, axis=1)
