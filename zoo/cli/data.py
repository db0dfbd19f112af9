"""`zoo data`: the catalogue, and how a file is read."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer

from zoo.base.errors import InputError, listed, unknown
from zoo.cli import flags

app = Typer(help="The catalogue of the papers' data, and how a file is read.", no_args_is_help=True)

_MOST_SERIES = 40


@app.command("list")
def list_files(
    model: Annotated[str | None, Argument(help="List only this model's files.")] = None,
    as_json: flags.Json = False,
) -> None:
    """List the files behind `--data paper`, with their publishers and terms."""
    from zoo.data import catalogue

    files = []
    for name in _files_of([model] if model else []):
        try:
            path = catalogue.find(name)
            status = "at hand" if path else "to fetch"
        except InputError:
            path, status = None, "wrong hash"
        files.append({**asdict(catalogue.entries()[name]), "status": status, "path": path and str(path)})
    if as_json:
        return print(json.dumps({"cache": str(catalogue.cache_folder()), "files": files}, indent=2))
    keys = ["name", "model", "status", "terms", "publisher"]
    print(*_aligned([keys, *([file[key] for key in keys] for file in files)]), sep="\n")
    print(f"\nDownloads go to {catalogue.cache_folder()}. ZOO_DATA names a folder that has the files.")


@app.command()
def fetch(
    names: Annotated[list[str] | None, Argument(help="Models or files; none for all.")] = None,
) -> None:
    """Download catalogue files, check their hashes, and print their paths."""
    from zoo.data import catalogue

    for name in _files_of(names or []):
        print(catalogue.fetch(name))


@app.command()
def show(
    file: Annotated[str, Argument(help="A data file, a run file, or a file of the catalogue.")],
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A data setting, such as sheet=GDP or where.geo=IE."),
    ] = None,
    records: Annotated[bool, Option("--records", help="Read a panel or micro data.")] = False,
    table: Annotated[str | None, Option(help="Which of a run file's tables to show.")] = None,
    as_json: flags.Json = False,
) -> None:
    """Show what is understood of a file: frequency, span, series and gaps."""
    from zoo.base.options import merged
    from zoo.data import load_source
    from zoo.data.describe import describe

    spec, folder = _source(file, table)
    spec = merged(spec, flags.assignments(settings))
    found = describe(load_source(spec, records=records, folder=folder))
    print(json.dumps(found, indent=2, allow_nan=False) if as_json else "\n".join(_in_words(found)))


def _files_of(names: Sequence[str]) -> list[str]:
    from zoo.data.catalogue import entries

    models = dict.fromkeys(entry.model for entry in entries().values())
    for name in names:
        if name not in models and name not in entries():
            raise unknown("model or file", name, [*models, *entries()], "the catalogue")
    return [file for file, entry in entries().items() if not names or file in names or entry.model in names]


def _source(file: str, table: str | None) -> tuple[dict[str, Any], Path]:
    from zoo.data import SOURCE_KEYS, catalogue
    from zoo.files.toml import read_toml

    if not file.lower().endswith(".toml"):
        origin = "catalogue" if file in catalogue.entries() and not Path(file).exists() else "file"
        return {origin: file}, Path()
    spec = read_toml(file).get("data")
    if isinstance(spec, Mapping) and spec and not SOURCE_KEYS & set(spec):
        if table is None and len(spec) > 1:
            raise InputError(f"{file} has several tables. Pick one with --table: {', '.join(spec)}.")
        if table is not None and table not in spec:
            raise unknown("table", table, spec, file)
        spec = spec[table or next(iter(spec))]
    if not spec or spec in ("example", "paper"):
        raise InputError(f"{file} names no data file under `data`.")
    if not isinstance(spec, Mapping):
        spec = {"sources" if isinstance(spec, list) else "file": spec}
    return dict(spec), Path(file).parent


def _in_words(found: Mapping[str, Any]) -> Iterator[str]:
    yield f"{found['frequency'].capitalize()}, {found['first']} to {found['last']}: {found['rows']:,} rows."
    if found["gaps"]:
        yield f"No rows for {listed(found['gaps'], 3)}."
    rows = [["series", "values", "first", "", "last", "", "gaps"]]
    for series in found["series"][:_MOST_SERIES]:
        rest = [f"text: {listed(series['examples'], 3)}"] if series["kind"] == "text" else []
        if series["kind"] == "numbers" and series["values"]:
            ends = [(series[end], f"{series[end + '_value']:.10g}") for end in ("first", "last")]
            rest = [*ends[0], *ends[1], listed(series["gaps"], 3)]
        rows.append([series["name"], f"{series['values']:,}", *rest])
    yield from ["", *_aligned(rows)]
    if (more := len(found["series"]) - _MOST_SERIES) > 0:
        yield f"... and {more:,} more series. --json lists them all."
    yield from ["", *found["notes"]] if found["notes"] else []


def _aligned(rows: Sequence[Sequence[Any]]) -> Iterator[str]:
    """Columns as wide as their cells, up to a point. A row's last cell may run on."""
    widths = [min(48, max((len(row[i]) for row in rows if i < len(row) - 1), default=0)) for i in range(7)]
    for row in rows:
        yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip()
