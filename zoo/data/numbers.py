"""Numbers as people write them. A cell that is neither a number nor a mark of a missing one is a fault."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from zoo.data.table import Cells, Column, distinct, first_row, is_text
from zoo.data.text import plain, quoted, unmarked

MISSING = {
    *("", ".", "..", "...", ":", "-", "--", "---", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "#n/a n/a"),
    *("#nv", "<na>", "nan", "-nan", "null", "none", "nd", "n.d.", "missing"),
}
_USUAL_MISSING = ["", ".", "NA", "NaN", "nan", "#N/A", ":", ".."]
_SENTINELS = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -99999.0)
_TWO_MARKS = 'may hold a decimal mark or a thousands mark. Set decimal = "." or ",".'
_FAR = 5
"""A sentinel this many ranges below the rest of its column is hardly a value."""
_MANY = 100_000
_LEAP = 30
"""Grouped thousands this many times larger than the rest of their column look like a slip of the hand."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>[$€£¥])? ?(?P<inner_sign>-)?"
        rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        rf"(?:[ed](?P<exponent>[-+]?\d+))?(?P<trailing_sign>-)? ?(?P<unit>[%$€£¥])?(?(open)\))",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TWO_READINGS = re.compile(r"\D*[1-9]\d{0,2}[.,]\d{3}\D*")
_FLAGS = re.compile(r" [a-z]{1,3}$")


class Style(NamedTuple):
    """How one table writes its numbers."""

    decimal: str = "."
    stated: bool = False
    """Whether the user gave the decimal mark."""
    doubtful: str = ""
    """The marks that could be either decimal or thousands, for all that the table shows."""
    missing: Sequence[str] | None = None
    flagged: bool = False
    """Whether letters may follow a value, as in Eurostat's TSV files."""


class Numbers(NamedTuple):
    """A column's reading."""

    values: np.ndarray
    fault: str | None = None
    """The message for its first cell that is no number."""
    words: int = 0
    """How many such cells it has."""
    remarks: Sequence[str] = ()


def is_missing(text: str) -> bool:
    return plain(text) in MISSING


def is_number(text: str) -> bool:
    text = plain(unmarked(text))
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def find_style(columns: Sequence[Cells], separator: str | None) -> Style:
    """The decimal mark that most cells allow only one reading of."""
    texts = [cells for cells in columns if is_text(cells) and len(cells)]
    rows = max(20, 200_000 // max(len(texts), 1))
    spaced = [cells.take(np.arange(0, len(cells), 1 + len(cells) // rows)) for cells in texts]
    sample = pa.chunked_array([chunk for cells in spaced for chunk in cells.chunks], pa.string())
    votes = {}
    for mark, group in (".,", ",."):
        written = pc.match_substring_regex(
            sample, rf"^[-+−($€£]*[\d{group}'\pZ]*[{mark}]\d+([eE][-+]?\d+)?[^\pL.,]*$"
        )
        open_to_both = pc.match_substring_regex(sample, r"^[^\d.,]*[1-9]\d{0,2}[.,]\d{3}\D*$")
        repeated = pc.match_substring_regex(sample, rf"[{mark}].*[{mark}]")
        grouped_twice = pc.match_substring_regex(sample, rf"^-?[1-9]\d{{0,2}}([{group}]\d{{3}}){{2,}}$")
        clear = pc.or_(pc.and_not(written, pc.or_(open_to_both, repeated)), grouped_twice)
        votes[mark] = pc.sum(clear).as_py() or 0
    if any(votes.values()):
        return Style("," if votes[","] > votes["."] else ".")
    return Style(doubtful=".," if separator == ";" else ",")


def read_numbers(column: Column, style: Style) -> Numbers:
    """The column as float64, with NaN for missing values and for faults."""
    values = _read_plain(column.cells, style)
    numbers = _read_any(column, style) if values is None else Numbers(values)
    values = numbers.values
    coded = [
        _value(found) for mark in style.missing or () if (found := _PATTERNS["."].fullmatch(plain(mark)))
    ]
    if coded:
        values = np.where(np.isin(values, coded), np.nan, values)
    if (infinite := np.isinf(values)).any():
        fault = f"{column.place(first_row(infinite))}: column {column.name!r} holds an infinite value."
        return Numbers(values, fault, numbers.words)
    if not numbers.fault and (row := _first_doubtful_point(column.cells, values, style)) is not None:
        cell = f"{quoted(column.cells[row].as_py())} in column {column.name!r}"
        return Numbers(values, f"{column.place(row)}: {cell} {_TWO_MARKS}")
    lowest = np.fmin.reduce(values, initial=0)
    remarks = list(numbers.remarks)
    if lowest in _SENTINELS and not ((values > lowest) & (values < lowest / 2)).any():
        others = values[values > lowest]
        if style.missing is None and len(others) > 1 and others.min() - lowest > _FAR * np.ptp(others):
            cell = f"{column.place(first_row(values == lowest))}: {lowest:g} in column {column.name!r}"
            advice = f"Set missing = [{lowest:g}], or missing = [] if it is a number."
            return Numbers(values, f"{cell} looks like a code for a missing value. {advice}")
        remarks.append(f"{lowest:g} was read as a number (if it means missing, set missing = [{lowest:g}])")
    return numbers._replace(values=values, remarks=remarks)


def _first_doubtful_point(cells: Cells, values: np.ndarray, style: Style) -> int | None:
    """Where no cell of the table shows the decimal mark, 1.234 beside 998 may be 1234: the series would jump less."""
    sizes = np.abs(values)
    if not style.doubtful or not is_text(cells) or not _LEAP <= np.fmax.reduce(sizes, initial=0) < 1000:
        return None
    used = (sizes > 0) & ~np.isin(values, _SENTINELS)
    pointed = pc.match_substring(cells, ".").to_numpy() & used
    as_decimals, as_thousands = (
        np.abs(np.diff(np.log(reading[used]))).sum()
        for reading in (sizes, np.where(pointed, 1000 * sizes, sizes))
    )
    return first_row(pointed) if as_thousands < as_decimals - 1 else None


def _read_plain(cells: Cells, style: Style) -> np.ndarray | None:
    """The fast path: every cell is a bare number or a usual mark."""
    if not is_text(cells):
        return cells.to_numpy()
    if "." in style.doubtful:
        return None
    values, marks, start = np.empty(len(cells)), pa.array(_USUAL_MISSING), 0
    with suppress(pa.ArrowInvalid):
        for chunk in cells.chunks:
            if (blank := pc.is_in(chunk, marks)).true_count:
                chunk = pc.if_else(blank, None, chunk)
            if style.decimal == ",":
                if pc.match_substring(chunk, ".").true_count:
                    return None
                chunk = pc.replace_substring(chunk, ",", ".")
            values[start : start + len(chunk)] = chunk.cast(pa.float64()).to_numpy(zero_copy_only=False)
            start += len(chunk)
        return values
    return None


def _read_any(column: Column, style: Style) -> Numbers:
    # Bare numbers are cast in bulk, so that one stray word among millions costs little.
    doubt = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$" if style.decimal in style.doubtful else "^$"
    bare = pc.and_not(
        pc.match_substring_regex(column.cells, rf"^[-+]?\d+([{style.decimal}]\d+)?([eE][-+]?\d+)?$"),
        pc.match_substring_regex(column.cells, doubt),
    )
    is_bare = bare.to_numpy()
    values = np.full(len(is_bare), np.nan)
    values[is_bare] = pc.replace_substring(column.cells.filter(bare), ",", ".").cast(pa.float64()).to_numpy()

    rows = np.flatnonzero(~is_bare)
    if (
        len(rows) > _MANY
        and not style.missing
        and not any(is_number(text) or is_missing(text) for text in _spaced(column, rows))
    ):
        # Names or identifiers, which are not worth reading one by one.
        cell = f"{quoted(_spaced(column, rows)[0])} in column {column.name!r}"
        return Numbers(values, f"{column.place(int(rows[0]))}: {cell} is not a number.", len(rows))
    codes, written = distinct(column.cells.filter(pc.invert(bare)))
    texts = [plain(unmarked(text)) for text in written]
    texts = [_FLAGS.sub("", text) for text in texts] if style.flagged else texts
    marks = MISSING | {plain(mark) for mark in style.missing or ()}
    truths = {"true": "1", "false": "0"}
    if not is_bare.any() and all(text in truths or text in marks for text in texts):
        texts = [truths.get(text, text) for text in texts]
    found = [None if text in marks else _PATTERNS[style.decimal].fullmatch(text) for text in texts]
    values[rows] = np.array([_value(match) if match else np.nan for match in found])[codes]

    def fault(which: Sequence[bool], cause: str, words: int = 0) -> Numbers:
        position = first_row(np.array(which)[codes])
        cell = f"{quoted(written[codes[position]])} in column {column.name!r}"
        return Numbers(values, f"{column.place(int(rows[position]))}: {cell} {cause}", words)

    stray = [not match and text not in marks for match, text in zip(found, texts, strict=True)]
    if any(stray):
        count = int(np.array(stray)[codes].sum())
        others = f" (the first of {count:,} such cells)" if count > 1 else ""
        if is_number(texts[stray.index(True)]):
            advice = f"with {style.decimal!r} as the decimal mark{others}. Mend it, or set `decimal`."
            return fault(stray, f"is not a number {advice}")
        return fault(stray, f"is not a number{others}. Mend it, or list it under `missing`.", count)

    unclear = [
        bool(match and _TWO_READINGS.fullmatch(text)) for match, text in zip(found, texts, strict=True)
    ]
    if any(unclear) and not style.stated:
        undecided = [
            flag and any(mark in text for mark in style.doubtful)
            for flag, text in zip(unclear, texts, strict=True)
        ]
        grouped = [
            flag and bool(match and match["group"]) for flag, match in zip(unclear, found, strict=True)
        ]
        if not any(undecided) and _leaps(values, rows[np.array(grouped)[codes]]):
            undecided = grouped
        if any(undecided):
            return fault(undecided, _TWO_MARKS)

    units = [(match["currency"] or "") + (match["unit"] or "") if match else "" for match in found]
    with_unit = np.array([bool(unit) for unit in units])[codes].sum()
    if with_unit and (len(set(units) - {""}) > 1 or with_unit < np.isfinite(values).sum()):
        return fault([bool(unit) for unit in units], "has a unit that other cells of the column lack.")
    return Numbers(values, remarks=_remarks(found, written, max(units)))


def _spaced(column: Column, rows: np.ndarray) -> list[str]:
    return list(column.cells.take(rows[:: len(rows) // 200]).to_pylist())


def _value(match: re.Match[str]) -> float:
    whole = match["whole"].replace(match["group"], "") if match["group"] else match["whole"]
    size = float(f"{whole or 0}.{match['fraction'] or 0}e{match['exponent'] or 0}")
    negative = match["open"] or match["sign"] == "-" or match["inner_sign"] or match["trailing_sign"]
    return -size if negative else size


def _leaps(values: np.ndarray, grouped_rows: np.ndarray) -> bool:
    """Whether the grouped cells stand far above the others, as 5,125 does among 5.25 and 5.5."""
    largest_other = np.fmax.reduce(np.abs(np.delete(values, grouped_rows)), initial=0)
    return bool(len(grouped_rows) and 0 < _LEAP * largest_other < np.abs(values[grouped_rows]).min())


def _remarks(found: Sequence[re.Match[str] | None], written: Sequence[str], unit: str) -> list[str]:
    numbers = [match for match in found if match]
    remarks = {
        f"The sign {unit} was dropped, and the numbers kept as written": bool(unit),
        "Numbers in brackets were read as negative": any(match["open"] for match in numbers),
        "Marks between thousands were dropped": any(match["group"] for match in numbers),
        "A dash was read as missing, not as zero": any(
            text and not plain(text).strip("-") for text in written
        ),
        "Raised footnote marks were dropped": any(unmarked(text) != text for text in written),
    }
    return [remark for remark, applies in remarks.items() if applies]
