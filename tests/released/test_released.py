"""Today's code gives what version 0.3.0 (f778ed8) gave, but for what `changes.py` declares."""

import json
import lzma
import re
from functools import cache
from pathlib import Path

import pytest

from tests.released.calls import CALLS
from tests.released.changes import CHANGES, Change
from tests.released.fields import differences, record

RELEASED = json.loads(lzma.decompress((Path(__file__).parent / "f778ed8.json.xz").read_bytes()))


@cache
def changed_fields(name):
    found = record(name, CALLS[name])
    return {field: found.get(field) for field in differences(name, RELEASED[name], found)}


def matches(patterns, text):
    escaped = (re.escape(one).replace(r"\*", ".*") for one in patterns.split("|"))
    return re.fullmatch("|".join(escaped), text) is not None


def is_declared(name, field):
    return any(matches(one.calls, name) and matches(one.fields, field) for one in CHANGES)


def differs(calls, fields):
    names = (name for name in RELEASED if matches(calls, name))
    return any(matches(fields, field) for name in names for field in changed_fields(name))


def idle_patterns(change):
    idle = [one for one in change.calls.split("|") if not differs(one, change.fields)]
    return idle + [one for one in change.fields.split("|") if not differs(change.calls, one)]


@pytest.mark.parametrize("name", RELEASED)
def test_a_call_gives_what_was_released(name):
    undeclared = [
        f"{field}: was {RELEASED[name][field]}, is {values}"
        for field, values in changed_fields(name).items()
        if not is_declared(name, field)
    ]
    if undeclared:
        pytest.fail("\n".join([name, *undeclared]), pytrace=False)


def test_every_call_was_recorded():
    assert list(CALLS) == list(RELEASED)


def test_every_declared_change_is_real():
    assert [(change.reason, idle) for change in CHANGES if (idle := idle_patterns(change))] == []


def test_a_change_that_did_not_happen_is_noticed():
    assert idle_patterns(Change("rank_icc defaults", "estimate", "")) != []


@pytest.mark.parametrize(
    ("field", "found", "same"),
    [
        ("frame[a]", [0.5, 1, 2], True),
        ("frame[a]", [0.5], False),
        ("frame[a]", [1, 0.5], False),
        ("a", [0.5, 1, 2], False),
        ("a", [0.5, 1.0], False),
        ("a", [0.5 + 1e-11, 1], True),
        ("a", [0.5 + 1e-9, 1], False),
        ("a", [float("nan"), 1], False),
        ("bootstrap_distribution", [0.5 + 1e-11, 1], False),
    ],
)
def test_what_counts_as_a_difference(field, found, same):
    assert differences("", {field: [0.5, 1]}, {field: found, "new": [1]}) == [field] * (not same)
    assert differences("", {field: [0.5, 1]}, {}) == [field]
