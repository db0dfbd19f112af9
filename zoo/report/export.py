"""A result's charts as files: PNG for the page, PDF and SVG for a paper, and CSV for the numbers."""

import hashlib
import io
import re
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from zoo.base.errors import InputError, listed, unknown
from zoo.contract.content import Chart, named
from zoo.report.tables import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("pdf", "svg", "png")
_WRITTEN = ".zoo-figures"

# Without dates and versions, the same run gives the same bytes.
_METADATA: dict[str, dict[str, Any]] = {
    "pdf": {"Creator": None, "Producer": None, "CreationDate": None},
    "svg": {"Creator": None, "Date": None},
    "png": {"Software": None},
}


class WithFigures(ABC):
    """What every result offers of its report's figures."""

    @abstractmethod
    def _charts(self) -> Sequence[Chart]: ...

    @property
    def figure_names(self) -> list[str]:
        """What `plot` can draw."""
        return [chart.name for chart in self._charts()]

    def plot(self, name: str | None = None) -> "Figure":
        """One of the report's figures: by default the first."""
        from zoo.report.plots import drawn

        return drawn(named("figure", name, self._charts()))

    def save_figures(
        self, path: str | Path, formats: str | Sequence[str] = FORMATS, *, force: bool = False
    ) -> list[Path]:
        """Write every figure as PDF, SVG or PNG into a folder, each with its numbers as CSV.

        Files that an earlier call wrote are replaced; others of the same name only with `force`.
        """
        return save_charts(self._charts(), path, formats, force)


def rendered(chart: Chart, formats: Sequence[str] = FORMATS, quick: bool = False) -> dict[str, bytes]:
    """The chart in each format. It is laid out once, which costs more than drawing it.

    A `quick` PDF has Type 3 fonts. Embedding TrueType, as journals ask, would slow a report by almost half.
    """
    import matplotlib as mpl
    from matplotlib.figure import Figure

    from zoo.report.plots import DPI, drawn, style

    figure, found = drawn(chart), {}
    with style(), mpl.rc_context({"pdf.fonttype": 3} if quick else {}):
        if (layout := figure.get_layout_engine()) is not None:
            layout.execute(figure)
            figure.set_layout_engine(None)
        for suffix in formats:
            content = io.BytesIO()
            Figure.savefig(figure, content, format=suffix, dpi=DPI, metadata=_METADATA[suffix])
            found[suffix] = content.getvalue()
    return found


def write_chart(
    chart: Chart, folder: Path, stem: str, formats: Sequence[str] = FORMATS, quick: bool = False
) -> list[Path]:
    files = []
    for suffix, content in rendered(chart, formats, quick).items():
        files.append(folder / f"{stem}.{suffix}")
        files[-1].write_bytes(content)
    if chart.data is not None:
        files.append(folder / f"{stem}.csv")
        write_csv(chart.data, files[-1])
    return files


def save_charts(
    charts: Iterable[Chart], path: str | Path, formats: str | Sequence[str] = FORMATS, force: bool = False
) -> list[Path]:
    """Write each chart and its numbers into the folder `path`, and return the files."""
    formats = [one.lower().lstrip(".") for one in ([formats] if isinstance(formats, str) else formats)]
    for suffix in set(formats) - set(FORMATS):
        raise unknown("format", suffix, FORMATS)
    folder, taken = Path(path).expanduser(), set[str]()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory() as draft:
            files = [
                file
                for chart in charts
                for file in write_chart(chart, Path(draft), file_stem(chart.name, taken), formats)
            ]
            return _copied(files, folder, force)
    except OSError as error:
        raise InputError(f"Cannot write to {error.filename or folder}: {error.strerror}.") from None


def _copied(files: Sequence[Path], folder: Path, force: bool) -> list[Path]:
    """Unless forced, only files that are as we wrote them are replaced. A hidden file keeps their checksums."""

    def checksum(file: Path) -> str:
        return hashlib.sha256(file.read_bytes()).hexdigest()

    record = folder / _WRITTEN
    ours = {*map(checksum, files), *(record.read_text("ascii", "ignore").split() if record.exists() else ())}
    targets = [folder / file.name for file in files]
    if not force and (
        foreign := [file.name for file in targets if file.exists() and checksum(file) not in ours]
    ):
        raise InputError(
            f"{folder} holds {listed(foreign)}, which `save_figures` did not write or which you have edited. "
            "Choose another folder, or pass force=True."
        )
    record.write_text("\n".join(sorted(ours)) + "\n", "ascii")
    for file, target in zip(files, targets, strict=True):
        shutil.copyfile(file, target)
    return targets


def file_stem(name: str, taken: set[str]) -> str:
    """A name that every file system takes, and that differs from the others in more than letter case."""
    stem = wanted = re.sub(r"[^\w-]+", "_", name)[:80]
    copies = 1
    while stem.casefold() in taken:
        copies += 1
        stem = f"{wanted}_{copies}"
    taken.add(stem.casefold())
    return stem
