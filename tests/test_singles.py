"""A few clusters of one are counted under the table. Many draw a warning too."""

import pickle
import warnings

import numpy as np
import polars as pl
import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main

CALLS = {
    "rank_icc": rx.rank_icc,
    "fisher_icc": rx.fisher_icc,
    "bootstrap": lambda *data: rx.bootstrap(*data, n_resamples=20, rng=0),
    "permutation_test": lambda *data: rx.permutation_test(*data, n_resamples=20, rng=0),
    "threshold_test": lambda *data: rx.threshold_test(*data, threshold=0.1),
    "overall_icc": lambda x, cluster: rx.overall_icc(np.c_[x, -x], cluster),
    "compare": lambda x, cluster: rx.compare(np.c_[x, np.sin(x)], cluster),
    "agreement": rx.agreement,
}


def study(n_single):
    """80 rows in clusters of four, and so many alone."""
    rng = np.random.default_rng(0)
    cluster = np.r_[np.arange(80) // 4, 20 + np.arange(n_single)]
    return rng.normal(size=20 + n_single)[cluster] + rng.normal(size=len(cluster)), cluster


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("n_single", [0, 3, 20, 21])
def test_they_are_counted_and_draw_a_warning_beyond_a_fifth(name, n_single):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = CALLS[name](*study(n_single))
    assert [one.message.kind for one in caught] == ["single_members"] * (n_single > 20)
    for shown in repr(result), result._repr_html_(), repr(pickle.loads(pickle.dumps(result))):
        assert shown.count("Left out") == shown.count(f"Left out {n_single} ") == (n_single > 0)


def test_a_selected_outcome_has_its_own_count_at_each_level():
    x, cluster = study(0)
    x = np.c_[x, x]
    x[[0, 1, 2, 4, 5, 6], 1] = np.nan
    result = rx.rank_icc(x, cluster // 4, cluster, nan_policy="omit")
    assert "Left out up to 2 units at level 'level2' with a single observation" in repr(result)
    assert "Left out 2 units at level 'level2'" in repr(result[1])
    assert "Left out" not in repr(result[0])


@pytest.mark.parametrize(
    ("command", "note"),
    [
        ("estimate --cluster id", "Left out 3 units at level 'id'"),
        ("estimate --cluster id --by half", "Left out up to 2 units at level 'id'"),
        ("estimate --cluster id --by half --compare", "Left out up to 2 units at level 'id'"),
        ("agreement --subject id", "Left out 3 subjects with a single rating."),
    ],
)
def test_a_command_counts_them_under_its_table(command, note, tmp_path, capsys):
    x, cluster = study(3)
    pl.DataFrame({"x": x, "id": cluster, "half": cluster % 2}).write_csv(path := tmp_path / "a.csv")
    name, *flags = command.split()
    assert main([name, str(path), "--value", "x", *flags]) == 0
    printed = capsys.readouterr()
    assert printed.out.count(note) == 1
    assert "warning" not in printed.err
