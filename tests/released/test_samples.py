"""The results that version 0.4.0 stored open whole."""

import dataclasses
import inspect
import pickle

import pytest

import rankicc_xp as rx
from tests.released.calls import open_pickle
from tests.released.fields import differences
from tests.released.samples import results, shown


@pytest.fixture(scope="module")
def stored():
    return open_pickle("results-v4")


def test_each_shows_what_it_did_when_it_was_stored(stored):
    changed = {
        name: differences(name, then, shown(result)) for name, (result, then) in stored.items()
    }
    assert changed == {name: [] for name in stored}


def test_every_kind_of_result_is_among_them(stored):
    public = [getattr(module, name) for module in (rx, rx.design) for name in module.__all__]
    kinds = {one for one in public if inspect.isclass(one) and dataclasses.is_dataclass(one)}
    assert kinds - {type(result) for result, _ in stored.values()} == set()


@pytest.mark.filterwarnings("ignore::rankicc_xp.RankICCWarning")
def test_a_pickle_names_no_private_module_but_that_of_the_results():
    written = pickle.dumps(results())
    assert written.count(b"rankicc_xp._") == written.count(b"rankicc_xp._results") > 0
