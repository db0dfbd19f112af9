"""What forecasts and scores share: their folder, and their look in a notebook."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from zoo.errors import InputError
from zoo.report.content import Chart, Page
from zoo.report.figures import WithFigures
from zoo.report.tables import write_csv
from zoo.runs import folder


class Result(WithFigures):
    record_name: ClassVar[str]

    @abstractmethod
    def record(self) -> dict[str, Any]: ...

    @abstractmethod
    def page(self, brief: bool = False) -> Page:
        """The report; if `brief`, what a terminal shows of it."""

    @abstractmethod
    def files(self) -> dict[Path, pd.DataFrame]:
        """The dated tables that stand beside the report."""

    def _charts(self) -> list[Chart]:
        return [part for part in self.page().parts if isinstance(part, Chart)]

    def save(self, path: str | Path, *, force: bool = False) -> Path:
        """Write a folder with the report, the tables and the record."""
        from zoo.report.page import write_page

        path = Path(path).expanduser()
        require_free(path, self.record_name, force)
        with folder.claimed(path):
            staged = folder.stage(path)
            write_page(self.page(), staged)
            for name, table in self.files().items():
                write_csv(table, staged / name)
            folder.commit(path, self.record_name, self.record())
        return path

    def _repr_html_(self) -> str:
        from zoo.report.page import html_fragment

        brief = self.page(brief=True)
        return html_fragment(replace(brief, parts=[*self._charts()[:1], *brief.parts]))


def require_free(path: Path, record: str, force: bool) -> None:
    """`force` replaces a result of the same kind, and never a run."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. --out takes a folder.")
    for other in (*folder.RECORDS, folder.CHECKPOINT):
        if other != record and (path / other).exists():
            raise InputError(
                f"{path} holds a result of another kind ({other}), which even --force leaves alone. "
                f"Choose another --out, such as {path / Path(record).stem}."
            )
    folder.require_unused(path, force)
