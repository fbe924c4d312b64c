"""The benchmarks compare like with like. Nothing here is timed."""

import inspect
from pkgutil import resolve_name

import numpy as np
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.speed import data, functions, saving
from benchmarks.speed.__main__ import GROUPS
from benchmarks.speed.baseline import RerankLoop
from benchmarks.speed.measuring import Figure


@pytest.mark.parametrize(
    "make", [data.clustered, data.ragged, data.uneven, data.three_levels, data.likert]
)
def test_the_rerank_loop_computes_our_replicate(make):
    sample = make(2000)
    loop = RerankLoop(sample)
    picks = loop.draw(np.random.default_rng(0))
    counts = np.bincount(picks, minlength=len(picks))
    ours = rx.bootstrap(sample.x, *sample.clusters, multiplicities=[counts], ci=None)
    assert_allclose(loop.replicate(picks), ours.bootstrap_distribution.ravel(), rtol=1e-12)


@pytest.mark.parametrize(
    ("target", "met"),
    [({"at_least": 3}, False), ({"at_least": 2}, True), ({"at_most": 1}, False), ({}, True)],
)
def test_a_missed_target_is_marked(target, met):
    figure = Figure("work", 2.0, "times", **target)
    assert figure.met == met == ("missed" not in figure.as_row())


def test_every_group_names_a_function():
    for name in GROUPS.values():
        assert inspect.isgeneratorfunction(resolve_name(f"benchmarks.speed.{name}"))


def test_every_public_function_is_timed():
    modules = {"": rx} | {
        f"{m}.": getattr(rx, m) for m in ("datasets", "design", "plot", "simulate")
    }
    public = {
        f"`{prefix}{name}`"
        for prefix, module in modules.items()
        for name in module.__all__
        if inspect.isfunction(getattr(module, name))
    }
    assert public <= set(functions.calls(300, 9))


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
@pytest.mark.parametrize("name", [name for name in functions.calls(300, 9) if "plot" not in name])
def test_every_timed_call_runs_and_prints(name):
    # More than 100 clusters, so that results print without their advice on few.
    assert repr(functions.calls(1500, 99)[name]()())


def test_saving_a_group_keeps_the_others(tmp_path):
    page = tmp_path / "results.md"
    page.write_text("## Method\n")
    for name, line in [("a", "old"), ("b", "kept"), ("a", "new")]:
        saving.save(page, name, [line])
    kept = [line for line in page.read_text().splitlines() if line.isalpha()]
    assert kept == ["new", "kept"]
