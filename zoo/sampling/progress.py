"""Progress: a bar on a terminal's standard error, or a line in a notebook."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from zoo.contract.settings import Settings

_SECONDS_A_LINE, _LINE_WIDTH = 0.5, 60


class Show(Protocol):
    def __call__(self, phase: str, done: int = 0, total: int | None = None) -> None: ...


@contextmanager
def progress_bar(settings: Settings, label: str | None = None) -> Iterator[Show]:
    label = label or settings.sampler
    console = Console(stderr=True)
    if not (settings.progress and (console.is_terminal or console.is_jupyter)):
        yield lambda phase, done=0, total=None: None
        return
    if console.is_jupyter:
        yield from _in_a_cell(label)
        return
    text = TextColumn("{task.description}", markup=False)
    columns = text, BarColumn(), TextColumn("{task.fields[count]}"), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=None, count="")

        def show(phase: str, done: int = 0, total: int | None = None) -> None:
            count = _counted(done, total)
            bar.update(task, description=f"{label}: {phase}", completed=done, total=total, count=count)

        yield show


def _counted(done: int, total: int | None) -> str:
    return f"{done:,}/{total:,}" if total else ""


def _in_a_cell(label: str) -> Iterator[Show]:
    """One line that overwrites itself. Rich's bar would need ipywidgets."""
    last = "", 0.0

    def write(line: str) -> None:
        print(f"\r{line:<{_LINE_WIDTH}}", end="", flush=True)

    def show(phase: str, done: int = 0, total: int | None = None) -> None:
        nonlocal last
        if phase != last[0] or time.monotonic() - last[1] > _SECONDS_A_LINE:
            last = phase, time.monotonic()
            write(f"{label}: {phase} {_counted(done, total)}")

    try:
        yield show
    finally:
        write("")
        print(end="\r")
