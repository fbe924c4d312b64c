"""One cell of a study: its data, drawn in batches, and the summary of the fits to them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

import rankicc_xp as rx
from benchmarks.studies.study import Row, batches, seeded
from rankicc_xp.simulate import Simulation

# The runs of a batch share one draw of the cluster sizes, and one set of bootstrap draws.
RUNS_PER_BATCH = 100


@dataclass(frozen=True)
class Cell:
    """A generating model, a design and the weighting used to fit it.

    ``sizes`` is in the paper's notation: "30", "2-50", "2/30", or "15 x 2" for three levels,
    where ``rho`` is the outer correlation.
    """

    model: str
    n_clusters: int
    sizes: str
    rho: float
    rho_inner: float | None = None
    weights: str = "clusters"

    def draw(self, n_runs: int, rng: np.random.Generator) -> Simulation:
        n, sizes = self.n_clusters, [_size(each) for each in self.sizes.split(" x ")]
        runs = {"n_runs": n_runs, "rng": rng}
        match self.model.split():
            case ["I" | "II" | "III"]:
                return rx.simulate.two_level(n, *sizes, rho=self.rho, scenario=self.model, **runs)
            case [count, "categories"]:
                return rx.simulate.ordinal(n, *sizes, rho=self.rho, n_categories=int(count), **runs)
            case ["unequal", "variance"]:
                return rx.simulate.unequal_variance(n, *sizes, rho=self.rho, **runs)
            case ["pairs"]:
                return rx.simulate.pairs(n, rho=self.rho, **runs)
            case ["three", "levels"]:
                return rx.simulate.three_level(
                    n, *sizes, rho_outer=self.rho, rho_inner=self.rho_inner, **runs
                )
        raise ValueError(f"Unknown model {self.model!r}.")


class Fit(NamedTuple):
    """One method's results for a batch, each ``(runs,)`` or ``(levels, runs)``."""

    estimate: Any
    standard_error: Any = np.nan
    low: Any = np.nan
    high: Any = np.nan


Method = Callable[[Simulation, str, np.random.Generator], dict[str, Fit]]


def run_cell(
    cell: Cell, methods: Sequence[Method], n_runs: int, seed: str, batch: int = RUNS_PER_BATCH
) -> list[Row]:
    """Fit every method to the same runs, and return a row per named fit and level.

    The data depend on ``seed`` and the cell alone, so a cell can be rerun by itself.
    """
    data_rng, method_rng = seeded(f"{seed} {cell}").spawn(2)
    fits: dict[str, list[Any]] = {}
    for count in batches(n_runs, batch):
        sim = cell.draw(count, data_rng)
        for method in methods:
            for name, fit in method(sim, cell.weights, method_rng).items():
                fields = np.reshape(np.broadcast_arrays(*fit), (len(fit), len(sim.clusters), -1))
                fits.setdefault(name, []).append(fields)
    return [
        asdict(cell) | {"method": name} | summary
        for name, parts in fits.items()
        for summary in _summaries(Fit(*np.concatenate(parts, axis=-1)), sim.true_rank_icc)
    ]


def _summaries(fits: Fit, truths: float | tuple[float, ...]) -> Iterator[Row]:
    levels = ("outer", "inner") if isinstance(truths, tuple) else ("cluster",)
    for level, truth, estimate, error, low, high in zip(
        levels, np.atleast_1d(truths), *fits, strict=True
    ):
        has_interval = not np.isnan(low).all()
        yield {
            "level": level,
            "runs": estimate.size,
            "truth": truth,
            "bias": estimate.mean() - truth,
            "sd": estimate.std(ddof=1),
            "rmse": np.sqrt(np.mean((estimate - truth) ** 2)),
            "rms_se": np.sqrt(np.nanmean(error**2)) if has_interval else None,
            # An undefined interval counts as a miss.
            "coverage": np.mean((low <= truth) & (truth <= high)) if has_interval else None,
            "width": np.nanmedian(high - low) if has_interval else None,
        }


def _size(text: str) -> int | range | tuple[int, ...]:
    if "-" in text:
        least, most = map(int, text.split("-"))
        return range(least, most + 1)
    return tuple(map(int, text.split("/"))) if "/" in text else int(text)
