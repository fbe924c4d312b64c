"""Wild values inflate the standard deviation, which draws a warning, but not the robust scale."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import rankicc_xp as rx
from tests import oracle
from tests.adjusted.test_soft_ranks import gradient_in
from tests.libraries import Library

RNG = np.random.default_rng(0)
SUBJECT = np.arange(400) // 4
CLEAN = 1.2 * RNG.normal(size=100)[SUBJECT] + RNG.normal(size=400)
TENTH = RNG.choice(400, 40, replace=False)


def spoiled(rows, values, x=CLEAN):
    x = x.astype(float)
    x[rows] = values
    return x


WILD = {
    "one": spoiled(7, 9000),
    "first and huge": spoiled(0, -1e30),
    "several sizes and signs": spoiled([0, 50, 99, 300], [1e30, -1e28, 1e12, -500]),
    "a tenth, alike": spoiled(TENTH, 9000),
    "a tenth, scattered": spoiled(TENTH, RNG.normal(0, 1e6, 40)),
    "far from zero": spoiled(3, 0, CLEAN + 1e4),
    "small units": spoiled(0, 1e30, CLEAN / 1e4),
    "mostly zeros": spoiled([0, 9], 1e30, np.maximum(CLEAN - 1, 0)),
    "binary": spoiled(0, 1e30, CLEAN > 1),
}
ROUTINE = {
    "normal": CLEAN,
    "lognormal": np.exp(CLEAN / CLEAN.std()),
    "counts": RNG.poisson(np.exp(CLEAN / 2)),
    "rectified": np.maximum(CLEAN - 1, 0),
    "rare events": CLEAN > 2.5,
    "balanced binary": np.median(CLEAN) < CLEAN,
}


def robust(x, *labels, **options):
    return rx.soft_rank_icc(x, *(labels or [SUBJECT]), scale="robust", **options)


def hard(x):
    return rx.rank_icc(x, SUBJECT, ci=None).estimate


@pytest.mark.filterwarnings("ignore:x holds 9999")
def test_one_mistyped_value():
    path = Path(__file__).parents[1] / "data/cases/soft_outlier.csv"
    subject, y = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
    with pytest.warns(rx.RankICCWarning, match='scale="robust"'):
        assert rx.soft_rank_icc(y, subject) == pytest.approx(0.017, abs=5e-4)
    assert robust(y, subject) == pytest.approx(0.538, abs=0.01)


@pytest.mark.parametrize("x", WILD.values(), ids=WILD)
def test_wild_values_are_warned_of_and_the_robust_scale_resists_them(x):
    with pytest.warns(rx.RankICCWarning, match="Extreme values"):
        rx.soft_rank_icc(x, SUBJECT)
    assert robust(x) == pytest.approx(hard(x), abs=0.02)


@pytest.mark.parametrize("x", ROUTINE.values(), ids=ROUTINE)
def test_routine_data_draw_no_warning(x):
    with warnings.catch_warnings(action="error"):
        assert rx.soft_rank_icc(x, SUBJECT) == pytest.approx(hard(x), abs=0.05)
    assert robust(x) == pytest.approx(hard(x), abs=0.02)


def test_a_loop_is_warned_once_and_told_which_features():
    with warnings.catch_warnings(record=True, action="default") as caught:
        for x in WILD.values():
            rx.soft_rank_icc(np.column_stack([CLEAN, x]), SUBJECT // 5, SUBJECT)
    assert [(one.message.kind, one.message.outcomes) for one in caught] == [("wild_values", (1,))]


@pytest.mark.parametrize("rows", [40, 41])
def test_the_scale_is_the_median_absolute_deviation(rows):
    x, subject = CLEAN[:rows], SUBJECT[:rows].clip(max=9)
    distances = np.abs(x - np.median(x))
    sigma = np.quantile(distances[distances > 0], 0.5, method="lower") / stats.norm.ppf(0.75)
    scorer = oracle.soft_ranks(x, 0.3 * sigma / x.std())
    expected = oracle.literal_icc(x, [subject], 0, "obs", scorer=scorer)
    assert_allclose([robust(x, subject, smoothing=0.3)], expected, rtol=1e-12)
    assert_allclose(robust(5 - 1e9 * x, subject, smoothing=0.3), expected, rtol=1e-12)


def test_frequencies_and_gaps_equal_their_rows():
    x, frequency = spoiled(5, np.nan, WILD["first and huge"].round()), 1 + np.arange(400) % 3
    frequency[[8, 20]], x[8], weights = 0, 1e35, 1.0 + SUBJECT % 7
    rows = np.repeat(np.arange(400), frequency * ~np.isnan(x))
    found = robust(x, frequency=frequency, weights=weights, nan_policy="omit")
    assert_allclose(found, robust(x[rows], SUBJECT[rows], weights=weights[rows]), rtol=1e-12)


def test_every_library_gives_it_and_warns(lib):
    x = WILD["several sizes and signs"]
    lib.assert_close(robust(lib(x)), robust(x))
    with pytest.warns(rx.RankICCWarning, match="Extreme values"):
        rx.soft_rank_icc(lib(x), SUBJECT)


def test_the_gradient_in_pytorch_is_the_slope():
    x, direction = WILD["first and huge"], np.random.default_rng(1).normal(size=400)
    slope = (robust(x + 1e-7 * direction) - robust(x - 1e-7 * direction)) / 2e-7
    found = gradient_in("torch", x, SUBJECT, scale="robust")
    assert found @ direction == pytest.approx(slope, rel=1e-5)


# The oldest PyTorch loops over count_nonzero under vmap, and says so.
@pytest.mark.filterwarnings("ignore:There is a performance drop")
def test_traces_in_32_bits_agree_with_pytorchs_vmap():
    jax, torch = pytest.importorskip("jax"), pytest.importorskip("torch")
    stacked = np.array([*WILD.values(), *ROUTINE.values()], np.float32)
    with Library("jax32").context():
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(robust)))(stacked)
    assert_allclose(values, [robust(x) for x in stacked], atol=1e-4)
    expected = torch.vmap(torch.func.grad(robust))(torch.tensor(stacked)).numpy()
    assert np.isfinite(expected).all()
    # Where rows tie at a median, each library gives the scale's gradient to another of them.
    assert (np.abs(slopes - expected).sum(axis=1) < 0.1 * np.abs(expected).sum(axis=1)).all()


def test_an_unknown_scale_is_refused():
    with pytest.raises(ValueError, match=r"scale.*'robust'"):
        rx.soft_rank_icc(CLEAN, SUBJECT, scale="mad")
