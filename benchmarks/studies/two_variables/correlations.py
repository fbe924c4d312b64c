"""Two variables that are functions of normal ones, so that the three correlations are known."""

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, owens_t

import rankicc_xp as rx
from benchmarks.studies.trials.grid import FOUR_GRADES, LOPSIDED
from benchmarks.studies.two_variables.batches import covers, in_batches, sizes_at

LEVELS = ("total", "between", "within")
PLAIN, SIZES, SURVEY, ERRORS = "plain", "informative sizes", "sampling weights", "gross errors"
RARE = "rare events"
# The share of y's values that are unrelated to their row, with gross errors.
_WRONG = 0.03


class Cell(NamedTuple):
    design: str
    n_clusters: int
    size: int
    cv: float
    icc_x: float  # these four are of the normal variables
    icc_y: float
    between: float
    within: float
    shares: tuple[float, ...] | None = None  # of both variables' categories


# The intervals, and the least ICC for the between correlation, were chosen on these.
TUNING = [
    Cell(PLAIN, 30, size, cv, *iccs, *correlations)
    for (size, cv), iccs, correlations in product(
        [(3, 0.0), (8, 0.6)],
        [(0.5, 0.5), (0.15, 0.4), (0.03, 0.3)],
        [(0.6, 0.3), (0.0, 0.7), (0.9, -0.5)],
    )
] + [
    Cell(ERRORS, 30, 4, 0.0, 0.6, 0.6, 0.9, 0.9),
    Cell(ERRORS, 30, 6, 0.0, 0.3, 0.3, 0.9, 0.97),
    Cell(RARE, 30, 6, 0.0, 0.4, 0.4, 0.0, 0.0, (0.92, 0.08)),
]
CONFIRMING = [
    Cell(PLAIN, *design, *rest)
    for design, rest in product(
        [(30, 2, 0.0), (30, 5, 0.9), (30, 20, 0.4), (80, 4, 0.5)],
        [
            (0.8, 0.6, 0.8, 0.0),
            (0.3, 0.3, 0.0, 0.0),
            (0.25, 0.1, -0.5, 0.5),
            (0.4, 0.4, 0.5, 0.9, FOUR_GRADES),
            (0.5, 0.3, 0.3, 0.4, LOPSIDED),
            (0.05, 0.05, 0.5, 0.2),
        ],
    )
] + [
    *(
        Cell(kind, n, 6, 0.6, 0.4, 0.3, 0.6, 0.4)
        for kind in (SIZES, SURVEY, ERRORS)
        for n in (30, 60)
    ),
    Cell(ERRORS, 30, 5, 0.5, 0.5, 0.7, 0.8, 0.92),
    Cell(ERRORS, 40, 3, 0.0, 0.2, 0.2, -0.7, -0.95),
    Cell(ERRORS, 60, 2, 0.0, 0.7, 0.7, 0.95, 0.9),
    Cell(RARE, 50, 4, 0.5, 0.2, 0.3, 0.0, 0.0, (0.9, 0.1)),
    Cell(RARE, 60, 8, 0.3, 0.1, 0.5, 0.0, 0.0, (0.95, 0.05)),
    Cell(RARE, 40, 5, 0.0, 0.3, 0.3, 0.5, 0.5, (0.82, 0.12, 0.06)),
    Cell(PLAIN, 30, 6, 0.4, 0.5, 0.5, 0.4, 0.4, (0.5, 0.5)),
    Cell(PLAIN, 240, 2, 0.4, 0.4, 0.4, 0.6, 0.3),
]
EDGES = [
    Cell(PLAIN, 10, 8, 0.4, 0.4, 0.4, 0.6, 0.3),
    Cell(PLAIN, 30, 8, 1.5, 0.4, 0.4, 0.6, 0.3),
    Cell(PLAIN, 30, 6, 0.4, 0.4, 0.4, 0.6, 0.3, (0.92, 0.08)),
    Cell(PLAIN, 30, 8, 0.4, 0.0, 0.4, 0.0, 0.5),
]
CELLS = {"tuning": TUNING, "confirming": CONFIRMING, "edges": EDGES}


def draw(cell: Cell, n_runs: int, rng: np.random.Generator) -> dict[str, Any]:
    """Return the arguments of one call, with `x`, `y` and `cluster` among them."""
    scores, options = rng.standard_normal(cell.n_clusters), {}
    cluster = np.repeat(np.arange(cell.n_clusters), sizes_at(scores, cell.size, cell.cv))
    effects = rng.standard_normal((2, cell.n_clusters, n_runs))
    noise = rng.standard_normal((2, len(cluster), n_runs))
    if cell.design == SIZES:  # Larger clusters have higher values of x.
        effects[0], options["weights"] = 0.8 * scores[:, None] + 0.6 * effects[0], "clusters"
    elif cell.design == SURVEY:  # Rows far out in x are oversampled.
        seen = 1.5 * rng.standard_normal(len(cluster))
        noise[0] = 0.7 * seen[:, None] + math.sqrt(1 - 0.7**2) * noise[0]
        options["sampling_weights"] = np.exp(-(seen**2) * (1 - 1.5**-2) / 2)
    for pair, correlation in [(effects, cell.between), (noise, cell.within)]:
        pair[1] = correlation * pair[0] + math.sqrt(1 - correlation**2) * pair[1]
    iccs = np.array([cell.icc_x, cell.icc_y])[:, None, None]
    x, y = np.sqrt(iccs) * effects[:, cluster] + np.sqrt(1 - iccs) * noise
    if cell.design == ERRORS:
        y = np.where(rng.random(y.shape) < _WRONG, rng.standard_normal(y.shape), y)
    if cell.shares is not None:
        x, y = np.searchsorted(ndtri(np.cumsum(cell.shares)[:-1]), [x, y])
    return {"x": x, "y": y, "cluster": cluster} | options


def truths(cell: Cell) -> np.ndarray:
    """Return the total, between and within correlations of the population."""
    shared = cell.between * math.sqrt(cell.icc_x * cell.icc_y)
    own = cell.within * math.sqrt((1 - cell.icc_x) * (1 - cell.icc_y))
    kept = 1 - _WRONG * (cell.design == ERRORS)
    same_row = np.array([_covariance(r, cell.shares) for r in (shared + own, 1, 1)]) * [kept, 1, 1]
    two_rows = np.array([_covariance(r, cell.shares) for r in (shared, cell.icc_x, cell.icc_y)])
    two_rows *= [kept, 1, kept**2]
    forms = same_row, two_rows, same_row - two_rows
    return np.array([ab / math.sqrt(aa * bb) if aa * bb else math.nan for ab, aa, bb in forms])


def _covariance(correlation: float, shares: tuple[float, ...] | None) -> float:
    """That of the ridits of two normal variables, or of their categories."""
    if shares is None:
        return math.asin(correlation / 2) / (2 * math.pi)
    # The ridit steps up at each cut. Owen's T gives the chance of lying below two cuts.
    steps, cuts = np.convolve(shares, [0.5, 0.5], "valid"), ndtri(np.cumsum(shares)[:-1]) + 1e-12
    h, k = np.meshgrid(cuts, cuts)
    both = ndtr(np.minimum(h, k))
    if correlation < 1:
        rest = math.sqrt(1 - correlation**2)
        both = (ndtr(h) + ndtr(k) - (h * k < 0)) / 2
        both -= owens_t(h, (k / h - correlation) / rest) + owens_t(k, (h / k - correlation) / rest)
    return float(steps @ (both - ndtr(h) * ndtr(k)) @ steps)


def measure(cell: Cell, n_runs: int) -> dict[str, float | None]:
    """Find each interval's coverage. A between correlation that is withheld covers anything."""
    truth = truths(cell)[:, None]

    def batch(size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        given, found = draw(cell, size, rng), {}
        columns = [given.pop(name) for name in ("x", "y", "cluster")]
        for ci in ("wald", "jackknife"):
            result = rx.spearman(*columns, ci=ci, workers=1, **given)
            found[ci] = covers(result.confidence_interval, truth)
            found[ci][1] |= np.isnan(result.between.pvalue)
        return found | {"error": result.estimate - truth, "pvalue": result.between.pvalue}

    found = in_batches(batch, cell, n_runs, 8 if cell.design in (SIZES, SURVEY) else 50)
    shown = ~np.isnan(found["pvalue"])
    rates = {
        "withheld": 1 - shown.mean(),
        "between_when_shown": found["jackknife"][1, shown].mean(),
    }
    for at, level in enumerate(LEVELS):
        errors = found["error"][at, shown if level == "between" else ...]
        rates |= {f"{level}_{ci}": found[ci][at].mean() for ci in ("jackknife", "wald")}
        rates[f"{level}_bias"] = np.nanmedian(errors)
    if math.isnan(truth[1, 0]):
        rates |= {name: None for name in rates if name.startswith("between")}
    return {name: None if rate is None else float(rate) for name, rate in rates.items()}
