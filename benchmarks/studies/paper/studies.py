"""What each study runs: its cells, its methods and its number of runs."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import NamedTuple

from benchmarks.studies.paper import methods
from benchmarks.studies.paper.cells import RUNS_PER_BATCH, Cell, Method, run_cell
from benchmarks.studies.study import Row, Study

# Scenario II has the ranks of scenario I, hence its results, and is not run again.
CONTINUOUS = ("I", "III")
ORDINAL = ("3 categories", "10 categories")
COUNTS = (25, 50, 100, 200, 500, 1000)
SIZES = ("2", "30", "2-50", "2/30")
UNEQUAL_SIZES = ("2-50", "2/30")
OTHER_SIZES = ("2", *UNEQUAL_SIZES)
RHOS = (0.0, 0.1, 0.3, 0.5, 0.7, 0.9)
FEW_RHOS = (0.0, 0.5, 0.9)
# Picked, like the seeds, after the jackknife interval was fixed. If the interval changes, rename
# its studies, which gives them new seeds, and pick new values between the two ends.
CONFIRMING_RHOS = (0.0, 0.12, 0.35, 0.65, 0.9)
# Outer first. The paper lists "2 x 2-15" twice; one is taken to mean "2 x 2/15".
NESTED_RHOS = ((0, 0), (0.2, 0.25), (0.2, 0.55), (0.2, 0.85), (0.5, 0.55), (0.5, 0.85), (0.8, 0.85))
NESTED_SIZES = (
    "15 x 2",
    "2 x 15",
    "4 x 2",
    "2-15 x 2",
    "2/15 x 2",
    "2 x 2-15",
    "2 x 2/15",
    "2/15 x 2/15",
)


class Grid(NamedTuple):
    cells: list[Cell]
    methods: Sequence[Method]
    n_runs: int = 1000
    batch: int = RUNS_PER_BATCH

    def study(self, seed: str) -> Study:
        def measure(cell: Cell, n_runs: int) -> list[Row]:
            return run_cell(cell, self.methods, n_runs, seed, self.batch)

        return Study(self.cells, measure, self.n_runs)


def grid(
    models: Iterable[str],
    counts: Iterable[int],
    sizes: Iterable[str],
    rhos: Iterable[float],
    weights: str = "clusters",
) -> list[Cell]:
    return [Cell(*each, weights=weights) for each in product(models, counts, sizes, rhos)]


def nested_grid(counts: Iterable[int], sizes: Iterable[str]) -> list[Cell]:
    return [
        Cell("three levels", count, size, float(outer), float(inner))
        for count, size, (outer, inner) in product(counts, sizes, NESTED_RHOS)
    ]


_AGAINST_WALD = (methods.wald, methods.jackknife)

GRIDS = {
    "cluster-count": Grid(grid(CONTINUOUS, COUNTS, ["30"], RHOS), [methods.wald, methods.fisher]),
    "cluster-size": Grid(grid(CONTINUOUS, [200], SIZES, RHOS), [methods.wald]),
    "negative": Grid(
        grid(["pairs"], [200], ["2"], [-0.99, *(tenths / 10 for tenths in range(-9, 10)), 0.99]),
        [methods.wald],
    ),
    "weights": Grid(
        grid(["I"], [200], ["30", *UNEQUAL_SIZES], RHOS)
        + grid(["unequal variance"], [200], ["2/30"], RHOS),
        [methods.weightings],
    ),
    "ordinal": Grid(grid(ORDINAL, COUNTS, ["30"], RHOS), [methods.wald]),
    "three-levels": Grid(
        nested_grid(COUNTS, NESTED_SIZES[:1]) + nested_grid([200], NESTED_SIZES[1:]), [methods.wald]
    ),
    "bootstrap": Grid(
        grid(CONTINUOUS, COUNTS[:4], ["30"], FEW_RHOS)
        + grid(CONTINUOUS, [200], OTHER_SIZES, FEW_RHOS)
        + nested_grid([25], ["15 x 2"])
        + nested_grid([200], ["4 x 2"]),
        [methods.wald, methods.cluster_bootstrap],
    ),
    "bca": Grid(
        grid(CONTINUOUS, [25, 100], ["30"], FEW_RHOS), [methods.cluster_bootstrap, methods.bca]
    ),
    "two-stage": Grid(grid(["I"], [50], ["2", "5", "30"], FEW_RHOS), [methods.both_schemes]),
    # With one size the runs of a batch share nothing, so the batches can be large.
    "jackknife-count": Grid(
        grid([*CONTINUOUS, *ORDINAL], COUNTS[:4], ["30"], CONFIRMING_RHOS),
        _AGAINST_WALD,
        4000,
        batch=1000,
    ),
    # Beyond 200 clusters the jackknife deletes groups.
    "jackknife-groups": Grid(
        grid([*CONTINUOUS, *ORDINAL], COUNTS[4:], ["30"], CONFIRMING_RHOS), _AGAINST_WALD, 4000
    ),
    "jackknife-size": Grid(
        grid(CONTINUOUS, [200], OTHER_SIZES, CONFIRMING_RHOS), _AGAINST_WALD, 4000, batch=200
    ),
    # The paper varies the sizes at 200 clusters only, but the interval is under most strain at 25.
    "jackknife-size-25": Grid(
        grid([*CONTINUOUS, *ORDINAL], [25], OTHER_SIZES, CONFIRMING_RHOS)
        + grid([*CONTINUOUS, *ORDINAL], [25], UNEQUAL_SIZES, CONFIRMING_RHOS, "obs"),
        _AGAINST_WALD,
        4000,
    ),
    "jackknife-three-levels": Grid(nested_grid([25], NESTED_SIZES), _AGAINST_WALD, 4000),
    "jackknife-edges": Grid(
        grid(["I"], [25], ["2", "10"], [0.97, 0.99])
        + grid(["pairs"], [25], ["2"], [-0.99, -0.9, -0.5])
        + grid(["I"], [3, 5, 10], ["2", "10"], FEW_RHOS)
        + grid(["I"], [25], ["2/30"], FEW_RHOS, "ess")
        + grid(["I"], [25], ["2/30"], FEW_RHOS, "combination")
        + grid(["I"], [25], ["2/3/5/10/100"], FEW_RHOS, "obs")
        + grid(["I"], [25], ["2/3/5/10/100"], FEW_RHOS)
        # Groups of one and of two clusters.
        + grid(["I"], [300], ["2", "2/10"], FEW_RHOS),
        _AGAINST_WALD,
        4000,
    ),
}

# The studies that make up the paper's two-level grids.
JACKKNIFE_GRIDS = ("jackknife-count", "jackknife-groups", "jackknife-size")
