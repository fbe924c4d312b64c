"""How often `compare` finds a false difference between groups that adjustment costs unequally."""

import re
import warnings
from itertools import product

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.study import Study, batches, seeded

# The runs of a batch share one draw of the design.
_BATCH = 200
# Adjustment, clusters of each group, and strata, categories or covariates.
_DESIGNS = [
    ("strata", (400, 60), 20),
    ("strata", (400, 60), 5),
    ("strata", (400, 60), 3),
    ("strata", (60, 60), 20),
    ("strata", (60, 60), 5),
    ("strata", (2000, 400), 20),
    ("strata across clusters", (400, 60), 20),
    ("categories", (200, 40), 10),
    ("numbers", (200, 40), 8),
    ("numbers", (200, 40), 1),
]
# Sizes and latent correlation. The rule that warns was tuned on the first three.
_CLUSTERS = [("5", 0.3), ("2-8", 0.1), ("2", 0.7), ("3", 0.5), ("2-4", 0.85), ("10", 0.05)]


def unequal_row(
    adjustment: str, counts: tuple[int, int], terms: int, sizes: str, rho: float, runs: int
) -> dict[str, object]:
    """Test two groups with one ICC. The sites or covariates shift the outcome alike in both."""
    rng = seeded(adjustment, counts, terms, sizes)
    least, most = (int(sizes.split("-")[end]) for end in (0, -1))
    n, results, warned = sum(counts), [], 0
    for count in batches(runs, _BATCH):
        cluster = np.repeat(np.arange(n), rng.integers(least, most + 1, size=n))
        x = rho**0.5 * rng.normal(size=(n, count))[cluster]
        x += (1 - rho) ** 0.5 * rng.normal(size=x.shape)
        if adjustment == "numbers":
            numbers = rng.normal(size=(n, terms))[cluster]
            shift, options = numbers.sum(axis=1) / terms**0.5, {"covariates": numbers}
        else:
            site = rng.integers(terms, size=len(x)) if "across" in adjustment else cluster % terms
            shift = rng.normal(size=terms)[site]
            options = {"strata" if "strata" in adjustment else "covariates": site.astype(str)}
        x += shift[:, None] / 2
        with warnings.catch_warnings(record=True, action="always") as caught:
            results.append(
                rx.compare(x, cluster, by=cluster >= counts[0], ci=None, workers=1, **options)
            )
        found = (
            re.match(r"The p-value may be too small for (\d+)", str(w.message)) for w in caught
        )
        warned += sum(int(match[1]) for match in found if match)
    return {
        **{"adjustment": adjustment, "n_clusters": "{} and {}".format(*counts), "terms": terms},
        **{"sizes": sizes, "rho": rho, "runs": runs},
        "bias": np.mean([result.difference for result in results]),
        "size": np.mean([result.pvalue < 0.05 for result in results]),
        "warned": warned / runs,
    }


_CELLS = [(*design, *clusters) for design, clusters in product(_DESIGNS, _CLUSTERS)]
STUDIES = {"compared-adjusted": Study(_CELLS, lambda cell, runs: unequal_row(*cell, runs), 1000)}
