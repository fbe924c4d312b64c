import numpy as np
import pytest

import rankicc_xp as rx

CLUSTER = np.arange(12) // 3
DATA = {"full": np.sin(np.arange(12)), "empty": [None] * 12}


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (np.full(12, np.nan), r"in every row\.$"),
        (["full", "empty"], r"in every row for 'empty'\. Leave that out"),
        (np.ones((12, 3)) * [1, np.nan, np.nan], "in every row for 2 of its 3 outcomes"),
    ],
)
def test_an_outcome_with_no_value_is_named(x, message):
    with pytest.raises(ValueError, match=message):
        rx.rank_icc(x, CLUSTER, data=DATA)


@pytest.mark.parametrize("labels", [[CLUSTER], [CLUSTER // 2, CLUSTER]])
def test_omitting_every_row_blames_the_outcome_and_not_the_labels(labels):
    with pytest.warns(rx.RankICCWarning, match="1 of 2 outcomes: the outcome is missing in every"):
        result = rx.rank_icc(["full", "empty"], *labels, data=DATA, nan_policy="omit", ci=None)
    assert np.isnan(result.estimate).reshape(-1, 2).tolist() == [[False, True]] * len(labels)


def test_labels_are_not_blamed_where_missing_values_leave_no_pair():
    x = np.random.default_rng(0).normal(size=(400, 2))
    x[::2, 1] = np.nan
    with pytest.warns(rx.RankICCWarning, match="1 of 2 outcomes: their missing values leave no"):
        rx.rank_icc(x, np.arange(400) // 2, nan_policy="omit")
