"""Every accelerator gives the core's replicates.

Each module in ``harnesses/`` enters one accelerator, with these names:

- ``running()``, a context that yields a backend on which even the smallest job is accelerated;
- ``SWEEP``, the name of the class that must then be chosen;
- ``TOLERANCE``, on an estimate;
- ``DECLINED``, the traits of a job for which its ``plan`` must return None, besides covariates;
- ``RANDOM_CASES``, how many seeded random jobs it has time for;
- optionally ``CASES``, the names of the fixed jobs that it has time for. By default, all;
- optionally ``narrowed(job)``, the nearest job that it is meant for;
- optionally ``sample_of(arguments)``, if it cannot take a sample that was read in memory.
"""

import importlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rankicc_xp._backends import HOST
from rankicc_xp._core.draws import Deleted, Given, Resampled
from rankicc_xp._core.layout import Table
from rankicc_xp._core.model import build_model, estimate_levels
from rankicc_xp._core.scoring import Ranks
from rankicc_xp._execution.schedule import Schedule
from rankicc_xp._inputs.arguments import Arguments
from rankicc_xp._kernels import choose_sweep
from rankicc_xp._statistics.icc.replicates import replicate
from rankicc_xp._trees import map_arrays
from tests.requests import request_of
from tests.samples import allow_warnings, ragged

pytestmark = allow_warnings

HARNESSES = {
    path.stem: importlib.import_module(f"tests.kernels.harnesses.{path.stem}")
    for path in sorted(Path(__file__).with_name("harnesses").glob("[!_]*.py"))
}


class Job(NamedTuple):
    groupings: int = 1
    weights: str = "obs"
    values: str = "tied"  # "distinct", "few", "flooded" by one value, or "rare": in one unit
    sizes: tuple[int, int] = (1, 6)  # the fewest and the most children of a unit
    outermost: int = 40
    extras: bool = False  # frequencies, and gaps that leave some units empty
    outcomes: int = 3  # or 1; with `extras` only
    giant: bool = False  # one cluster holds most rows
    strata: str | None = None  # "whole" outermost units, "across" them, "tiny", or their "own"
    covariates: bool = False
    sampling_weights: bool = False
    draws: str = "resampled"  # or "deleted", "given", "large", "fractional"
    count: int = 37
    seed: int = 0

    @property
    def traits(self):
        options = {
            "iterative": self.weights in ("ess", "combination"),
            "weights": self.weights != "obs" or self.sampling_weights,
            "nested": self.groupings > 1,
            "outcomes": self.extras and self.outcomes > 1,
            "strata": self.strata,
            "covariates": self.covariates,
        }
        return {self.draws, self.values} | {name for name, given in options.items() if given}


CASES = {
    "plain": Job(values="distinct", sizes=(5, 5)),
    "ties": Job(outermost=300),
    "flooded": Job(values="flooded", outermost=300, weights="clusters"),
    "table": Job(values="few", extras=True, weights="given"),
    "giant": Job(giant=True, outermost=300),
    "two clusters": Job(outermost=2, sizes=(300, 400), values="distinct"),
    "own weights": Job(weights="given", extras=True),
    "three levels": Job(groupings=2, weights="level2", extras=True),
    "four levels": Job(groupings=3, weights="given", sizes=(1, 3), values="distinct"),
    "jackknife": Job(groupings=2, draws="deleted", extras=True),
    "given": Job(draws="given", outermost=5),
    "large counts": Job(draws="large"),
    "fractional counts": Job(draws="fractional", groupings=2),
    "ess": Job(weights="ess", extras=True),
    "ess, large counts": Job(weights="ess", draws="large", values="distinct"),
    "ess, falling back": Job(weights="ess", draws="given", outermost=4, values="few"),
    "combination": Job(weights="combination", draws="deleted", values="distinct"),
    "strata": Job(strata="across", values="distinct"),
    "strata of whole units": Job(strata="whole", groupings=2, weights="given", extras=True),
    "strata in a table": Job(strata="across", values="few", sizes=(9, 20), extras=True),
    "tiny strata": Job(strata="tiny", values="flooded", weights="ess"),
    "strata that a deletion empties": Job(strata="own", draws="deleted"),
    "a deletion leaves one value": Job(values="rare", draws="deleted", sizes=(1, 2), giant=True),
    "covariates": Job(covariates=True),
    "sampling weights": Job(sampling_weights=True, groupings=2, values="distinct"),
    "sampling weights, all else": Job(
        sampling_weights=True, weights="clusters", strata="across", values="few", extras=True
    ),
}


def random_job(seed):
    rng = np.random.default_rng(seed)

    def one_of(*options):
        return options[rng.integers(len(options))]

    groupings = one_of(1, 1, 2, 3)
    own = ("ess", "combination") if groupings == 1 else ("level2",)
    return Job(
        groupings=groupings,
        weights=one_of("obs", "clusters", "given", *own),
        values=one_of("distinct", "tied", "few", "flooded"),
        sizes=one_of((1, 4), (2, 2), (2, 5)),
        outermost=one_of(3, 11, 50),
        extras=one_of(False, True),
        giant=one_of(False, False, True),
        draws=one_of("resampled", "resampled", "deleted", "given", "large"),
        count=one_of(1, 16, 35),
        strata=one_of(None, None, None, "whole", "across", "tiny"),
        seed=seed,
    )


def arguments_of(job):
    rng = np.random.default_rng(job.seed)
    x, labels = ragged(job.seed, job.groupings, job.outermost, *job.sizes, decimals=12)
    if job.giant:
        labels[0] = np.where(rng.random(len(x)) < 0.8, labels[0][0], labels[0])
    x = {
        "distinct": np.argsort(np.argsort(x)).astype(float),
        "tied": x.round(1),
        "few": np.sign(x),
        "flooded": np.where(abs(x) < 1.5, 0, x.round(3)),
        "rare": np.where(labels[0] == labels[0][0], x, 0),
    }[job.values]
    options = {"weights": rng.exponential(size=len(x)) if job.weights == "given" else job.weights}
    if job.extras:
        x = np.column_stack([x, rng.permutation(x), -x])
        x[:, 1:][rng.random((len(x), 2)) < 0.2] = np.nan
        x = x if job.outcomes > 1 else x[:, 1]
        options["frequency"] = rng.integers(1, 4, len(x))
    if job.strata:
        most = len(x) // 3 if job.strata == "tiny" else 3
        of_units = {"whole": labels[0] % 3, "own": np.minimum(labels[0], 200)}
        options["strata"] = of_units.get(job.strata, rng.integers(most, size=len(x)))
    if job.covariates:
        options["covariates"] = rng.normal(size=len(x))
    if job.sampling_weights:
        options["sampling_weights"] = rng.lognormal(size=len(x))
    # A loose `tol` keeps rounding from deciding the number of steps.
    return Arguments(x=x, clusters=tuple(labels), nan_policy="omit", tol=1e-3, **options)


def moved(backend, tree):
    """Copy the arrays in nested tuples to the backend, in the types that it computes in."""

    def move(array):
        convert = {"f": backend.as_real, "i": backend.as_integer}.get(array.dtype.kind, lambda a: a)
        return convert(backend.from_host(array))

    return map_arrays(move, tree)


def draws_of(job, backend, n, n_outcomes):
    rng = np.random.default_rng(job.seed)
    if job.draws == "resampled":
        return Resampled(backend.seed(job.seed), n)
    if job.draws == "deleted":
        return moved(backend, Deleted(rng.integers(job.count, size=(n_outcomes, n))))
    counts = rng.multinomial(n, np.full(n, 1 / n), size=job.count)
    counts[job.count // 2] = 0
    if job.draws == "large":
        counts[1::3, 0] = rng.choice([255, 256, 300], size=len(counts[1::3]))
    if job.draws == "fractional":
        counts = counts.astype(float)
        counts[1::3] *= rng.exponential(size=counts[1::3].shape)
    return moved(backend, Given(counts))


def _counts(backend, job, start, size):
    sweep, draws = job
    return sweep.counts(backend, draws, start, size)


def conform(harness, job, batches=(None,)):
    given = arguments_of(job := getattr(harness, "narrowed", lambda same: same)(job))
    request = request_of(given)
    sample, weighting = request.sample, request.weighting
    reference = build_model(HOST, sample, Ranks(), weighting)
    traits = job.traits | ({"table"} if isinstance(reference.data.layout, Table) else set())
    with harness.running() as backend:
        sample = harness.sample_of(given) if hasattr(harness, "sample_of") else sample
        model = backend.run(build_model, moved(backend, sample), Ranks(), weighting)
        draws = draws_of(job, backend, model.n_outermost, model.n_outcomes)
        sweep = choose_sweep(backend, model, draws, job.count)
        if traits & {"covariates", *harness.DECLINED}:
            assert sweep is None
            return
        assert type(sweep).__name__ == harness.SWEEP
        counts = backend.to_host(backend.run_block(_counts, (sweep, draws), 0, job.count))
        results = []
        for batch in batches:
            block = replicate(backend, model, draws, job.count, 1, Schedule(batch=batch))
            results.append([None if part is None else backend.to_host(part) for part in block])

    if job.draws == "resampled":
        assert_array_equal(counts.sum(axis=1), reference.n_outermost)
    else:
        expected = draws_of(job, HOST, reference.n_outermost, reference.n_outcomes)
        expected = np.moveaxis(expected.block(HOST, 0, job.count), 0, -1)
        assert_allclose(counts.astype(float), expected, rtol=harness.TOLERANCE)
    estimates, converged = estimate_levels(HOST, reference, np.moveaxis(counts, -1, 0))
    for result in results:
        assert_allclose(result[0], estimates, rtol=0, atol=harness.TOLERANCE)
        assert_array_equal(result[1], converged)


@pytest.mark.parametrize(
    ("name", "case"),
    [(name, case) for name, one in HARNESSES.items() for case in getattr(one, "CASES", CASES)],
)
def test_hard_cases(name, case):
    conform(HARNESSES[name], CASES[case])


@pytest.mark.parametrize(
    ("name", "seed"),
    [(name, seed) for name, one in HARNESSES.items() for seed in range(one.RANDOM_CASES)],
)
def test_random_cases(name, seed):
    conform(HARNESSES[name], random_job(seed))


@pytest.mark.parametrize("name", HARNESSES)
def test_any_batch_draws_the_same_replicates(name):
    conform(HARNESSES[name], Job(extras=True), batches=(5, 32))


@pytest.mark.parametrize(
    "change",
    [{"draws": "resampled"}, {"groupings": 2}, {"extras": True}, {"sampling_weights": True}]
    + [{"weights": weights} for weights in ("clusters", "ess", "given")],
    ids=str,
)
def test_the_matrices_decline_what_they_are_not_meant_for(change, monkeypatch):
    monkeypatch.delattr(HARNESSES["matrices"], "narrowed")
    conform(HARNESSES["matrices"], Job(draws="deleted")._replace(**change))
