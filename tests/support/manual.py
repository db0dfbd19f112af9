"""The manual's pages as code blocks and commands."""

import re
import shlex
import textwrap
from typing import NamedTuple

from support import ROOT

PAGES = [
    "README.md",
    *sorted(page.relative_to(ROOT).as_posix() for page in (ROOT / "docs").rglob("*.md")),
    "notebooks/README.md",
]

_FENCE = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
_FILE_NAME = re.compile(r"`([\w./-]+\.\w+)`:\s*\Z")


class Block(NamedTuple):
    line: int
    language: str
    text: str
    file: str | None
    """Where the reader is told to save it, by "`name.toml`:" just above."""


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page):
    text, found = text_of(page), []
    for fence in _FENCE.finditer(text):
        above = text[: fence.start()]
        named = _FILE_NAME.search(above)
        found.append(Block(above.count("\n") + 2, fence[2], textwrap.dedent(fence[3]), named and named[1]))
    return found


def saved_file(page, name):
    return next(block.text for block in blocks(page) if block.file == name)


def prose(page):
    return _FENCE.sub("", text_of(page))


def commands(script):
    """Each command of a shell block as a list of words. `&&` separates commands, as a new line does."""
    found = []
    for line in script.replace("\\\n", " ").splitlines():
        found.append([])
        for word in shlex.split(line, comments=True):
            found.append([]) if word == "&&" else found[-1].append(word)
    return [words for words in found if words]


def inline_commands(page):
    """The commands that stand in a sentence or a table."""
    spans = (" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose(page)))
    return [shlex.split(span) for span in spans if re.match(r"(\w+=\S+ )*(zoo|pytest|python3?|pip) ", span)]
