"""The forms that strata and covariates come in, and what is said when they cannot be used."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import rankicc_xp as rx
from rankicc_xp._core.scores import residuals

VISITS = rx.datasets.epilepsy(baseline=True)
X, PATIENT, AGE, VISIT = (
    VISITS[name].to_numpy() for name in ("seizures", "patient", "age", "period")
)
ARM = VISITS["treatment"].to_list()
TREATED = np.array(ARM) == "progabide"


def fit(data=VISITS, **options):
    return rx.rank_icc("seizures", "patient", data=data, **options)


@pytest.mark.parametrize(
    ("covariates", "names"),
    [
        (["age", "treatment"], ("age", "treatment[progabide]")),
        (pd.Index(["age", "treatment"]), ("age", "treatment[progabide]")),
        (VISITS["age", "treatment"], ("age", "treatment[progabide]")),
        (VISITS["age", "treatment"].to_pandas(), ("age", "treatment[progabide]")),
        (VISITS["age", "treatment"].to_arrow(), ("age", "treatment[progabide]")),
        ({"years": AGE, "arm": pd.Categorical(ARM)}, ("years", "arm[progabide]")),
        (["age", TREATED], ("age", "covariates[1]")),
        ((AGE, ARM), ("covariates[0]", "covariates[1][progabide]")),
        (np.column_stack([AGE, TREATED]), ("covariates[0]", "covariates[1]")),
        (np.column_stack([AGE, TREATED]).tolist(), ("covariates[0]", "covariates[1]")),
        (
            list(zip(AGE.tolist(), TREATED.tolist(), strict=True)),
            ("covariates[0]", "covariates[1]"),
        ),
    ],
)
def test_every_form_of_covariates_gives_one_model(covariates, names):
    result, expected = fit(covariates=covariates), fit(covariates=[AGE, 1.0 * TREATED])
    assert result.covariate_names == names
    assert_allclose(result.coefficients, expected.coefficients, atol=1e-12)
    assert_allclose(result.confidence_interval, expected.confidence_interval, atol=1e-12)


@pytest.mark.parametrize(
    "strata",
    [
        ["treatment", "period"],
        [ARM, VISIT],
        VISITS["treatment", "period"],
        np.column_stack([TREATED, VISIT]),
        list(zip(ARM, VISIT.tolist(), strict=True)),
        [f"{arm}{visit}" for arm, visit in zip(ARM, VISIT, strict=True)],
        (10 * VISIT + TREATED).tolist(),
    ],
)
def test_every_form_of_strata_gives_the_reference(strata):
    assert fit(strata=strata).estimate == pytest.approx(0.667053790533, abs=1e-11)


def test_ordered_categories_are_set_against_their_lowest_that_is_in_use():
    order = ["never", "none", "low", "high"]
    dose = pd.Categorical(np.array(order)[VISIT - 1], order, ordered=True)
    result = fit(covariates={"dose": dose}, frequency=VISIT > 1)
    assert result.covariate_names == ("dose[low]", "dose[high]")
    expected = fit(covariates=[VISIT == 3, VISIT == 4], frequency=VISIT > 1)
    assert_allclose(result.coefficients, expected.coefficients, atol=1e-12)


@pytest.mark.parametrize("option", [{"strata": "treatment"}, {"covariates": ["age", "treatment"]}])
def test_a_lazy_frame_gives_the_same_without_residuals(option):
    lazy = fit(VISITS.lazy(), **option)
    assert_allclose(lazy.confidence_interval, fit(**option).confidence_interval, atol=1e-12)
    assert lazy.residuals is None


def test_the_result_names_its_adjustment_and_keeps_its_model_when_stored():
    result = pickle.loads(pickle.dumps(fit(covariates=["age", "treatment"])))
    assert "Rank ICC adjusted for age, treatment[progabide] (" in str(result)
    assert (result.coefficients.shape, result.residuals.shape) == ((2,), (236,))
    assert "Rank ICC within strata of period (" in str(fit(strata="period"))
    assert fit().coefficients is fit().residuals is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": "period", "covariates": "age"}, "strata= and covariates= cannot both"),
        ({"covariates": ["age", "priod"]}, "'priod' is not a column.*Did you mean 'period'"),
        ({"covariates": {"age": AGE, "one": 0 * AGE + 0.1}}, "constant in 'one'"),
        ({"covariates": {"site": ["a"] * 236}}, "constant in 'site'"),
        ({"covariates": "period", "frequency": 2 * (VISIT == 1)}, "constant in 'period'"),
        (
            {"covariates": {"age": AGE, "period": VISIT, "born": 1e9 - AGE / 3}},
            "covariates 'age', 'born' are collinear",
        ),
        (
            {"covariates": {"arm": ARM, "treated": TREATED}},
            r"'arm\[progabide\]', 'treated' are collinear",
        ),
        ({"covariates": ["age", "patient"]}, "'patient' is the id of the clusters"),
        ({"covariates": {"name": PATIENT.astype(str)}}, "'name' looks like an id: it has 59"),
        ({"covariates": {"row": np.arange(236).astype(str)}}, "'row' looks like an id"),
        ({"covariates": {"z": np.where(VISIT == 1, np.inf, AGE)}}, "infinite values in 'z'"),
        ({"covariates": {"z": np.where(VISIT == 1, np.nan, AGE)}}, "59 missing.* in 'z'.*omit"),
        ({"strata": {"s": [None, *ARM[1:]]}}, "strata has 1 missing.* in 's'"),
        ({"covariates": AGE[1:]}, "Lengths differ: covariates has 235"),
        ({"covariates": np.full(236, np.nan), "nan_policy": "omit"}, "nothing can be fitted"),
    ],
)
def test_what_cannot_be_fitted_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strata": {"ward": PATIENT // 4}}, "strata of 'ward' hold only about 3.9 clusters"),
        ({"covariates": {"ward": (PATIENT // 4).astype(str)}}, "'ward' hold only about 3.9"),
        ({"covariates": {"siteId": PATIENT // 20}}, "'siteId' is named like an id"),
        ({"covariates": {"age": AGE, "free": X == 0}}, "no finite coefficient for 'free'\\."),
    ],
)
def test_what_may_mislead_draws_a_warning_that_names_it(options, message):
    with pytest.warns(rx.RankICCWarning, match=message):
        assert np.isfinite(fit(**options).confidence_interval).all()


def test_rows_that_a_covariate_separates_get_the_limit_of_their_residuals():
    with pytest.warns(rx.RankICCWarning, match="no finite coefficient"):
        result = fit(covariates={"age": AGE, "free": X == 0})
    assert_allclose(result.residuals[X == 0], 0, atol=1e-9)
    others = fit(VISITS.filter(X > 0), covariates="age")
    assert_allclose(result.coefficients[0], others.coefficients, atol=1e-8)


@pytest.mark.parametrize(
    "x", [X > 5, X, X + np.linspace(0, 0.5, 236)], ids=["binary", "count", "distinct"]
)
def test_a_covariate_that_fixes_the_outcome_gives_nan_and_is_named(x):
    with pytest.warns(rx.RankICCWarning) as caught:
        result = rx.rank_icc(x, PATIENT, covariates={"copy": x})
    assert np.isnan([result.estimate, *result.coefficients, *result.residuals]).all()
    assert any("'copy'" in str(warning.message) for warning in caught)


def test_a_fit_that_does_not_converge_gives_nan_and_says_so(monkeypatch):
    monkeypatch.setattr(residuals, "MOST_STEPS", 2)
    with pytest.warns(rx.RankICCWarning) as caught:
        assert np.isnan(fit(covariates=["age", "baseline"]).estimate)
    assert "The model of 'age', 'baseline' did not converge" in str(caught[-1].message)


def test_an_outcome_that_is_constant_in_each_stratum_is_nan(lib):
    with pytest.warns(rx.RankICCWarning, match="constant within each stratum"):
        result = rx.rank_icc(lib(VISIT), lib(PATIENT), strata=lib(VISIT), ci=None)
    assert np.isnan(result.to_frame()["estimate"][0])


@pytest.mark.parametrize(
    "option", [{"strata": "period"}, {"covariates": ["baseline", "treatment"]}]
)
@pytest.mark.parametrize("plot", [rx.plot.ranks, rx.plot.influence])
def test_the_plots_show_the_adjusted_icc(plot, option):
    from matplotlib.figure import Figure

    plain, adjusted = (
        plot("seizures", "patient", data=VISITS, ax=Figure().subplots(), **options)
        for options in ({}, option)
    )
    title = f"Adjusted rank ICC of seizures by patient: {fit(**option).estimate:.3f}"
    assert adjusted.get_title("left") == title
    heights = [np.concatenate([line.get_ydata() for line in ax.lines]) for ax in (plain, adjusted)]
    assert np.abs(heights[0] - heights[1]).max() > 1e-3


class TestCrossedLabels:
    """Thirty participants each see the same 20 items."""

    def result(self, repeats):
        participant, item, _ = np.indices((30, 20, repeats)).reshape(3, -1)
        x = np.random.default_rng(0).normal(size=len(item))
        frame = pl.DataFrame({"x": x, "participant": participant, "item": item})
        return rx.rank_icc("x", "participant", "item", data=frame)

    def test_the_table_says_how_they_were_read(self):
        note = "'item' was read within 'participant': 600 units from 20 labels."
        assert note in str(self.result(2)).splitlines()

    def test_labels_that_are_not_reused_draw_no_note(self):
        rows = np.arange(80)
        assert "within" not in str(rx.rank_icc(np.sin(rows), rows // 4, rows // 2))

    def test_with_one_row_a_cell_the_advice_is_about_crossing(self):
        with pytest.warns(rx.RankICCWarning, match="If the groupings are crossed") as caught:
            self.result(1)
        assert "labels repeat" not in str(caught[0].message)


def test_a_constant_outcome_is_not_blamed_on_the_covariates():
    with pytest.warns(rx.RankICCWarning) as caught:
        assert np.isnan(rx.rank_icc(np.ones(236), PATIENT, covariates=VISIT).estimate)
    assert ["constant" in str(warning.message) for warning in caught] == [True]


@pytest.mark.parametrize("kind", ["strata", "covariates"])
def test_no_columns_mean_no_adjustment(kind):
    assert fit(**{kind: []}).estimate == fit().estimate


@pytest.mark.parametrize("kind", ["strata", "covariates"])
def test_an_array_with_a_column_for_each_observation_is_refused(kind):
    with pytest.raises(ValueError, match=rf"{kind} has shape \(2, 236\).*transpose"):
        fit(**{kind: np.stack([VISIT, VISIT**2])})


@pytest.mark.parametrize("counts", [[3000], [1000, 1001, 1003]])
def test_gigabytes_of_indicators_are_refused_before_any_is_made(counts):
    rows = np.arange(20_000)
    text = [(rows % count).astype(str) for count in counts]
    with (
        warnings.catch_warnings(action="ignore", category=rx.RankICCWarning),
        pytest.raises(MemoryError, match=r"3\.4 GB\. Pass it as strata="),
    ):
        rx.rank_icc(np.sin(rows), rows // 5, covariates=text)
