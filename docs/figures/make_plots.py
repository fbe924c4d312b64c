"""Draw the figures of the page on plots: ``python docs/figures/make_plots.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from PIL import Image

import rankicc_xp as rx

# The worked study of the page on raters.
BIOPSIES = {
    "ann": [3, 4, 4, 2, 3, 2, 3, 3, 4, 1, 5, 3, 4, 3, 2, 3, 5, 3, 2, 4],
    "bo": [3, 4, 5, 2, 3, 2, 3, 2, 4, 1, 5, 2, 4, 3, 2, 4, 4, 3, 2, 4],
    "cy": [4, 5, 5, 3, 3, 3, 4, 4, 5, 1, 5, 4, 5, 4, 3, 4, 5, 4, 3, 5],
    "di": [2, 3, 4, 2, 3, 1, 4, 4, 2, 1, 5, 3, 5, 4, 2, 4, 3, 2, 3, 4],
    "eve": [3, 4, 4, 1, 3, 2, 3, 3, 5, 2, 5, 3, 4, 2, 2, 3, 4, 3, 2, 4],
}


def main() -> None:
    epilepsy, columns = rx.datasets.epilepsy(), ("seizures", "patient")
    arms = epilepsy.partition_by("treatment", as_dict=True)
    results = {
        arm: rx.rank_icc(*columns, data=rows, ci="jackknife") for (arm,), rows in arms.items()
    }
    results["both arms"] = rx.rank_icc(*columns, data=epilepsy, ci="jackknife")
    large = rx.simulate.two_level(10_000, 10, rho=0.5, rng=1)
    rng, school = np.random.default_rng(1), np.repeat(np.arange(40), 12)
    level, effort = rng.normal(size=40)[school], rng.normal(size=480)
    hours = np.exp((effort - level + rng.normal(size=40)[school]) / 3)
    pupils = {
        "hours": hours,
        "mark": 50 + 8 * (level + effort + rng.normal(size=480)),
        "school": school,
    }
    # The map of the page on many outcomes.
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(40), 2)
    signal = rng.normal(size=(40, 50, 40))[subject]
    noise = np.linspace(0.1, 1.2, 50)[:, None] * rng.normal(size=(80, 50, 40))
    scans = xr.DataArray(signal + noise, dims=("scan", "x", "y"), coords={"x": 2 * np.arange(50)})
    tests = rx.threshold_test(scans, subject, threshold=0.6)
    reliable = tests[tests.adjusted_pvalue < 0.05]
    plots = {
        "threshold": rx.plot.forest(reliable[np.argsort(reliable.pvalue)[:20]]),
        "spearman": rx.plot.spearman("hours", "mark", "school", data=pupils),
        "ranks": rx.plot.ranks(*columns, data=epilepsy),
        "ranks_large": rx.plot.ranks(large.x, *large.clusters),
        "forest": rx.plot.forest(results),
        "bootstrap": rx.plot.bootstrap(rx.bootstrap(*columns, data=epilepsy, rng=1)),
        "raters": rx.plot.raters(rx.agreement(BIOPSIES)),
        "influence": rx.plot.influence(*columns, data=epilepsy),
    }
    for name, ax in plots.items():
        path = Path(__file__).with_name(f"{name}.png")
        ax.figure.savefig(path, dpi=120)
        # A palette takes a third of the space.
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
    plt.close("all")


if __name__ == "__main__":
    main()
