"""A reader who follows a page from top to bottom, in this process, so that all pages share compiled models."""

import argparse
import os
import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout, suppress
from importlib import invalidate_caches
from io import StringIO
from pathlib import Path
from types import ModuleType
from unittest import mock

import typer

from support import ROOT
from support.commands import zoo_command
from support.manual import commands
from zoo.cli import app

_PLACEHOLDER = re.compile(r"[A-Z][A-Z_=]*|\.\.\.|…")


class Stop(BaseException):
    """Ends a command that is only followed part of the way."""


def plain(words):
    """A command without the variables set before it, and without its program's folder."""
    while "=" in words[0]:
        words = words[1:]
    return [words[0].rpartition("/")[2], *words[1:]]


def is_complete(words):
    """Whether a `zoo` command in a sentence can be typed as it stands, or is only a name or a pattern."""
    program, *arguments = plain(words)
    if program != "zoo" or len(arguments) < 2 or arguments[1][0] == "-" or arguments[-1][0] == "-":
        return False
    return not any(_PLACEHOLDER.fullmatch(word.rpartition("=")[2].strip("[]")) for word in arguments)


def check_flags(words):
    """Check a command as far as that can be done without running it."""
    program, *arguments = plain(words)
    if program == "zoo":
        _check_zoo(arguments)
    elif program == "pip":
        extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"][
            "optional-dependencies"
        ]
        for wanted in re.findall(r"(?:\.|macrozoo)\[([\w,]+)\]", " ".join(arguments)):
            assert set(wanted.split(",")) <= set(extras), f"no such extra: {wanted}"
    elif program == "pytest":
        for path in (word.partition("::")[0] for word in arguments if word.startswith("tests")):
            assert (ROOT / path).exists(), f"no such tests: {path}"
    elif program.startswith("python") and " ".join(arguments).startswith("-m benchmarks"):
        _check_benchmark(*arguments[1:])


def _check_zoo(arguments):
    command = typer.main.get_command(app)
    while hasattr(command, "commands") and arguments and not arguments[0].startswith("-"):
        name, *arguments = arguments
        if _PLACEHOLDER.fullmatch(name):
            return
        assert name in command.commands, f"zoo has no command {name}"
        command = command.commands[name]
    known = {"--help", *(flag for one in command.params for flag in (*one.opts, *one.secondary_opts))}
    used = {match[1] for word in arguments if (match := re.match(r"\[?(--[a-z-]+)", word))}
    assert used <= known, f"zoo {command.name} has no flag {used - known}"


def _check_benchmark(module, *arguments):
    """The script's imports run, and its own parser reads the arguments."""
    path = ROOT / "benchmarks" / f"{module.partition('.')[2] or '__main__'}.py"
    parse = argparse.ArgumentParser.parse_args
    parses = "parse_args(" in path.read_text("utf-8")

    def parse_and_stop(parser, *_):
        if not any(map(_PLACEHOLDER.fullmatch, arguments)):
            parse(parser, arguments)
        raise Stop

    with (
        mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop),
        mock.patch.object(sys, "path", [str(ROOT), *sys.path]),
        mock.patch.dict(os.environ),
        suppress(Stop),
    ):
        runpy.run_path(str(path), run_name="__main__" if parses else "benchmark")


class Reader:
    """Works in the current folder. `how(command)` says "run", "start" (up to the first sweep) or "check"."""

    def __init__(self, page, how, monkeypatch):
        self.page, self.how, self.monkeypatch = page, how, monkeypatch
        self.session = ModuleType("manual_session")
        monkeypatch.setitem(sys.modules, self.session.__name__, self.session)
        monkeypatch.syspath_prepend(Path.cwd())

    def follow(self, block):
        if block.language == "toml":
            tomllib.loads(block.text)
        if block.file:
            Path(block.file).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file).write_text(block.text, encoding="utf-8")
            invalidate_caches()
        elif block.language == "python":
            code = compile("\n" * (block.line - 1) + block.text, str(ROOT / self.page), "exec")
            with redirect_stdout(StringIO()):
                exec(code, vars(self.session))
        elif block.language == "sh":
            for words in commands(block.text):
                self.enter(words)

    def enter(self, words):
        program, *arguments = plain(words)
        how = self.how(" ".join([program, *arguments]))
        check_flags(words)
        if how == "check":
            return
        if program == "cd":
            return self.monkeypatch.chdir(arguments[0])
        with self.monkeypatch.context() as local:
            for setting in words[: len(words) - len(arguments) - 1]:
                local.setenv(*setting.split("=", 1))
            if how == "start":
                for first_sweep in ("zoo.sampling.runner.Runner.start", "zoo.api.check_sampler"):
                    local.setattr(first_sweep, mock.Mock(side_effect=Stop))
                arguments += ["--dry-run"] * (arguments[0] == "batch")  # its fits run in other processes
            if program == "zoo":
                with suppress(Stop):
                    zoo_command(*arguments)
            elif [program, *arguments[:1]] == ["pip", "install"]:
                self.install(arguments[-1])
            else:
                done = subprocess.run(
                    [sys.executable if program.startswith("python") else program, *arguments],
                    capture_output=True,
                    text=True,
                )
                assert done.returncode == 0, f"{shlex.join(words)}\n{done.stderr}"

    def install(self, package):
        """Into a folder of the page's own, so that the tests' environment stays as it is."""
        site = Path("site-packages").resolve()
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, package]
        subprocess.run(pip, check=True)
        self.monkeypatch.syspath_prepend(site)
