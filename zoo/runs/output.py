"""What forecasts, scores, evidence and predictive checks share: their folder, and their look in a notebook."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from zoo.base.errors import InputError
from zoo.contract.content import Chart, Page
from zoo.report import page
from zoo.report.export import WithFigures
from zoo.report.tables import write_csv
from zoo.runs import derived, folder
from zoo.runs.checkpoint import Checkpoint
from zoo.runs.destination import require_free
from zoo.runs.fit import Fit
from zoo.runs.store import ModelClass, load


class Result(WithFigures):
    record_name: ClassVar[str]

    @classmethod
    def require_free(cls, path: str | Path, force: bool) -> None:
        """Refuse, before the work, a folder that `save` would refuse."""
        table = Path(cls.record_name).with_suffix(".csv").name
        require_free(Path(path).expanduser(), cls.record_name, force, (folder.REPORT, table))

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """What the command prints with `--json`."""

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
        staged = folder.stage(path)
        page.write_page(self.page(), staged)
        for name, table in self.files().items():
            write_csv(table, staged / name)
        return folder.commit(path, self.record_name, self.record())

    def _repr_html_(self) -> str:
        brief = self.page(brief=True)
        return page.html_fragment(replace(brief, parts=[*self._charts()[:1], *brief.parts]))


def source_facts(sources: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """A report's line on the stored runs behind it."""
    runs = [f"{Path(source['run']).name}, at {source['draws']:,} draws a chain" for source in sources]
    return {"Made from": "; ".join(runs)} if runs else {}


@contextmanager
def opened(run: Fit | str | Path, model: ModelClass, purpose: str) -> Iterator[Fit]:
    """A fit as it is, or the one in a folder, which is closed afterwards."""
    if isinstance(run, Fit):
        yield run
    elif isinstance(run, str | Path):
        fit = load(run, model=model)
        with fit.tree:
            yield fit
    else:
        raise InputError(f"{purpose} needs a fit or its folder, not {type(run).__name__}.")
