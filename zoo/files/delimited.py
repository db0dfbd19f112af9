"""Text files: find the separator, and let pandas cut the lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import TextIO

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
"""A block of this many characters goes to Arrow's parser, if all its rows are alike."""
BLOCK = 2_000_000
_HEAD = 100_000  # The first block is small, since titles would keep it from the fast parser.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)

Block = tuple[pd.DataFrame, np.ndarray]
"""The cells by line, and the number of fields on each."""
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
        with path.open(encoding=encoding) as stream:
            return _grid(stream, path, separator, is_key)
    except UnicodeError:
        raise InputError(f"{path} is not valid {encoding} text. Set `encoding`, or save as UTF-8.") from None


def _grid(stream: TextIO, path: Path, separator: str | None, is_key: IsKey) -> Grid:
    blocks = _blocks(stream)
    head = next(blocks, "\n").lstrip("\ufeff")
    if stated := _SEPARATOR_LINE.match(head):
        head = head[stated.end() :]
    separator = separator or (stated[1] if stated else _find_separator(head, is_key))
    parts, line = [], 1
    for text in chain([head], blocks):
        cells, widths = _split_fast(text, separator, line) or _split(text, separator, line, path, is_key)
        cells = cells.apply(lambda column: column.str.strip())
        filled = (cells != "").any(axis=1)
        parts.append((cells, widths) if filled.all() else (cells[filled], widths[filled]))
        line += text.count("\n")
    width = max(cells.shape[1] for cells, _ in parts)
    limits.check_shape(sum(len(cells) for cells, _ in parts), width, path)
    cells = pd.concat(cells.reindex(columns=range(width), fill_value="") for cells, _ in parts)
    if cells.empty:
        raise InputError(f"{path} is empty.")
    return Grid(str(path), cells, np.concatenate([widths for _, widths in parts], dtype=np.int32), separator)


def _blocks(stream: TextIO) -> Iterator[str]:
    """Runs of whole lines, cut outside quotes."""
    size = _HEAD
    while text := stream.read(size):
        lines = [text + stream.readline()]
        quotes = lines[0].count('"')
        while quotes % 2 and len(lines) < 1000 and (line := stream.readline()):
            lines.append(line)
            quotes += line.count('"')
        yield "".join(lines).replace("\0", "").removesuffix("\x1a").removesuffix("\n") + "\n"
        size = BLOCK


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


def _split(text: str, separator: str, first_line: int, path: Path, is_key: IsKey) -> Block:
    """pandas tells neither the lines nor their numbers of fields, so those are counted here."""
    marks = " \t" if separator == WHITESPACE else re.escape(separator)

    def blanked(cell: re.Match[str]) -> str:
        inner = cell[0].split("\n")[1:]
        # Two stray quotation marks would turn the rows between them into one cell.
        if not cell[1] or any(separator in line and is_key(line.split(separator)[0]) for line in inner):
            line = text.count("\n", 0, cell.start()) + first_line
            raise InputError(f"{path}, line {line}: a quotation mark is not closed on this line.")
        return "x" + "\r" * len(inner)

    bare = re.sub(rf'(?<![^{marks}\n]) *"(?:[^"]++|"")*+("?)', blanked, text) if '"' in text else text
    records = pd.Series(bare.split("\n")[:-1])
    spans = records.str.count("\r") + 1
    widths = records.str.count("[^ \t]+") if separator == WHITESPACE else records.str.count(marks) + 1
    limits.check_shape(len(records), int(widths.max()), path)
    cells = pd.read_csv(
        io.BytesIO(text.encode() + b"\n"),
        sep=r"\s+" if separator == WHITESPACE else separator,
        names=range(widths.max() or 1),
        nrows=len(records),
        dtype=str,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    return cells.set_axis((spans.cumsum() - spans + first_line).to_numpy(np.int32)), widths.to_numpy()


def _split_fast(text: str, separator: str, first_line: int) -> Block | None:
    """Five times as fast, but Arrow takes only rows of one length, each on one line."""
    if len(text) < FAST_FROM or separator == WHITESPACE or f'{separator} "' in text or text.count('"') % 2:
        return None
    rows = text.count("\n")
    width = min(len(_fields(text[:_HEAD].partition("\n")[0], separator)), limits.COLUMNS) or 1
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
    lines = np.arange(first_line, first_line + rows, dtype=np.int32)
    return table.to_pandas().set_axis(range(width), axis=1).set_axis(lines), np.full_like(lines, width)
