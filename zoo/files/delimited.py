"""Text files: find the separator, and let pandas cut the lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from zoo.base.errors import InputError
from zoo.files import limits
from zoo.files.cells import Grid
from zoo.files.numbers import is_number
from zoo.files.text import encoding_of

WHITESPACE = " "
FAST_FROM = 200_000
"""A file of this many characters goes to Arrow's parser, if all its rows are alike."""
_HEAD = 100_000
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)

IsKey = Callable[[str], bool]
"""Whether a cell could identify a row, as a date does."""


def read_grid(
    path: Path, encoding: str | None, separator: str | None, is_key: IsKey, notes: list[str]
) -> Grid:
    """The cells of a CSV, TSV or whitespace file."""
    if path.stat().st_size > limits.LINE_BYTES:
        _check_size(path, separator, is_key)
    if not encoding and not (encoding := encoding_of(path)).startswith(("ascii", "utf")):
        notes.append(f"The file is not UTF-8, and was read as {encoding}. `encoding` names another.")
    try:
        text = path.read_text(encoding).lstrip("\ufeff").replace("\0", "").removesuffix("\x1a")
    except UnicodeError:
        raise InputError(
            f"{path} is not valid {encoding} text. Set `encoding`, or save it as UTF-8."
        ) from None
    if stated := _SEPARATOR_LINE.match(text):
        text = text[stated.end() :]
    separator = separator or (stated[1] if stated else _find_separator(text[:_HEAD], is_key))
    cells, widths = _split_fast(text, separator, path) or _split(text, separator, path, is_key)
    del text
    for position in cells:
        cells[position] = cells[position].str.strip()
    filled = (cells != "").any(axis=1)
    if not filled.any():
        raise InputError(f"{path} is empty.")
    return Grid(str(path), cells if filled.all() else cells[filled], widths, separator)


def _check_size(path: Path, separator: str | None, is_key: IsKey) -> None:
    """One quick pass over the bytes, so that a file past a limit is never held in memory."""
    rows = cells = unbroken = 0
    with path.open(encoding="latin-1") as stream:
        while text := stream.read(limits.MEGABYTE).replace("\0", ""):
            separator = separator or _find_separator(text[:_HEAD], is_key)
            rows += (ends := text.count("\n"))
            cells += len(text.split()) if separator == WHITESPACE else text.count(separator) + ends
            unbroken = len(text) - text.rfind("\n") if ends else unbroken + len(text)
            limits.check(rows, limits.ROWS, "rows", path)
            limits.check(cells, limits.CELLS, "cells", path)
            limits.check(unbroken, limits.LINE_BYTES, "characters on one line", path)


def _find_separator(start: str, is_key: IsKey) -> str:
    """The separator that leaves most digits in clean numbers and keys, on rows of one length."""
    lines = [line[:2000] for line in start.split("\n")[:300] if re.search(r"\d", line)][-40:]

    def score(separator: str) -> float:
        rows = [_fields(line, separator) for line in lines]
        width, alike = Counter(map(len, rows)).most_common(1)[0]
        if width == 1:
            return 0
        cells = [cell for row in rows for cell in row if is_number(cell) or is_key(cell)]
        merit = (1 + sum(map(str.isdigit, "".join(cells)))) * (1 + alike / len(rows))
        # Blanks also occur inside names, dates and numbers, so they must win clearly.
        return merit / 2 if separator == WHITESPACE else merit

    scores = {separator: score(separator) for separator in ("\t", ";", ",", "|", WHITESPACE) if lines}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else max(",;\t", key=start.count)


def _fields(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return [inside or bare for inside, bare in _WORD.findall(line)]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _split(text: str, separator: str, path: Path, is_key: IsKey) -> tuple[pd.DataFrame, pd.Series]:
    """The cells, and how many fields each line has, which pandas does not tell."""
    marks = " \t" if separator == WHITESPACE else re.escape(separator)

    def blanked(cell: re.Match[str]) -> str:
        inner = cell[0].split("\n")[1:]
        # Two stray quotation marks would turn the rows between them into one cell.
        if not cell[1] or any(separator in line and is_key(line.split(separator)[0]) for line in inner):
            line = text.count("\n", 0, cell.start()) + 1
            raise InputError(f"{path}, line {line}: a quotation mark is not closed on this line.")
        return "x" + "\r" * len(inner)

    bare = re.sub(rf'(?<![^{marks}\n]) *"(?:[^"]++|"")*+("?)', blanked, text) if '"' in text else text
    records = pd.Series(bare.removesuffix("\n").split("\n"))
    spans = records.str.count("\r") + 1
    widths = records.str.count("[^ \t]+") if separator == WHITESPACE else records.str.count(marks) + 1
    limits.check_shape(len(records), int(widths.max()), path)
    cells = pd.read_csv(
        io.BytesIO(text.encode() + b"\n\n"),
        sep=r"\s+" if separator == WHITESPACE else separator,
        names=range(widths.max() or 1),
        nrows=len(records),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    lines = pd.Index(spans.cumsum() - spans + 1)
    return cells.set_axis(lines), widths.set_axis(lines)


def _split_fast(text: str, separator: str, path: Path) -> tuple[pd.DataFrame, pd.Series] | None:
    """Five times as fast, but Arrow takes only rows of one length, each on one line."""
    if len(text) < FAST_FROM or separator == WHITESPACE or f'{separator} "' in text or text.count('"') % 2:
        return None
    rows = text.count("\n") + (not text.endswith("\n"))
    width = len(_fields(text[:_HEAD].partition("\n")[0], separator)) or 1
    limits.check_shape(rows, width, path)
    names = [str(position) for position in range(width)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != rows:
        return None
    cells = table.to_pandas().set_axis(range(width), axis=1).set_axis(range(1, rows + 1))
    return cells, pd.Series(width, cells.index, np.int32)
