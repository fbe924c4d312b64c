"""Real studies, analysed as they intend, draw only the warnings that their analysts would want."""

import warnings

import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main
from tests.reference import load

# The outcome, the groupings and the kinds of warning.
STUDIES = {
    "contraception": ("use", ["district"], []),
    "epilepsy": ("seizures", ["patient"], []),
    "exam": ("score", ["school"], []),
    "gcse": ("course", ["school"], []),
    # Locations with one brood hold 31% of the chicks.
    "grouseticks": ("ticks", ["location", "brood"], ["single_members"]),
    "oxide": ("thickness", ["lot", "wafer"], []),
    "pastes": ("strength", ["batch", "cask"], []),
    "ragged2": ("y", ["cluster"], []),
    "ragged3": ("y", ["site", "family"], []),
    # Regions with one site hold 23% of the rows.
    "ragged4": ("y", ["region", "site", "family"], ["single_members"]),
    "sleepstudy": ("reaction", ["subject"], []),
}
FUNCTIONS = [
    (rx.rank_icc, {}),
    (rx.rank_icc, {"ci": "auto"}),
    (rx.fisher_icc, {}),
    (rx.soft_rank_icc, {}),
    (rx.bootstrap, {"n_resamples": 39, "rng": 0}),
    (rx.permutation_test, {"n_resamples": 39, "rng": 0}),
    (rx.threshold_test, {"threshold": 0.1}),
]
EPILEPSY, WINE = ("adjusted/epil", "y", "subject"), ("adjusted/wine", "rating", "judge")


def kinds(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    return [one.message.kind for one in caught]


@pytest.mark.parametrize("name", STUDIES)
def test_an_icc(name, tmp_path, capsys):
    (outcome, groupings, wanted), data = STUDIES[name], load(name)
    for function, options in FUNCTIONS:
        found = kinds(function, outcome, *groupings, data=data, nan_policy="omit", **options)
        assert found == wanted, function.__name__
    data.write_csv(path := tmp_path / "study.csv")
    assert main(["estimate", str(path), "--value", outcome, "--cluster", *groupings]) == 0
    assert capsys.readouterr().err.count("warning:") == len(wanted)


@pytest.mark.parametrize(
    ("function", "study", "options"),
    [
        (rx.rank_icc, EPILEPSY, {"covariates": ["progabide", "lbase", "lage", "period"]}),
        (rx.rank_icc, EPILEPSY, {"strata": ["progabide", "period"]}),
        (rx.compare, EPILEPSY, {"by": "progabide"}),
        (rx.rank_sum_test, EPILEPSY, {"by": "progabide", "covariates": ["lbase", "lage"]}),
        (rx.rank_icc, WINE, {"covariates": ["warm", "contact"]}),
        (rx.rank_sum_test, WINE, {"by": "warm"}),
        (rx.spearman, ("gcse", "written", "course", "school"), {"nan_policy": "omit"}),
        (rx.agreement, ("raters/wine",), {}),
        (rx.agreement, ("raters/wine",), {"random_raters": True}),
    ],
)
def test_other_analyses_draw_none(function, study, options):
    data, columns = load(study[0]), study[1:]
    arguments, source = (columns, {"data": data}) if columns else ((data,), {})
    assert kinds(function, *arguments, **source, **options) == []
