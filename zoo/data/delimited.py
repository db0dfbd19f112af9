"""Text files: find the encoding and the separator, and cut the lines into cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from zoo.base.errors import InputError
from zoo.data.numbers import is_number
from zoo.data.settings import Reading
from zoo.data.spellings import is_date
from zoo.data.table import Grid
from zoo.data.text import encodings_to_try
from zoo.files import limits

WHITESPACE = " "
FAST_FROM = 200_000
"""A block of this many characters goes to Arrow's parser, if all its rows are alike."""
BLOCK = 2_000_000
_FIRST_BLOCK = 100_000  # Small, since titles would keep a whole block from the fast parser.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n)', re.IGNORECASE)


class _Block(NamedTuple):
    columns: list[pa.Array]
    lines: np.ndarray
    widths: np.ndarray


def read_grid(path: Path, settings: Reading, notes: list[str]) -> Grid:
    """The cells of a CSV, TSV or whitespace file."""
    with path.open("rb") as stream:
        encodings = [settings.encoding] if settings.encoding else encodings_to_try(stream.read(4096))
    for encoding in encodings:
        with suppress(UnicodeError), path.open(encoding=encoding) as text:
            grid = _read(text, str(path), settings.separator)
            if encoding != encodings[0]:
                notes.append(f"The file is not UTF-8, and was read as {encoding}. `encoding` names another.")
            return grid
    raise InputError(f"{path} is not valid {encodings[0]} text. Set `encoding`, or save it as UTF-8.")


def _read(stream: TextIO, where: str, separator: str | None) -> Grid:
    start = stream.read(_FIRST_BLOCK).lstrip("\ufeff")
    if len(re.findall("[\x00-\x08\x0e-\x19]", start)) > 5 + len(start) / 25:
        raise InputError(f"{where} is not a text file. Save the table as CSV, xlsx, Stata or Parquet.")
    stated = _SEPARATOR_LINE.match(start)
    separator = separator or (stated[1] if stated else _find_separator(start))
    _check_size(stream, separator, where)

    blocks, line, width = [], 1, 0
    for text in _blocks(stream):
        if line == 1:
            text = text.lstrip("\ufeff")[stated.end() if stated else 0 :]
        block = _split_fast(text, separator, line) or _split(text, separator, line, where)
        blocks.append(_without_blank_rows(block))
        line += text.count("\n")
        width = max(width, len(block.columns))
        limits.check_shape(sum(len(block.lines) for block in blocks), width, where)

    def cells(block: _Block, column: int) -> pa.Array:
        return block.columns[column] if column < len(block.columns) else pa.repeat("", len(block.lines))

    if not any(len(block.lines) for block in blocks):
        raise InputError(f"{where} is empty.")
    return Grid(
        where,
        [pa.chunked_array([cells(block, column) for block in blocks]) for column in range(width)],
        np.concatenate([block.lines for block in blocks]),
        np.concatenate([block.widths for block in blocks]),
        separator,
    )


def _check_size(stream: TextIO, separator: str, where: str) -> None:
    """One quick pass, so that a file past a limit is refused before any of it is parsed."""
    stream.seek(0)
    rows = separators = unbroken = 0
    while text := stream.read(limits.MEGABYTE):
        characters = np.frombuffer(text.encode(), np.uint8)
        ends = int(np.count_nonzero(characters == ord("\n")))
        rows += ends
        if separator == WHITESPACE:
            blank = (characters == ord(" ")) | (characters == ord("\t"))
            separators += int(np.count_nonzero(blank[:-1] & (characters[1:] > ord(" "))))
        else:
            separators += int(np.count_nonzero(characters == ord(separator)))
        unbroken = len(text) - text.rfind("\n") if ends else unbroken + len(text)
        limits.check(rows, limits.ROWS, "rows", where)
        limits.check(rows + separators, limits.CELLS, "cells", where)
        limits.check(unbroken, limits.LINE_BYTES, "characters on one line", where)
    stream.seek(0)


def _blocks(stream: TextIO) -> Iterator[str]:
    """Runs of whole lines, cut outside quotes."""
    size = _FIRST_BLOCK
    while text := stream.read(size):
        lines = [text + stream.readline()]
        quotes = lines[0].count('"')
        while quotes % 2 and len(lines) < 1000 and (line := stream.readline()):
            lines.append(line)
            quotes += line.count('"')
        yield "".join(lines).replace("\0", "").removesuffix("\x1a").removesuffix("\n") + "\n"
        size = BLOCK


def _find_separator(start: str) -> str:
    """The separator that leaves most digits in clean numbers and dates, on rows of one length."""
    lines = [line[:2000] for line in start.split("\n")[:300] if re.search(r"\d", line)][-40:]

    def score(separator: str) -> float:
        rows = [_fields(line, separator) for line in lines]
        width, alike = Counter(map(len, rows)).most_common(1)[0]
        if width == 1:
            return 0
        cells = [cell for row in rows for cell in row if is_number(cell) or is_date(cell)]
        merit = (1 + sum(map(str.isdigit, "".join(cells)))) * (1 + alike / len(rows))
        # Blanks also occur inside names, dates and numbers, so they must win clearly.
        return merit / 2 if separator == WHITESPACE else merit

    scores = {separator: score(separator) for separator in ("\t", ";", ",", "|", WHITESPACE) if lines}
    if any(scores.values()):
        return max(scores, key=scores.__getitem__)
    return max(",;\t", key=start.count)


def _fields(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return [inside or bare for inside, bare in _WORD.findall(line)]
    return next(csv.reader([line.replace("\0", "")], delimiter=separator, skipinitialspace=True), [])


def _split(text: str, separator: str, first_line: int, where: str) -> _Block:
    rows, lines = [], []
    if separator == WHITESPACE:
        rows = [_fields(line, separator) for line in text.split("\n")[:-1]]
        lines = list(range(first_line, first_line + len(rows)))
    else:
        # An open quote swallows the extra line, and so gives itself away.
        reader = csv.reader(io.StringIO(text + "\n"), delimiter=separator, skipinitialspace=True)
        line = first_line
        with suppress(csv.Error):
            for row in reader:
                rows.append(row)
                lines.append(line)
                line = first_line + reader.line_num
        if not rows or rows[-1] or line != first_line + text.count("\n") + 1:
            opened = lines[-1] if lines and line > first_line + text.count("\n") else line
            raise InputError(f"{where}, line {opened}: a quotation mark is never closed, or a cell is huge.")
        _check_swallowed_rows(rows, lines, separator, where)
    widths = np.array([len(row) for row in rows], np.int32)
    limits.check_shape(len(rows), int(widths.max(initial=0)), where)
    columns = [pa.array(column, pa.string()) for column in zip_longest(*rows, fillvalue="")]
    return _Block(columns, np.array(lines, np.int32), widths)


def _check_swallowed_rows(rows: list[list[str]], lines: list[int], separator: str, where: str) -> None:
    """Two stray quotation marks would turn the rows between them into one cell."""
    for index in np.flatnonzero(np.diff(lines) > 1):
        inner_lines = [line for cell in rows[index] for line in cell.split("\n")[1:]]
        if any(separator in line and is_date(line.split(separator)[0]) for line in inner_lines):
            raise InputError(f"{where}, line {lines[index]}: a quotation mark is not closed on this line.")


def _split_fast(text: str, separator: str, first_line: int) -> _Block | None:
    if len(text) < FAST_FROM or ('"' in text and (separator == WHITESPACE or ' "' in text)):
        return None
    if separator == WHITESPACE:
        return _split_on_blanks(text, first_line)
    width = len(_fields(text[: min(text.index("\n"), 100_000)], separator))
    names = [str(column) for column in range(min(width, limits.COLUMNS) or 1)]
    try:
        table = arrow_csv.read_csv(
            pa.py_buffer(text.encode()),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=4 * len(text)),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != text.count("\n") or text.count('"') % 2:
        return None
    return _even_block([column.combine_chunks() for column in table.columns], first_line)


def _split_on_blanks(text: str, first_line: int) -> _Block | None:
    lines = pc.split_pattern(pa.array([text[:-1]]), "\n").flatten()
    rows = pc.ascii_split_whitespace(pc.ascii_trim_whitespace(lines))
    widths = pc.unique(pc.list_value_length(rows)).to_pylist()
    if len(widths) > 1 or widths[0] > limits.COLUMNS:
        return None
    return _even_block([pc.list_element(rows, column) for column in range(widths[0])], first_line)


def _even_block(columns: list[pa.Array], first_line: int) -> _Block:
    lines = np.arange(first_line, first_line + len(columns[0]), dtype=np.int32)
    return _Block(columns, lines, np.full_like(lines, len(columns)))


def _without_blank_rows(block: _Block) -> _Block:
    columns = [pc.utf8_trim_whitespace(column) for column in block.columns]
    filled = np.zeros(len(block.lines), bool)
    for column in columns:
        filled |= pc.binary_length(column).to_numpy() > 0
    if filled.all():
        return block._replace(columns=columns)
    return _Block([column.filter(filled) for column in columns], block.lines[filled], block.widths[filled])
