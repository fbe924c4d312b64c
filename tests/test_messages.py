"""Messages keep their parts, and warnings say what they are about."""

import copy
import pickle
import re
from pathlib import Path

import pytest

import rankicc_xp as rx
from rankicc_xp._inputs.function import Function
from rankicc_xp._messages import Advice, Given, Message, Option, Wording, for_command, message_of
from rankicc_xp._warning import Kind, by_kind, collected, reissue, warn

FLAGS = {
    "--ci": ["wald", "auto", "none"],
    **dict.fromkeys(["--reference", "--bootstrap", "--no-odds-ratio", "--counts", "--missing"]),
}


@pytest.mark.parametrize(
    ("part", "in_python", "in_command"),
    [
        ("a cell says ci='auto'", "a cell says ci='auto'", "a cell says ci='auto'"),
        (Option("ci", "auto"), 'ci="auto"', "--ci auto"),
        (Option("ci", None), "ci=None", "--ci none"),
        (Option("n_resamples"), "n_resamples=", "--bootstrap"),
        (Option("odds_ratio", False), "odds_ratio=False", "--no-odds-ratio"),
        (Option("counts", True), "counts=True", "--counts"),
        (Given("reference", "by=mail"), "reference='by=mail'", "--reference by=mail"),
        (Given("reference", "a b"), "reference='a b'", "--reference 'a b'"),
        (Wording("NaN", Option("missing")), "NaN", "--missing"),
        (Advice("Use ", Option("ci", "wald")), 'Use ci="wald"', "Use --ci wald"),
        (Advice("Use ", Option("ci", "bca")), 'Use ci="bca"', ""),
        (Advice("Use ", Option("strata")), "Use strata=", ""),
        (Advice("a", Advice(" or ", Option("strata"))), "a or strata=", "a"),
    ],
)
def test_a_message_is_worded_for_each_interface(part, in_python, in_command):
    error = ValueError("<" + Message(part) + ">")
    for one in (error, pickle.loads(pickle.dumps(error)), copy.deepcopy(error)):
        assert str(one) == one.args[0] == f"<{in_python}>"
        assert for_command(message_of(one), FLAGS) == f"<{in_command}>"


def test_a_function_advises_only_what_it_takes():
    function = Function.of(rx.fisher_icc, ci=("wald",))
    assert function.advice("Use ", Option("ci", "wald")) == 'Use ci="wald"'
    assert function.advice("Use ", Option("ci", "auto")) == ""
    assert function.advice("Use ", Option("strata")) == ""


def test_a_warning_made_of_text_alone_still_works():
    warning = pickle.loads(pickle.dumps(rx.RankICCWarning("text")))
    assert (str(warning), warning.kind, warning.option) == ("text", None, None)


def test_warnings_of_groups_merge_by_kind_and_level():
    found = {}
    for group, level, count in [("a", "eye", 1), ("b", "eye", 2), ("c", "site", 1)]:
        with collected() as found[group]:
            warn(Kind.FEW_EVENTS, f"{count} events. Use ", Option("ci", "auto"), level=level)
    eyes, sites = by_kind(found)
    assert (list(eyes), list(sites)) == (["a", "b"], ["c"])
    with pytest.warns(rx.RankICCWarning) as caught:
        reissue(eyes["a"], after=" in both.", groups=eyes)
    warning = pickle.loads(pickle.dumps(caught[0].message))
    assert str(warning) == '1 events. Use ci="auto" in both.'
    assert (warning.kind, warning.level, warning.groups) == ("few_events", "eye", ("a", "b"))
    assert warning.option == 'ci="auto"'
    assert eyes["a"].groups == ()


def test_the_manual_explains_every_kind_of_warning():
    page = (Path(__file__).parents[1] / "docs/inputs.md").read_text(encoding="utf-8")
    first_cells = re.findall(r"(?m)^\| (.*?) \|", page.partition("## Kinds of warning")[2])
    assert set(re.findall(r"`(\w+)`", "".join(first_cells))) == set(Kind)
