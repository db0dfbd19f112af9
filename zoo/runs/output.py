"""What forecasts and scores share: their folder, and their look in a notebook."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from zoo.contract.content import Chart, Page
from zoo.report.figures import WithFigures
from zoo.report.tables import write_csv
from zoo.runs import derived, folder
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.destination import require_free


class Result(WithFigures):
    record_name: ClassVar[str]

    @classmethod
    def require_free(cls, path: str | Path, force: bool) -> None:
        """Refuse, before the work, a folder that `save` would refuse."""
        table = Path(cls.record_name).with_suffix(".csv").name
        require_free(Path(path).expanduser(), cls.record_name, force, (folder.REPORT, table))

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
        path = Path(path).expanduser()
        with folder.claimed(path):
            self.require_free(path, force)
            record = self.publish(path)
            Checkpoint(path).remove()
        derived.remember(path, self.record_name, record.get("sources", ()))
        return path

    def publish(self, path: Path) -> dict[str, Any]:
        """Write into a folder that is claimed and free, and return the record."""
        from zoo.report.page import write_page

        staged = folder.stage(path)
        write_page(self.page(), staged)
        for name, table in self.files().items():
            write_csv(table, staged / name)
        return folder.commit(path, self.record_name, self.record())

    def _repr_html_(self) -> str:
        from zoo.report.page import html_fragment

        brief = self.page(brief=True)
        return html_fragment(replace(brief, parts=[*self._charts()[:1], *brief.parts]))


def source_facts(sources: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """A report's line on the stored runs behind it."""
    runs = [f"{Path(source['run']).name}, at {source['draws']:,} draws a chain" for source in sources]
    return {"Made from": "; ".join(runs)} if runs else {}
