"""Every example in the README and the manual runs, and prints what the page shows.

A page's ``pycon`` blocks are one doctest. In its ``console`` blocks, each ``$ rankicc`` line runs,
and ``...`` in the output stands for any text. A ``text`` block after ``<!-- file: NAME -->`` is
written to that file first. ``sh`` blocks install or start nox, and do not run here. A ``pycon``
block that imports CuPy runs by itself, on the stand-in for a GPU.
"""

import doctest
import re
import shlex
import shutil
import sys
from contextlib import redirect_stderr, suppress
from importlib import import_module
from pathlib import Path

import pytest

import rankicc_xp as rx
from rankicc_xp._cli import main
from tests.kernels.cuda.tools import require

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
ON_GPU = ">>> import cupy"
BLOCK = re.compile(r"(?ms)(?:^<!-- file: (\S+) -->\n+)?^```(\S*)[^\n]*\n(.*?)^```$")


def blocks(page, language):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [(name, text) for name, kind, text in found if kind == language]


def pages_with(language):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, language)], ids=lambda page: page.name
    )


@pytest.fixture
def scratch(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "rankicc_xp/datasets", tmp_path / "rankicc_xp/datasets")
    for name, text in blocks(page, "text"):
        if name:
            (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    with suppress(ModuleNotFoundError):  # Only a page that draws needs it.
        import_module("matplotlib").use("agg")


class Runner(doctest.DocTestRunner):
    def report_unexpected_exception(self, out, test, example, exc_info):
        """Stop at an absent library, so that the quick session skips the rest of the page."""
        if isinstance(exc_info[1], ImportError):
            raise exc_info[1]
        super().report_unexpected_exception(out, test, example, exc_info)


def run_examples(page, source):
    examples = doctest.DocTestParser().get_doctest(source, {}, page.name, str(page), 0)
    report = []
    try:
        assert Runner(optionflags=FLAGS).run(examples, out=report.append).attempted
    finally:
        assert not report, "".join(report)


@pages_with("pycon")
@pytest.mark.usefixtures("scratch")
def test_python_examples(page):
    run_examples(page, "\n".join(text for _, text in blocks(page, "pycon") if ON_GPU not in text))


def test_the_recipe_for_a_gpu_streams_its_rows_on_the_stand_in():
    require("cupy", "ziglang")
    page = ROOT / "docs/recipes.md"
    imports, *recipes = (text for _, text in blocks(page, "pycon"))
    with import_module("tests.kernels.cuda.emulation").checked(seed=None) as gpu:
        run_examples(page, imports + "".join(text for text in recipes if ON_GPU in text))
        assert gpu.machine.streamed


@pages_with("console")
@pytest.mark.usefixtures("scratch")
def test_command_examples(page, capsys):
    transcript = "".join(text for _, text in blocks(page, "console")).replace("\\\n", "")
    for example in re.split(r"(?m)^\$ ", transcript)[1:]:
        command, _, expected = example.partition("\n")
        program, *arguments = shlex.split(command.removeprefix("pip install . && "))
        assert program == "rankicc"
        if "--plot" in arguments:
            import_module("matplotlib")
        with redirect_stderr(sys.stdout):  # One stream, in the order that a terminal shows.
            main(arguments)
        actual = capsys.readouterr().out
        assert doctest.OutputChecker().check_output(expected, actual, FLAGS), f"{command}\n{actual}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_example_escapes_the_tests(page):
    source = page.read_text(encoding="utf-8")
    kinds = {kind for _, kind, _ in BLOCK.findall(source) if not kind.startswith("{")}
    assert kinds <= {"pycon", "console", "sh", "text"}
    assert not re.search(r"(?m)^ +```|^ *~~~", source), "BLOCK does not find such a fence"
    for _, text in blocks(page, "sh"):
        assert all(line.startswith(("pip install ", "nox ")) for line in text.splitlines())


def prose(page):
    return BLOCK.sub("", page.read_text(encoding="utf-8"))


def links(page):
    """List the file and the anchor of each of a page's links within the repository."""
    found = re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#{1,3} (.+)", prose(page))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target), target.name


def test_the_readme_leads_to_every_page_or_to_the_list_of_validation_pages():
    from_readme, listed = (
        {target for target, _ in links(ROOT / page)} for page in ("README.md", "docs/validation.md")
    )
    evidence = set(ROOT.glob("docs/validation-*.md"))
    assert listed >= evidence
    assert from_readme >= set(PAGES[1:]) - evidence - {ROOT / "docs/index.md"}


def test_the_api_reference_lists_every_public_name():
    source = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"\.\. auto\w+:: (?:rankicc_xp\.)?(\w+)", source)) == set(rx.__all__)
