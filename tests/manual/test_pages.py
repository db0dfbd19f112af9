"""Every command and code block of the README and the manual, each page in an empty folder."""

import re
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pytest
import typer

from support import ROOT
from support.manual import PAGES, blocks, commands, inline_commands, prose, text_of
from support.reader import Reader, check_flags, is_complete, plain
from zoo.cli import app
from zoo.data.us_macro import us_macro
from zoo.report import export

NOT_RUN = {
    "python3 -m venv *": "makes the environment; .ci/run and test_installs.py run the README's commands whole",
    "pip install -q *": "the same",
    "pytest*": "runs these tests",
    "python -m benchmarks*": "takes minutes; test_scripts.py runs it whole",
}
"""Commands whose flags, paths and extras are checked, and why they go no further."""

SAMPLING = [f"zoo {name} *" for name in ("fit", "compare", "replicate", "check", "score", "batch")]
"""Compiling all of these would take most of CI's time. So CI runs one whole only if the page goes on to use its
folder, and follows the rest through options, data and priors up to the first sweep. `-m long` runs them all whole."""

WHOLE_IN_CI = ["zoo compare cay"]

OWN_FILES = {
    "mine.csv": lambda: np.log(us_macro()[["realcons", "realdpi", "realgdp"]]).set_axis(
        ["cons", "income", "wealth"], axis=1
    ),
}
"""Stand-ins for files that a page calls the reader's own."""


def _matches(command, patterns):
    return any(fnmatch(command, pattern) for pattern in patterns)


def _commands_of(page):
    scripts = [block.text for block in blocks(page) if block.language == "sh" and not block.file]
    return [" ".join(plain(words)) for script in scripts for words in commands(script)]


def _only_started(page):
    code = "\n".join(block.text for block in blocks(page))

    def is_used(command):
        out = re.search(r"--out (\S+)", command)
        return out and len(re.findall(rf"{re.escape(out[1])}(?![\w-])", code)) > 1

    sampling = [command for command in _commands_of(page) if _matches(command, SAMPLING)]
    return [command for command in sampling if not (command in WHOLE_IN_CI or is_used(command))]


def _only_in_sentences(page):
    in_blocks = _commands_of(page)
    complete = {" ".join(words): words for words in inline_commands(page) if is_complete(words)}
    return [words for command, words in complete.items() if command not in in_blocks]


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
        return "check" if _matches(command, NOT_RUN) else "start" if command in started else "run"

    for name, table in OWN_FILES.items():
        table().to_csv(name)
    reader = Reader(page, how, monkeypatch)
    for block in blocks(page):
        try:
            reader.follow(block)
        except Exception as error:
            error.add_note(f"in the block at {page}:{block.line}")
            raise
    return reader


@pytest.mark.slow
@pytest.mark.usefixtures("offline", "few_draws", "each_figure_once")
@pytest.mark.parametrize("page", PAGES)
def test_a_reader_can_follow_the_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _follow(page, _only_started(page), monkeypatch)


@pytest.mark.long
@pytest.mark.usefixtures("offline", "few_draws", "each_figure_once")
@pytest.mark.parametrize("page", [page for page in PAGES if _only_started(page) or _only_in_sentences(page)])
def test_every_run_of_the_page_comes_to_its_end(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = _follow(page, [], monkeypatch)
    for words in _only_in_sentences(page):
        reader.enter(words)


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
            assert block.file or block.language in ("sh", "python", "pycon", "toml", "text"), (
                f"{place}: name its language"
            )
            if block.language == "text" and not block.file:
                assert not re.search(r"^(\$ )?(zoo|pip|python3?) ", block.text, re.M), (
                    f"{place} hides a command"
                )
        assert not re.search(r"\n\n {4,}(zoo |import |pip )", prose(page)), f"{page} has code outside a fence"


def test_every_exception_is_still_needed():
    written = [command for page in PAGES for command in _commands_of(page)]
    assert [one for one in [*NOT_RUN, *WHOLE_IN_CI] if not any(fnmatch(text, one) for text in written)] == []


def test_a_run_that_the_page_uses_again_is_never_cut_short():
    assert _only_started("docs/reports.md") == []
    assert "zoo replicate cay" in _only_started("README.md")


def test_a_command_in_a_sentence_is_run_unless_it_is_a_pattern():
    assert ["zoo", "check", "mine.toml"] in _only_in_sentences("docs/priors.md")
    for pattern in ("zoo fit", "zoo resume RUN", "zoo simulate --fix", "zoo check cay --set lags=..."):
        assert not is_complete(pattern.split())


def test_every_command_is_in_the_table():
    listed = set(re.findall(r"^\| `zoo (\w+)", prose("docs/commands.md"), re.M))
    assert listed == set(typer.main.get_command(app).commands)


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


def test_model_pages_stay_short():
    words = {page: len(text_of(page).split()) for page in PAGES if page.startswith("docs/models/")}
    assert {page: count for page, count in words.items() if count > 1300} == {}


def test_a_wrong_block_fails(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reader = Reader("README.md", lambda command: "run", monkeypatch)
    for words in (["zoo", "fit", "cay", "--drafts", "9"], ["zoo", "fit", "kay"], ["zoo", "feet"]):
        with pytest.raises(AssertionError):
            reader.enter(words)
