"""Numbers as people write them. A cell that is neither a number nor a mark of a missing one is a fault."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from zoo.files.cells import Column, as_text, first_row
from zoo.files.text import plain, quoted, unmarked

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
"""Grouped thousands this many times larger than the rest of their column look like a slip, as 5,125 beside 5.25."""


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{group} '])(?:\d{{2,3}}(?P=group))*\d{{3}}"
    return re.compile(
        rf"(?P<open>\()?(?P<sign>[-+])? ?(?P<currency>[$€£¥])? ?(?P<inner_sign>-)?"
        rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<fraction>\d*))?"
        rf"(?:[ed](?P<exponent>[-+]?\d+))?(?P<trailing_sign>-)? ?(?P<unit>[%$€£¥])?(?(open)\))",
        re.ASCII,
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TWO_READINGS = r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}\D*"
_SPACES = " \u00a0\u2009\u202f"
_TRUTHS = {"true": "1", "false": "0"}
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


def find_style(columns: Sequence[Column], separator: str | None) -> Style:
    """The decimal mark that most cells allow only one reading of."""
    texts = [column.cells for column in columns if column.is_text]
    rows = max(20, 200_000 // max(len(texts), 1))
    sample = pd.concat([pd.Series(dtype=str), *(cells.iloc[:: 1 + len(cells) // rows] for cells in texts)])
    clear = sample[~sample.str.fullmatch(_TWO_READINGS)]
    votes = {}
    for mark, group in (".,", ",."):
        with_decimals = rf"[-+−($€£]*[\d{group}'{_SPACES}]*[{mark}]\d+(?:[eE][-+]?\d+)?[^A-Za-z.,]*"
        grouped_twice = rf"-?[1-9]\d{{0,2}}(?:[{group}]\d{{3}}){{2,}}"
        votes[mark] = clear.str.fullmatch(f"(?:{with_decimals}|{grouped_twice})").sum()
    if any(votes.values()):
        return Style("," if votes[","] > votes["."] else ".")
    return Style(doubtful=".," if separator == ";" else ",")


def read_numbers(column: Column, style: Style) -> Numbers:
    """The column as float64, with NaN for missing values and for faults."""
    numbers = _read_text(column, style) if column.is_text else Numbers(column.cells.to_numpy())
    marks = (_PATTERNS["."].fullmatch(plain(mark)) for mark in style.missing or ())
    codes = [_value(mark) for mark in marks if mark]
    values = np.where(np.isin(numbers.values, codes), np.nan, numbers.values)
    if numbers.fault:
        return numbers._replace(values=values)
    if np.isinf(values).any():
        return Numbers(values, _fault(column, np.isinf(values), "is infinite."))
    if style.doubtful and column.is_text and (points := _thousands_points(column.cells, values)).any():
        return Numbers(values, _fault(column, points, _TWO_MARKS))
    lowest, remarks = np.fmin.reduce(values, initial=0), list(numbers.remarks)
    if lowest in _SENTINELS and not ((values > lowest) & (values < lowest / 2)).any():
        others = values[values > lowest]
        if style.missing is None and len(others) > 1 and others.min() - lowest > _FAR * np.ptp(others):
            cell = f"{column.place(first_row(values == lowest))}: {lowest:g} in column {column.name!r}"
            advice = f"Set missing = [{lowest:g}], or missing = [] if it is a number."
            return Numbers(values, f"{cell} looks like a code for a missing value. {advice}")
        remarks.append(f"{lowest:g} was read as a number (if it means missing, set missing = [{lowest:g}])")
    return Numbers(values, remarks=remarks)


def _fault(column: Column, faulty: np.ndarray, cause: str) -> str:
    row = first_row(faulty)
    return f"{column.place(row)}: {quoted(as_text(column.cells.iloc[row]))} in column {column.name!r} {cause}"


def _thousands_points(cells: pd.Series, values: np.ndarray) -> np.ndarray:
    """Where no cell of the table shows the decimal mark, 1.234 beside 998 may be 1234: the series would jump less."""
    sizes = np.abs(values)
    if not _LEAP <= np.fmax.reduce(sizes, initial=0) < 1000:
        return np.zeros(len(values), bool)
    used = (sizes > 0) & ~np.isin(values, _SENTINELS)
    pointed = cells.str.contains(".", regex=False).to_numpy() & used
    readings = np.array([sizes, np.where(pointed, 1000 * sizes, sizes)])
    as_decimals, as_thousands = np.abs(np.diff(np.log(readings[:, used]))).sum(axis=1)
    return np.asarray(pointed & (as_thousands < as_decimals - 1))


def _floats(cells: pd.Series) -> np.ndarray:
    """Arrow's cast rounds correctly, which `pandas.to_numeric` does not."""
    return np.array(pa.array(cells).cast(pa.float64()))


def _read_text(column: Column, style: Style) -> Numbers:
    cells = column.cells
    if style.decimal == "." and "." not in style.doubtful:
        with suppress(pa.ArrowInvalid):  # The fast path: every cell is a bare number or a usual mark.
            return Numbers(_floats(cells.mask(cells.isin(_USUAL_MISSING))))
    # Bare numbers are still cast in bulk, so that one stray word among millions costs little.
    bare = cells.str.fullmatch(rf"[-+]?[0-9]+(?:[{style.decimal}][0-9]+)?(?:[eE][-+]?[0-9]+)?").to_numpy()
    if style.decimal in style.doubtful:
        bare = bare & ~cells.str.fullmatch(_TWO_READINGS).to_numpy()
    values = np.full(len(cells), np.nan)
    values[bare] = _floats(cells[bare].str.replace(",", "."))
    rest = column.take(~bare)
    sample = rest.cells.iloc[:: 1 + len(rest.cells) // 200]
    many = len(rest.cells) > _MANY and not style.missing
    if many and not any(is_number(text) or is_missing(text) for text in sample):
        # Names or identifiers, which are not worth reading one by one.
        return Numbers(values, _fault(column, ~bare, "is not a number."), len(rest.cells))
    written = _read_written(rest, style, values[bare])
    values[~bare] = written.values
    return written._replace(values=values)


def _read_written(column: Column, style: Style, bare: np.ndarray) -> Numbers:
    """Cells with grouped digits, signs, units or words. `bare` holds the rest of their column."""
    codes, written = column.distinct()
    texts = [plain(unmarked(text)) for text in written]
    texts = [_FLAGS.sub("", text) for text in texts] if style.flagged else texts
    marks = MISSING | {plain(mark) for mark in style.missing or ()}
    if not len(bare) and all(text in _TRUTHS or text in marks for text in texts):
        texts = [_TRUTHS.get(text, text) for text in texts]
    found = [None if text in marks else _PATTERNS[style.decimal].fullmatch(text) for text in texts]
    values = np.array([_value(match) if match else np.nan for match in found])[codes]

    def rows(test: Callable[[re.Match[str]], object]) -> np.ndarray:
        return np.array([bool(match and test(match)) for match in found], bool)[codes]

    if (stray := np.isnan(values) & ~np.array([text in marks for text in texts], bool)[codes]).any():
        others = f" (the first of {stray.sum():,} such cells)" if stray.sum() > 1 else ""
        if is_number(texts[codes[first_row(stray)]]):
            advice = f"with {style.decimal!r} as the decimal mark{others}. Mend it, or set `decimal`."
            return Numbers(values, _fault(column, stray, f"is not a number {advice}"))
        cause = f"is not a number{others}. Mend it, or list it under `missing`."
        return Numbers(values, _fault(column, stray, cause), stray.sum())

    unclear = rows(lambda match: not style.stated and re.fullmatch(_TWO_READINGS, match[0]))
    undecided = unclear & rows(lambda match: set(style.doubtful) & set(match[0]))
    grouped = rows(lambda match: match["group"])
    if not undecided.any() and (thousands := unclear & grouped).any():
        largest_other = np.fmax.reduce(np.abs(np.r_[bare, values[~thousands]]), initial=0)
        undecided = thousands & (0 < largest_other < np.abs(values[thousands]).min() / _LEAP)
    if undecided.any():
        return Numbers(values, _fault(column, undecided, _TWO_MARKS))

    units = {(match["currency"] or "") + (match["unit"] or "") for match in found if match}
    if any(units) and (len(units) > 1 or len(bare)):
        with_unit = rows(lambda match: match["currency"] or match["unit"])
        return Numbers(values, _fault(column, with_unit, "has a unit that other cells of the column lack."))
    remarks = {
        f"The sign {''.join(units)} was dropped, and the numbers kept as written": any(units),
        "Numbers in brackets were read as negative": rows(lambda match: match["open"]).any(),
        "Marks between thousands were dropped": grouped.any(),
        "A dash was read as missing, not as zero": any(set(text) == {"-"} for text in texts),
        "Raised footnote marks were dropped": any(unmarked(text) != text for text in written),
    }
    return Numbers(values, remarks=[remark for remark, applies in remarks.items() if applies])


def _value(match: re.Match[str]) -> float:
    whole = match["whole"].replace(match["group"], "") if match["group"] else match["whole"]
    size = float(f"{whole or 0}.{match['fraction'] or 0}e{match['exponent'] or 0}")
    negative = match["open"] or match["sign"] == "-" or match["inner_sign"] or match["trailing_sign"]
    return -size if negative else size
