"""`rank_sum_test` and `spearman` on each backend, stored, from a file, and in a quick study."""

import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from benchmarks.studies.trials.simulation import Trial
from benchmarks.studies.two_variables import correlations, groups
from rankicc_xp._cli import main
from tests.libraries import enable_x64
from tests.two_variables.examples import ACROSS, AGE, CLUSTER, SAMPLING, SITE, WHOLE, X, Y, numbers

pytestmark = pytest.mark.filterwarnings("ignore:Units of one row")


def both_kinds():
    return [
        rx.rank_sum_test(np.c_[X, Y], CLUSTER, by=np.where(WHOLE, "b", "a"), covariates=AGE),
        rx.spearman(X, Y, CLUSTER, weights="clusters"),
    ]


def test_each_backend_agrees_with_numpy(lib):
    """JAX compiles for seconds, so here it has one call of each."""
    on_jax = lib.name == "jax"
    if on_jax and not lib.narrow:
        pytest.skip("64 bits are tested under jit")
    for ci in ["jackknife"] if on_jax else ["jackknife", "wald"]:
        given = {"sampling_weights": SAMPLING, "ci": ci}
        grouped = given | {"strata": SITE, "odds_ratio": not on_jax}
        found = rx.rank_sum_test(lib(X), CLUSTER, by=lib(ACROSS), **grouped)
        expected = rx.rank_sum_test(X, CLUSTER, by=ACROSS, **grouped)
        assert type(found.pvalue) is type(lib(X)) or lib.name == "numpy"
        assert_allclose(numbers(found), numbers(expected), atol=1e-5 if lib.narrow else 1e-9)
        found = rx.spearman(lib(X), lib(Y), CLUSTER, **given)
        expected = rx.spearman(X, Y, CLUSTER, **given)
        assert_allclose(numbers(found), numbers(expected), atol=1e-5 if lib.narrow else 1e-9)
        lib.assert_close(found.within.estimate, expected.within.estimate)


def test_autodiff_under_jax_jit_gives_the_written_out_gradients():
    jax = pytest.importorskip("jax")

    def both(x, y, cluster, arm):
        test = rx.rank_sum_test(x, cluster, by=arm, ci="wald")
        return test, rx.spearman(x, y, cluster, ci="wald")

    with enable_x64(True):
        compiled = jax.jit(both)
        for found, expected in zip(
            compiled(X, Y, CLUSTER, CLUSTER % 2), both(X, Y, CLUSTER, WHOLE), strict=True
        ):
            assert_allclose(numbers(found), numbers(expected), atol=1e-9)
        assert np.isnan(compiled(X, Y, CLUSTER, CLUSTER % 3)[0].probabilistic_index)


def test_groups_that_jax_jit_closes_over_keep_their_names():
    jax, arm = pytest.importorskip("jax"), np.where(WHOLE, "b", "a")
    test = jax.eval_shape(
        lambda x: rx.rank_sum_test(x, CLUSTER, by=arm, reference="b", ci=None, odds_ratio=False), X
    )
    assert (test.group, test.reference) == ("a", "b")


def test_results_stored_in_version_3_open_whole():
    stored = (Path(__file__).parents[1] / "data/two-variables-v3.pickle").read_bytes()
    test, correlation = both_kinds()
    # The stored lower limits of total and within leave no room for gross errors.
    low, high = correlation.confidence_interval
    low = low / (0.05 ** (1 / correlation.n_obs)) ** [1, 0, low[2] > 0]
    as_stored = replace(correlation, confidence_interval=rx.ConfidenceInterval(low, high))
    for content, last in [(stored, as_stored), (pickle.dumps([test, correlation]), correlation)]:
        for old, new in zip(pickle.loads(content), [test, last], strict=True):
            assert (type(old), str(old)) == (type(new), str(new))
            assert_allclose(old.standard_error, new.standard_error)


class TestCommands:
    @pytest.fixture
    def run(self, tmp_path, capsys):
        columns = {"x": X, "y": Y, "c": CLUSTER, "age": AGE, "s": SAMPLING, "site": SITE}
        arms = {"arm": np.where(WHOLE, "active", "sham"), "side": np.where(ACROSS, "r", "l")}
        pl.DataFrame(columns | arms).write_csv(tmp_path / "data.csv")

        def run(command, flags):
            status = main([command, str(tmp_path / "data.csv"), "--cluster", "c", *flags.split()])
            out, err = capsys.readouterr()
            return err if status else pl.read_csv(out.encode())

        return run

    @pytest.mark.parametrize(
        ("flags", "options"),
        [
            ("--by arm --reference sham --covariates age", {"by": WHOLE, "covariates": AGE}),
            (
                "--by side --strata site --sampling-weights s",
                {"strata": SITE, "sampling_weights": SAMPLING},
            ),
            ("--by side --strata site --covariates age", {"strata": SITE, "covariates": AGE}),
            ("--by side --strata c --no-odds-ratio", {"strata": CLUSTER, "odds_ratio": False}),
            ("--by side --weights clusters --ci none", {"weights": "clusters", "ci": None}),
        ],
    )
    @pytest.mark.filterwarnings("ignore:A stratum with only one group")
    def test_rank_sum(self, run, flags, options):
        printed = run("rank-sum", f"--value x y --format csv {flags}")
        expected = rx.rank_sum_test(np.c_[X, Y], CLUSTER, **{"by": ACROSS} | options)
        assert_allclose(printed.select(pl.selectors.numeric()), numbers(expected))
        assert printed["reference"][0] in ("sham", "l")

    @pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
    def test_spearman(self, run, tmp_path):
        pytest.importorskip("matplotlib")
        printed = run("spearman", f"--value y x --format csv --plot {tmp_path / 'ranks.png'}")
        assert_allclose(printed.select(pl.selectors.numeric()), numbers(rx.spearman(Y, X, CLUSTER)))
        assert (tmp_path / "ranks.png").read_bytes().startswith(b"\x89PNG")
        printed = run("spearman", "--value y age x --by site --ci none --format csv").filter(
            group=1
        )
        expected = rx.spearman(*(a[SITE == 1] for a in (np.c_[Y, AGE], X, CLUSTER)), ci=None)
        assert printed["outcome"].to_list() == ["y ~ x"] * 3 + ["age ~ x"] * 3
        assert_allclose(printed["estimate"], numbers(expected)[:, 0])

    def test_mistakes(self, run):
        assert "two columns" in run("spearman", "--value x")
        assert "--reference none is not a group" in run(
            "rank-sum", "--value x --by arm --reference none"
        )


class TestStudies:
    def test_the_size_where_mannwhitneyu_fails(self):
        found = groups.measure(groups.Cell(groups.WHOLE, 6, 9, 8, 0.6, 0.3), 1600)
        assert 0.03 <= found["jackknife"] <= 0.07
        assert found["mannwhitneyu"] > 0.2

    def test_a_planned_power(self):
        found = groups.measure_power(Trial(6, 5, 0.3), 0.8, 2000)
        assert found["simulated"] == pytest.approx(0.8, abs=0.03)

    def test_the_coverage_with_gross_errors_and_with_rare_events(self):
        for cell in correlations.TUNING[-3], correlations.TUNING[-1]:
            found = correlations.measure(cell, 500)
            assert min(found["total_jackknife"], found["within_jackknife"]) >= 0.93

    def test_the_coverage_of_the_correlations(self):
        found = correlations.measure(
            correlations.Cell("plain", 30, 4, 0.0, 0.6, 0.6, 0.5, 0.2), 1000
        )
        assert all(0.93 <= found[f"{level}_jackknife"] <= 0.975 for level in correlations.LEVELS)
        assert all(abs(found[f"{level}_bias"]) < 0.03 for level in correlations.LEVELS)
