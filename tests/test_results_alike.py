"""Every kind of result is read, selected, moved, stored and drawn in one way."""

import pickle
from dataclasses import fields, is_dataclass
from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy.stats import BootstrapMethod, PermutationMethod

import rankicc_xp as rx
from rankicc_xp._backends import backend_named

pytestmark = pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")

RNG, UNIT, NAMES = np.random.default_rng(29), np.repeat(np.arange(18), 3), ["a", "b", "c"]
LEVEL = RNG.normal(size=18)[UNIT]
DATA = pl.DataFrame(
    {name: LEVEL + RNG.normal(size=54) for name in [*NAMES, "y"]}
    | {"id": UNIT, "site": UNIT // 3, "arm": UNIT % 2, "dose": UNIT % 3, "rater": np.arange(54) % 3}
)
DRAWN = {"method": BootstrapMethod(19, method="percentile", random_state=1)}
PERMUTED = {"method": PermutationMethod(19, random_state=1)}
# Each kind's function, its arguments after the outcomes, and the line of its forest.
KINDS = {
    "rank_icc": (rx.rank_icc, ["site", "id"], {"ci": "auto"}, 0),
    "bootstrap": (rx.rank_icc, ["site", "id"], DRAWN, 0),
    "permutation": (rx.permutation_test, ["id"], {"n_resamples": 19, "rng": 1}, 0),
    "threshold": (rx.threshold_test, ["id"], {"threshold": 0.2, "correction": None}, 0),
    "overall": (rx.overall_icc, ["id"], DRAWN, 0),
    "compare": (rx.compare, ["id"], {"by": "dose", **DRAWN}, 0),
    "agreement": (rx.agreement, ["id", "rater"], DRAWN, 0),
    "rank_sum": (rx.rank_sum_test, ["id"], {"by": "dose", **DRAWN}, 0.5),
    "rank_sum_permuted": (rx.rank_sum_test, ["id"], {"by": "arm", **PERMUTED}, 0.5),
    "spearman": (rx.spearman, ["y", "id"], DRAWN, 0),
    "spearman_permuted": (rx.spearman, ["y", "id"], PERMUTED, 0),
}


@cache
def result_of(kind, names=tuple(NAMES), backend=None):
    function, columns, options, _ = KINDS[kind]
    return function(list(names), *columns, data=DATA, backend=backend, **options)


def main_part(result):
    return getattr(result, "absolute", result)


def arrays_of(value):
    """List the arrays of all the public fields."""
    if is_dataclass(value):
        value = tuple(getattr(value, one.name) for one in fields(value) if one.name[0] != "_")
    if isinstance(value, tuple):
        return [array for part in value for array in arrays_of(part)]
    return [value] if hasattr(value, "dtype") else []


def assert_same(found, expected):
    assert type(found) is type(expected)
    assert_frame_equal(found.to_frame(), expected.to_frame())
    for one, other in zip(arrays_of(found), arrays_of(expected), strict=True):
        np.testing.assert_allclose(np.asarray(one, float), np.asarray(other, float), atol=1e-12)


def defined(numbers):
    return set(np.ma.masked_invalid(numbers).compressed().tolist())


def new_axes():
    return pytest.importorskip("matplotlib.figure").Figure().subplots()


@pytest.mark.parametrize("kind", KINDS)
class TestEveryResult:
    def test_it_has_an_estimate_and_an_interval(self, kind):
        part = main_part(result_of(kind))
        if kind == "permutation":
            assert part.confidence_interval is None
        else:
            assert np.shape(part.confidence_interval.low) == np.shape(part.estimate)
        table = result_of(kind).to_frame().select(pl.col(pl.Float64)).to_numpy()
        assert defined(part.estimate) <= defined(table[:, 0])

    def test_outcomes_are_selected_with_all_their_fields(self, kind):
        whole = result_of(kind)
        if kind == "overall":
            with pytest.raises(TypeError, match="no axis of outcomes"):
                whole[0]
            return
        a, b, c = (name + " ~ y" * kind.startswith("spearman") for name in NAMES)
        for key in (np.array([True, False, True]), [0, 2], slice(None, None, 2)):
            assert_same(whole[key], whole[[a, c]])
        if "permut" not in kind:  # Permutations may differ between calls of other outcomes.
            assert_same(whole[[a, c]], result_of(kind, ("a", "c")))
        else:
            null = whole.null_distribution
            np.testing.assert_array_equal(whole[b].null_distribution, null[..., 1, :])
        assert_same(whole[b], whole[1])
        assert whole[np.zeros(3, bool)].to_frame().is_empty()
        assert repr(whole[np.zeros(3, bool)])

    def test_it_survives_a_pickle_and_to_numpy(self, kind):
        result = result_of(kind)
        for copy in (pickle.loads(pickle.dumps(result)), result.to_numpy()):
            assert_same(copy, result)
            assert repr(copy) == repr(result)

    @pytest.mark.parametrize("library", ["torch", "jax"])
    def test_it_comes_to_the_host(self, kind, library):
        module = pytest.importorskip(library)
        if library == "torch":
            found = result_of(kind, backend="torch")
        else:  # Compiling each statistic would take minutes.
            expected = result_of(kind)
            for part in (expected, main_part(expected), getattr(expected, "groups", expected)):
                backend_named("jax", None).register_result(type(part))
            found = module.jit(lambda result: result)(expected)
            with pytest.raises(TypeError, match="outside jit"):
                module.jit(lambda result: result.to_numpy())(found)
        assert not isinstance(main_part(found).estimate, np.ndarray | np.generic)
        hosted = pickle.loads(pickle.dumps(found)).to_numpy()
        assert all(isinstance(one, np.ndarray | np.generic) for one in arrays_of(hosted))
        assert repr(hosted) == repr(found)
        assert library.encode() not in pickle.dumps(hosted)
        np.testing.assert_allclose(
            main_part(hosted).estimate, main_part(result_of(kind)).estimate, atol=1e-5
        )

    def test_a_forest_shows_its_estimates(self, kind):
        ax = rx.plot.forest(result_of(kind), ax=new_axes())
        drawn = ax.collections[1].get_offsets()[:, 0]
        assert defined(main_part(result_of(kind)).estimate) <= defined(drawn)
        assert ax.lines[0].get_xdata()[0] == KINDS[kind][-1]
        assert len({label.get_text() for label in ax.get_yticklabels()}) == len(drawn)

    def test_a_histogram_shows_its_replicates(self, kind):
        result, ax = result_of(kind), new_axes()
        if KINDS[kind][2].get("method") is not DRAWN["method"]:
            with pytest.raises(TypeError, match="has no replicates"):
                rx.plot.bootstrap(result, ax=ax)
            return
        rx.plot.bootstrap(result, outcome=np.array(-1), ax=ax)
        replicates = main_part(result).bootstrap_distribution
        first_level = replicates[0] if kind in ("bootstrap", "rank_sum", "spearman") else replicates
        own = first_level.reshape(-1, 19)[-1]
        assert ax.patches[0].get_data().edges[[0, -1]] == pytest.approx([own.min(), own.max()])


def test_a_forest_of_adjusted_odds_ratios_has_their_scale():
    options = {"by": "arm", "covariates": "y", "alternative": "greater", "null_value": 0.45}
    result = rx.rank_sum_test(NAMES, "id", data=DATA, **options)
    ax = rx.plot.forest(result, ax=new_axes())
    assert (ax.get_xscale(), ax.lines[0].get_xdata()[0]) == ("log", 1)
    assert np.isfinite(ax.collections[0].get_segments()).all()
    ax = rx.plot.forest(result, effect="probabilistic_index", ax=new_axes())
    assert [line.get_xdata()[0] for line in ax.lines] == [0.5, 0.45]
    with pytest.raises(ValueError, match="different scales"):
        rx.plot.forest({"test": result, "icc": result_of("rank_icc")}, ax=ax)


@pytest.mark.parametrize("library", ["numpy", "jax.numpy", "torch"])
def test_a_scalar_option_may_be_any_librarys(library):
    def outputs(number):
        share, count, on = number(0.75), number(6), {"data": DATA}
        table = DATA.select(NAMES).to_numpy()
        return [
            rx.threshold_test("a", "id", threshold=share, confidence_level=share, **on),
            rx.rank_sum_test("a", "id", by="arm", null_value=share, odds_ratio=number(False), **on),
            rx.bootstrap(
                "a", "id", n_resamples=count, batch=count, workers=number(-1), rng=1, **on
            ),
            rx.compare(table, UNIT, axis=number(0), along=number(1), max_iter=count, tol=share),
            rx.simulate.two_level(count, count, rho=share, rng=1),
            rx.simulate.three_level(count, 2, count, rho_outer=share, rho_inner=share, rng=1),
            rx.design.cluster_trial(odds_ratio=count, rank_icc=share, cluster_size=count),
        ]

    assert list(map(repr, outputs(pytest.importorskip(library).asarray))) == list(
        map(repr, outputs(lambda value: value))
    )


@pytest.mark.parametrize("name", ["ranks", "influence", "spearman"])
def test_the_plots_of_data_take_a_backend_and_sampling_strata(name):
    plot, columns = getattr(rx.plot, name), ["a", "y", "id"] if name == "spearman" else ["a", "id"]
    options = {"sampling_strata": "site", "backend": "numpy", "device": "cpu"}
    restarted = plot(*columns, data=DATA.with_columns(id=UNIT % 3), ax=new_axes(), **options)
    whole = plot(*columns, data=DATA, ax=new_axes(), **options)
    assert restarted.get_title("left") == whole.get_title("left")
    assert name == "spearman" or "5/2" in [one.get_text() for one in restarted.get_xticklabels()]
    with pytest.raises(ValueError, match="backend='gpu'"):
        plot(*columns, data=DATA, backend="gpu", ax=new_axes())
