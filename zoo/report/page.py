"""A page as one self-contained HTML file, with its tables and plotted numbers beside it."""

import base64
import re
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from zoo.report.content import Page, Table
from zoo.report.tables import as_text, latex, write_csv


def write_page(page: Page, folder: Path) -> None:
    """Write `report.html`, `tables/` and `figures/`."""
    from zoo.report.plots import drawn, png

    parts = []
    taken: dict[str, set[str]] = {"tables": set(), "figures": set()}
    for part in page.parts:
        room = folder / ("tables" if isinstance(part, Table) else "figures")
        stem = _file_stem(part.name, taken[room.name])
        room.mkdir(exist_ok=True)
        if isinstance(part, Table):
            write_csv(part.frame, room / f"{stem}.csv")
            (room / f"{stem}.tex").write_text(latex(part.frame), encoding="utf-8")
            parts.append(_shown(part) | {"files": [f"tables/{stem}.csv", f"tables/{stem}.tex"]})
            continue
        image, files = png(drawn(part)), [f"figures/{stem}.png"]
        (room / f"{stem}.png").write_bytes(image)
        if part.data is not None:
            write_csv(part.data, room / f"{stem}.csv")
            files.append(f"figures/{stem}.csv")
        parts.append(
            {
                "title": part.title,
                "note": part.note,
                "image": base64.b64encode(image).decode(),
                "files": files,
            }
        )
    (folder / "report.html").write_text(
        _template().render(page=page, parts=parts, whole=True), encoding="utf-8"
    )


def html_fragment(page: Page) -> str:
    """The verdict and the tables, for a notebook cell."""
    parts = [{**_shown(part), "files": ()} for part in page.parts if isinstance(part, Table)]
    return _template().render(page=page, parts=parts, whole=False)


def _shown(table: Table) -> dict[str, Any]:
    header, rows, numeric = as_text(table.frame)
    return {"title": table.title, "note": table.note, "header": header, "rows": rows, "numeric": numeric}


def _file_stem(name: str, taken: set[str]) -> str:
    """A name that every file system takes, and that differs from the others in more than letter case."""
    stem = wanted = re.sub(r"[^\w-]+", "_", name)[:80]
    copies = 1
    while stem.casefold() in taken:
        copies += 1
        stem = f"{wanted}_{copies}"
    taken.add(stem.casefold())
    return stem


@cache
def _template() -> Template:
    loader = FileSystemLoader(Path(__file__).parent)
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    return environment.get_template("page.html")
