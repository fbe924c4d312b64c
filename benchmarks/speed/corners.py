"""Look for slow corners: every public function with each option, at two sizes.

``python -m benchmarks.speed.corners [backend] [words]`` prints each call's processor time, which
counts every thread, and how much faster than a sort's it grows. Given `words`, it runs the calls
whose names hold one of them.
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import matplotlib.figure
import numpy as np
from scipy.stats import rankdata

import rankicc_xp as rx
from benchmarks.speed.data import uneven
from benchmarks.speed.measuring import power

SIZES = (10**5, 10**6)
# Rows times resamples where there is a compiled path, so that both sizes take it. The larger size
# then spreads its sort over fewer resamples, which adds to its growth.
_SWEPT = 64 * 10**6
# Resamples where there is none.
_FEW = 3

Call = Callable[[], Any]


def inputs(rows: int) -> dict[str, tuple[tuple[Any, ...], dict[str, Any]]]:
    """Return the arguments and options that the estimator's functions share."""
    x, (cluster,) = uneven(rows)
    rng, n = np.random.default_rng(1), len(x)
    codes = np.unique(cluster, return_inverse=True)[1]
    gaps, ordinal = np.where(rng.random(n) < 0.05, np.nan, x), np.clip(x.round(), -2, 2)
    options = {
        "plain": {},
        "clusters": {"weights": "clusters"},
        "ess": {"weights": "ess"},
        "combination": {"weights": "combination"},
        "own weights": {"weights": rng.random(n)},
        "frequency": {"frequency": rng.integers(3, size=n)},
        "20 strata": {"strata": rng.integers(20, size=n)},
        "many strata": {"strata": codes // 100},
        "covariates": {"covariates": rng.normal(size=(n, 2))},
    }
    arguments = {
        "ties": (x.round(2), cluster),
        "5 categories": (ordinal, cluster),
        "rare events": (x > 3, cluster),
        "pairs": (x, np.arange(n) // 2),
        "10 clusters": (x, codes % 10),
        "text labels": (x, cluster.astype(str)),
        "three levels": (x, codes // 5, cluster),
        "100 outcomes": (x[: n // 100 * 100].reshape(-1, 100), np.arange(n // 100) // 10),
    }
    return (
        {name: ((x, cluster), given) for name, given in options.items()}
        | {name: (given, {}) for name, given in arguments.items()}
        | {
            "missing": ((gaps, cluster), {"nan_policy": "omit"}),
            "5 categories, ess": ((ordinal, cluster), {"weights": "ess"}),
            "level2": (arguments["three levels"], {"weights": "level2"}),
        }
    )


def calls(rows: int, backend: str) -> Iterator[tuple[str, int, Call]]:
    """Yield each call's name, its number of resamples or else 1, and the call."""
    shared, swept = inputs(rows), _SWEPT // rows
    for name, (arguments, options) in shared.items():
        adjusted = {"strata", "covariates"} & set(options)
        iterative = name.endswith(("ess", "combination"))
        count = _FEW if name == "covariates" else swept
        runs: dict[str, tuple[int, Callable[..., Any]]] = {
            "rank_icc": (1, rx.rank_icc),
            "bootstrap": (count, partial(rx.bootstrap, n_resamples=count)),
        }
        if name != "covariates":
            runs["jackknife"] = 1, partial(rx.rank_icc, ci="jackknife")
            runs["permutation_test"] = swept, partial(rx.permutation_test, n_resamples=swept)
        if len(arguments) == 2:
            two_stage = partial(rx.bootstrap, n_resamples=_FEW, scheme="two-stage")
            runs["two-stage"] = _FEW, two_stage
        if not adjusted:
            runs["fisher_icc"] = 1, rx.fisher_icc
        if not adjusted and not iterative:
            runs["soft_rank_icc"] = 1, rx.soft_rank_icc
        for function, (count, run) in runs.items():
            yield f"{function}, {name}", count, partial(run, *arguments, **options, backend=backend)
    for name, call in _others(shared, backend).items():
        yield name, 1, call


def _others(shared: dict[str, Any], backend: str) -> dict[str, Call]:
    (x, cluster), rare = shared["plain"][0], shared["rare events"][0]
    n, on = len(x), {"backend": backend}
    table, raters = x[: n // 5 * 5].reshape(-1, 5), np.random.default_rng(2).integers(1000, size=n)

    def axes() -> Any:
        return matplotlib.figure.Figure().subplots()

    return {
        "rank_icc, no interval": partial(rx.rank_icc, x, cluster, ci=None, **on),
        "auto, plain": partial(rx.rank_icc, x, cluster, ci="auto", **on),
        "auto, rare events": partial(rx.rank_icc, *rare, ci="auto", **on),
        "fisher_icc, jackknife": partial(rx.fisher_icc, x, cluster, ci="jackknife", **on),
        "bootstrap, 600 for BCa": partial(
            rx.bootstrap, x, cluster, n_resamples=600, ci="bca", **on
        ),
        "compare, 4 groups": partial(rx.compare, x, cluster, by=cluster % 4, **on),
        "compare, 2 outcomes": partial(rx.compare, np.c_[x, x + np.roll(x, 1)], cluster, **on),
        "agreement, 5 raters": partial(rx.agreement, table, **on),
        "agreement, a crowd": partial(
            rx.agreement, x, np.arange(n) // 5, raters - raters % 5 + np.arange(n) % 5, **on
        ),
        "plot.ranks": lambda: rx.plot.ranks(x, cluster, ax=axes()),
        "plot.influence": lambda: rx.plot.influence(x, cluster, ax=axes()),
        "simulate.two_level": partial(rx.simulate.two_level, n // 10, 10, rho=0.3),
        "simulate.three_level": partial(
            rx.simulate.three_level, n // 50, 5, 10, rho_outer=0.2, rho_inner=0.4
        ),
        "simulate.ordinal": partial(rx.simulate.ordinal, n // 10, 10, rho=0.3, n_categories=5),
        "simulate.pairs": partial(rx.simulate.pairs, n // 2, rho=0.3),
        "simulate.unequal_variance": partial(rx.simulate.unequal_variance, n // 16, rho=0.3),
    }


def _seconds(call: Call) -> float:
    start = time.process_time()
    result = call()
    str(getattr(result, "estimate", result))  # Waits for the device.
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.corners", description=__doc__)
    parser.add_argument("backend", nargs="?", default="numpy")
    parser.add_argument("words", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore", rx.RankICCWarning)
    sorts = [min(_seconds(partial(rankdata, uneven(n).x)) for _ in range(3)) for n in SIZES]
    heads = [f"N = {power(rows)}" for rows in SIZES]
    print("Milliseconds for a call, or for one of its resamples.\n")
    print(f"| call | {' | '.join(heads)} | growth over a sort's |\n|---|---|---|---|")
    print(f"| `rankdata` | {1000 * sorts[0]:.1f} | {1000 * sorts[1]:.1f} | 1 |")
    for both in zip(*(calls(rows, options.backend) for rows in SIZES), strict=True):
        if any(word in both[0][0] for word in options.words or [""]):
            for *_, call in both if options.backend == "jax" else both[:1]:
                _seconds(call)  # Imports and compiles, which JAX does for each size.
            small, large = (_seconds(call) / count for _, count, call in both)
            growth = large / small / (sorts[1] / sorts[0])
            print(
                f"| {both[0][0]} | {1000 * small:.1f} | {1000 * large:.1f} | {growth:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
