"""What a report is made of. Models fill these in; the report lays them out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, TypeVar

import pandas as pd

from zoo.base.errors import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Table:
    """A table, shown in the report and written as CSV and LaTeX.

    Args:
        name: Its files' stem, and what `fit.table` takes.
        title, note: Its heading, and a caption below it.
        frame: The cells. Its index is shown too.
    """

    name: str
    title: str
    frame: pd.DataFrame
    note: str = ""


@dataclass(frozen=True)
class Chart:
    """A figure, drawn only when it is wanted.

    Args:
        name: Its files' stem, and what `fit.plot` takes.
        title, note: Its heading, and a caption below it.
        draw: Returns the figure, as from `zoo.report.plots.panels`.
        data: The numbers that it plots, written as CSV.
    """

    name: str
    title: str
    draw: Callable[[], Figure]
    data: pd.DataFrame | None = None
    note: str = ""


_Part = TypeVar("_Part", Table, Chart)


def named(kind: str, name: str | None, parts: Sequence[_Part]) -> _Part:
    """The part of this name; without a name, the first."""
    for part in parts:
        if name in (None, part.name):
            return part
    raise unknown(kind, str(name), [part.name for part in parts])


@dataclass(frozen=True)
class Analysis:
    """What a model makes of its draws.

    Args:
        tables, charts: They join the report. The first chart is its headline.
        warnings: Shown after the sampler's, in every output.
        results: Scalars for `run.json`, such as `log_mdd`.
    """

    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] = ()
    results: Mapping[str, float | int | str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class Target:
    """A reference figure beside ours.

    Args:
        case, quantity: Which of the paper's runs, and which of its figures.
        reference, ours: The two values.
        tolerance: The largest gap that counts as met. None where the figure is shown but not judged.
        source: Where the reference comes from.
    """

    case: str
    quantity: str
    reference: float
    ours: float
    tolerance: float | None
    source: str = "published"

    @property
    def met(self) -> bool | None:
        """Whether ours is within the tolerance; None if there is none."""
        return None if self.tolerance is None else bool(abs(self.ours - self.reference) <= self.tolerance)


@dataclass(frozen=True)
class Replication:
    """A paper's results beside ours.

    Args:
        about: The data that were used.
        targets: The figures that are compared.
        gaps: What does not reproduce or could not be tried, and why.
        tables, charts, warnings: They join the report.
    """

    about: str
    targets: Sequence[Target]
    gaps: Sequence[str]
    tables: Sequence[Table] = ()
    charts: Sequence[Chart] = ()
    warnings: Sequence[str] = ()

    @property
    def met(self) -> bool:
        """Whether every judged target is within its tolerance."""
        return all(target.met is not False for target in self.targets)

    def record(self) -> dict[str, Any]:
        """What `zoo replicate --json` prints."""
        targets = [asdict(target) | {"met": target.met} for target in self.targets]
        return {
            "about": self.about,
            "met": self.met,
            "targets": targets,
            "gaps": self.gaps,
            "warnings": self.warnings,
        }

    def page(self, model: str, citation: str) -> Page:
        """The report, for the model of this name and paper."""
        judged = [target for target in self.targets if target.met is not None]
        missed = [
            f"{target.case}, {target.quantity}: {target.ours:.4g} against {target.reference:.4g}"
            for target in judged
            if not target.met
        ]
        columns = ["case", "quantity", "reference", "ours", "tolerance", "met", "source"]
        frame = pd.DataFrame(self.record()["targets"], columns=columns).set_index(columns[:2])
        note = "A row without a tolerance is shown, not judged."
        return Page(
            f"{model}: replication",
            f"{len(judged) - len(missed)} of {len(judged)} targets are met within their tolerances.",
            not missed,
            {"Paper": citation, "Data": self.about},
            self.warnings,
            {"Targets missed": missed, "What does not reproduce, or could not be tried": self.gaps},
            [Table("targets", "Reference figures and ours", frame, note), *self.tables, *self.charts],
        )


@dataclass(frozen=True)
class Page:
    """A whole report, for the browser or the terminal."""

    title: str
    verdict: str
    sound: bool
    """Whether the verdict is good news."""
    facts: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    lists: Mapping[str, Sequence[str]] = field(default_factory=dict)
    parts: Sequence[Table | Chart] = ()
