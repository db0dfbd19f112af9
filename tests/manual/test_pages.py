"""Every command and code block of the README and the manual, each page in an empty folder."""

import re
from fnmatch import fnmatch
from pathlib import Path

import pytest

from support import ROOT
from support.manual import PAGES, blocks, commands, inline_commands, prose
from support.reader import Reader, check_flags, plain
from zoo.data.us_macro import us_macro
from zoo.report import export

NOT_RUN = {
    "python3 -m venv *": "makes the environment; .ci/run and test_installs.py run the README's commands whole",
    "pip install -q *": "the same",
    "pytest*": "runs these tests",
    "python -m benchmarks*": "a benchmark takes minutes to hours, and needs a quiet machine",
}
"""Commands whose flags, paths and extras are checked, and why they go no further."""

STARTED_IN_CI = {
    "zoo replicate financial-cycle*": "23 fits, most of which compile anew",
    "zoo replicate dsge-sv*": "two variants, each with its own pilot and compilation",
    "zoo fit financial-cycle *real_time*": "a further fit and compilation at every origin",
}
"""Commands that CI follows up to their first sweep, through options, data and priors. `-m long` runs them whole."""

OWN_FILES = {
    "mine.csv": lambda: us_macro()[["realcons", "realdpi", "realgdp"]].set_axis(
        ["cons", "income", "wealth"], axis=1
    ),
}
"""Stand-ins for files that a page calls the reader's own."""


def _matches(command, patterns):
    return any(fnmatch(command, pattern) for pattern in patterns)


def _commands_of(page):
    scripts = [block.text for block in blocks(page) if block.language == "sh" and not block.file]
    return [" ".join(plain(words)) for script in scripts for words in commands(script)]


@pytest.fixture
def each_figure_once(monkeypatch, drawn={}):  # noqa: B006  (shared by all pages)
    """Drawing would take a third of the time, so a figure with the same name and title is drawn once."""
    render = export.rendered

    def once(chart, formats=export.FORMATS, quick=False):
        key = chart.name, chart.title, tuple(formats)
        if key not in drawn:
            drawn[key] = render(chart, formats, quick)
        return drawn[key]

    monkeypatch.setattr(export, "rendered", once)


def _follow(page, started, monkeypatch):
    def how(command):
        return "check" if _matches(command, NOT_RUN) else "start" if _matches(command, started) else "run"

    for name, table in OWN_FILES.items():
        table().to_csv(name)
    reader = Reader(page, how, monkeypatch)
    for block in blocks(page):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at {page}:{block.line}")
            raise


@pytest.mark.slow
@pytest.mark.usefixtures("offline", "few_draws", "each_figure_once")
@pytest.mark.parametrize("page", PAGES)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _follow(page, STARTED_IN_CI, monkeypatch)


@pytest.mark.long
@pytest.mark.usefixtures("offline", "few_draws")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(_matches(command, STARTED_IN_CI) for command in _commands_of(page))],
)
def test_a_reader_can_follow_the_page_through_its_longest_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _follow(page, {}, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES)
def test_commands_in_sentences_and_saved_scripts_have_real_flags(page):
    scripts = [block.text for block in blocks(page) if block.language == "sh" and block.file]
    for words in [*inline_commands(page), *(words for script in scripts for words in commands(script))]:
        check_flags(words)


def test_no_block_escapes_the_reader():
    for page in PAGES:
        for block in blocks(page):
            place = f"{page}:{block.line}"
            assert block.file or block.language in ("sh", "python", "toml", "text"), (
                f"{place}: name its language"
            )
            if block.language == "text" and not block.file:
                assert not re.search(r"^(\$ )?(zoo|pip|python3?) ", block.text, re.M), (
                    f"{place} hides a command"
                )
        assert not re.search(r"\n\n {4,}(zoo |import |pip )", prose(page)), f"{page} has code outside a fence"


def test_every_exception_is_still_needed():
    written = [command for page in PAGES for command in _commands_of(page)]
    assert [one for one in NOT_RUN | STARTED_IN_CI if not any(fnmatch(text, one) for text in written)] == []


def test_links_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
        return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}

    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = (ROOT / page).parent / path if path else ROOT / page
            assert target.exists(), f"{page} links to {path}"
            assert not anchor or anchor in anchors(target), f"{page} links to {path}#{anchor}"


def test_the_readme_lists_every_page():
    linked = set(re.findall(r"\]\(([^)#]+)", prose("README.md")))
    assert {page for page in PAGES if Path(page).parent.name} <= linked


def test_a_wrong_block_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader("README.md", lambda command: "run", monkeypatch)
    for words in (["zoo", "fit", "cay", "--drafts", "9"], ["zoo", "fit", "kay"], ["zoo", "feet"]):
        with pytest.raises(AssertionError):
            reader.enter(words)
