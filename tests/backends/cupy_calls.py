"""Replay the public functions on real CuPy, in a new process, and print what it found as JSON.

    python -m tests.backends.cupy_calls [--nvrtc N] [CALL ...]

NVRTC compiles the kernels of the first N calls, and by default of all. Any fault is an error.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import traceback
import warnings
from functools import partial
from pathlib import Path

import numpy as np

import rankicc_xp as rx
from tests.backends.cupy_replay import Replay
from tests.backends.cupy_stand_in import StandInArray

ROOT = Path(__file__).parents[2]
ROWS = 10_000


def replayed(*arguments, package=ROOT):
    """Run this module on the `rankicc_xp` in the folder `package`, and return its report."""
    paths = os.pathsep.join(map(str, (package, ROOT)))
    command = [sys.executable, "-P", "-m", __spec__.name, *arguments]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert done.stdout, done.stderr
    return json.loads(done.stdout)


def calls():
    rng, rows = np.random.default_rng(0), ROWS
    cluster, inner, stratum = (rng.integers(n, size=rows) for n in (rows // 10, 3, 2))
    values = rng.normal(size=rows) + cluster % 3
    arrays = {
        "x": values,
        "tied": values.round(1).astype(np.float32),
        "binary": values > 1,
        "several": np.column_stack([values, np.where(values > 2, np.nan, values.round())]),
        "cluster": cluster,
        "pair": np.arange(rows) // 2,
        "float_label": cluster * 1e9,
        "inner": inner.astype(np.uint8),
        "stratum": stratum,
        "frequency": rng.integers(3, size=rows),
        "weight": rng.uniform(0.5, 2, size=rows),
        "table_label": np.arange(rows // 4) // 2,
        "counts": rng.integers(3, size=(4, len(np.unique(cluster)))),
        "table": rng.normal(size=(rows // 4, 4)) + rng.normal(size=(rows // 4, 1)),
    }

    def call(function, *data, **options):
        """The function goes by its name, since an older package may lack it."""

        def given(name):
            return StandInArray(arrays[name]) if str(name) in arrays else name

        return lambda: getattr(rx, function)(
            *map(given, data), **{k: given(v) for k, v in options.items()}
        )

    bootstrap = partial(call, "bootstrap", n_resamples=8, rng=1)
    permutation = partial(call, "permutation_test", n_resamples=3, rng=1)
    omit = {"nan_policy": "omit"}
    return {
        "bootstrap": bootstrap("x", "cluster"),
        "estimate": call("rank_icc", "x", "cluster"),
        "auto": call("rank_icc", "binary", "stratum", "inner", ci="auto"),
        "jackknife": call("rank_icc", "tied", "inner", ci="jackknife", weights="clusters"),
        "nested": bootstrap("tied", "float_label", "inner", ci="bca"),
        "ess": bootstrap("x", "pair", weights="ess"),
        "combination": call("rank_icc", "several", "pair", weights="combination", **omit),
        "gaps": bootstrap("several", "cluster", frequency="frequency", **omit),
        "weights": bootstrap("binary", "cluster", weights="weight"),
        "survey": bootstrap("x", "cluster", "inner", sampling_weights="weight"),
        "strata": bootstrap("tied", "cluster", strata="stratum"),
        "patterns": bootstrap("binary", "pair"),
        "multiplicities": call("bootstrap", "x", "cluster", multiplicities="counts"),
        "two-stage": bootstrap("x", "cluster", scheme="two-stage"),
        "permutation": permutation("x", "cluster"),
        "permutation in strata": permutation("tied", "cluster", "inner", strata="stratum"),
        "family-wise": permutation("table", "table_label", correction="fwer"),
        "covariates": call("rank_icc", "tied", "cluster", covariates="weight"),
        "fisher": call("fisher_icc", "several", "cluster", **omit),
        "soft": call("soft_rank_icc", "x", "cluster"),
        "compare": call("compare", "x", "inner", by="stratum"),
        "along": call(
            "compare", "several", "cluster", along=1, overall=True, correction="fwer", **omit
        ),
        "threshold": call("threshold_test", "several", "cluster", threshold=0.2, ci=None, **omit),
        "agreement": call("agreement", "table", ci=None),
        "spearman": call("spearman", "x", "weight", "cluster"),
        "rank sum": call("rank_sum_test", "x", "cluster", by="stratum"),
        "spearman, few clusters": call("spearman", "x", "weight", "inner"),
        "rank sum, few clusters": call("rank_sum_test", "x", "inner", by="stratum"),
    }


def faulty():
    """Call what NumPy takes and CuPy refuses, and what CuPy does in one block of threads."""
    cupy = sys.modules["cupy"]
    cupy.sqrt(StandInArray(np.ones(3, np.longdouble)))
    cupy.max(StandInArray(np.ones((ROWS, 2))), axis=0)


def main():
    known = calls()
    parser = argparse.ArgumentParser()
    parser.add_argument("--nvrtc", type=int, default=len(known))
    parser.add_argument("names", nargs="*", metavar="CALL", default=list(known))
    options, replay, report = parser.parse_args(), Replay(), {}
    runtime = replay.runtime
    with replay.running() as gpu, warnings.catch_warnings():
        warnings.simplefilter("ignore", rx.RankICCWarning)
        warnings.filterwarnings("error", "The CUDA sweep failed")
        for index, name in enumerate(options.names):
            runtime.use_nvrtc, replay.n_calls, replay.faults = index < options.nvrtc, 0, set()
            for log in (runtime.launches, runtime.compilations, gpu.machine.fetched):
                log.clear()
            try:
                (known | {"faulty": faulty})[name]()
            except Exception:
                replay.faults.add(traceback.format_exc())
            report[name] = {
                "calls": replay.n_calls,
                "faults": sorted(replay.faults),
                "largest copy to the host": max(gpu.machine.fetched, default=0),
                "sorts": sum("sort" in launch.name for launch in runtime.launches),
                "kernels": [_name_of(source) for source, _ in runtime.compilations],
                "seconds": sum(seconds for _, seconds in runtime.compilations),
            }
    print(json.dumps(report, indent=1), flush=True)
    os._exit(any(found["faults"] for found in report.values()))


def _name_of(source):
    return re.search(r"(?:__global__\s+void|^KERNEL)\s+(?!OUT|IN)(\w+)\(", source, re.M)[1]


if __name__ == "__main__":
    main()
