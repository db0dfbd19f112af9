"""The progress bar, on standard error."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from zoo.sampling.settings import Settings


class Show(Protocol):
    def __call__(self, phase: str, done: int = 0, total: int | None = None) -> None: ...


@contextmanager
def progress_bar(settings: Settings, label: str | None = None) -> Iterator[Show]:
    label = label or settings.sampler
    console = Console(stderr=True)
    if not (settings.progress and (console.is_terminal or console.is_jupyter)):
        yield lambda phase, done=0, total=None: None
        return
    text = TextColumn("{task.description}", markup=False)
    count = TextColumn("{task.fields[count]}")
    with Progress(text, BarColumn(), count, TimeElapsedColumn(), console=console, transient=True) as bar:
        task = bar.add_task(label, total=None, count="")

        def show(phase: str, done: int = 0, total: int | None = None) -> None:
            counted = f"{done:,}/{total:,}" if total else ""
            bar.update(task, description=f"{label}: {phase}", completed=done, total=total, count=counted)

        yield show
