"""A page as one self-contained HTML file, with its tables, figures and plotted numbers beside it."""

import base64
from functools import cache
from pathlib import Path
from typing import Any

from zoo.contract.content import Chart, Page, Table
from zoo.report.export import file_stem, rendered, write_chart
from zoo.report.tables import as_text, latex, write_csv


def write_page(page: Page, folder: Path) -> None:
    """Write `report.html`, `tables/` and `figures/`."""
    parts = []
    taken: dict[str, set[str]] = {"tables": set(), "figures": set()}
    for part in page.parts:
        room = folder / ("tables" if isinstance(part, Table) else "figures")
        stem = file_stem(part.name, taken[room.name])
        room.mkdir(exist_ok=True)
        if isinstance(part, Table):
            files = [room / f"{stem}.csv", room / f"{stem}.tex"]
            write_csv(part.frame, files[0])
            files[1].write_text(latex(part.frame), encoding="utf-8")
            shown = _table(part)
        else:
            files = write_chart(part, room, stem, quick=True)
            shown = _chart(part, (room / f"{stem}.png").read_bytes())
        links = [file.relative_to(folder).as_posix() for file in files]
        parts.append(shown | {"files": links, "anchor": f"{room.name}-{stem}"})
    html = _template().render(page=page, parts=parts, whole=True)
    (folder / "report.html").write_text(html, encoding="utf-8")


def html_fragment(page: Page) -> str:
    """The page for a notebook cell."""
    parts = [
        _table(part) if isinstance(part, Table) else _chart(part, rendered(part, ["png"])["png"])
        for part in page.parts
    ]
    return _template().render(page=page, parts=parts, whole=False)


def _table(table: Table) -> dict[str, Any]:
    header, rows, numeric = as_text(table.frame)
    levels = table.frame.index.nlevels
    # An outer label is shown where it changes, as in a printed table.
    shown = [
        ["" if at < levels - 1 and row[: at + 1] == above[: at + 1] else cell for at, cell in enumerate(row)]
        for above, row in zip([[], *rows], rows, strict=False)
    ]
    return {"title": table.title, "note": table.note, "header": header, "rows": shown, "numeric": numeric}


def _chart(chart: Chart, png: bytes) -> dict[str, Any]:
    return {"title": chart.title, "note": chart.note, "image": base64.b64encode(png).decode()}


@cache
def _template() -> Any:
    from jinja2 import StrictUndefined, Template

    source = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    return Template(source, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
