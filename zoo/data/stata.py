"""Stata files: dates by their display format, and numbers that carry labels."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from zoo.base.errors import listed
from zoo.data.frames import from_frame
from zoo.data.periods import from_stata
from zoo.data.settings import Reading
from zoo.data.spellings import is_date
from zoo.data.table import Table
from zoo.files.cells import Column, as_text
from zoo.files.numbers import is_number
from zoo.files.typed import as_cells, read_stata

_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqhyb])|d)")
_NO_ANSWER = re.compile(
    r"\W*(missing|refus\w+|unknown|do(n'?t| not) know|dk|n/a|n\.a\.|niu|no (answer|response)|"
    r"not (applicable|available|ascertained|in universe|known|reported|stated))\b",
    re.IGNORECASE,
)
_DAY_MILLISECONDS = 86_400_000


def stata_table(path: Path, settings: Reading, notes: list[str]) -> Table:
    frame, formats, all_labels = read_stata(path)
    whole_weeks, labelled = False, dict[int, pd.Series | None]()
    for number, (name, shown, labels) in enumerate(zip(frame, formats, all_labels, strict=True), 1):
        values = frame[name]
        if (found := _DATE_FORMAT.match(shown)) and values.dtype.kind in "iuf" and values.notna().any():
            whole_weeks |= found[1] == "w" and values.nunique() == values.max() - values.min() + 1
            frame[name] = _dates(values, found[1] or "d", f"{path}, column {name!r}")
        elif labels:
            frame[name], labelled[number] = _labelled(values, labels, notes)
    table = from_frame(frame, str(path), settings, notes)
    columns = [replace(column, labels=labelled.get(column.number)) for column in table.columns]
    return replace(table, columns=columns, program="Stata", skips_weeks=whole_weeks)


def _dates(numbers: pd.Series, unit: str, where: str) -> pd.api.extensions.ExtensionArray:
    codes, counts = pd.factorize(numbers.to_numpy(float))
    if unit == "b":  # Counted in a calendar that the file does not hold.
        return pd.Categorical.from_codes(codes, [f"business day {count:g}" for count in counts])
    if unit in "cC":
        counts, unit = counts // _DAY_MILLISECONDS, "d"
    periods = from_stata(counts, unit, where)
    texts = periods.strftime("%Ym%m") if periods.freqstr == "M" else periods.astype(str)
    return (periods.array if unit == "w" else pd.Categorical(texts)).take(codes, allow_fill=True)


def _labelled(
    numbers: pd.Series, labels: Mapping[float, str], notes: list[str]
) -> tuple[pd.Series, pd.Series | None]:
    """The column's values, and its labels if every value has one."""
    own = {value: labels[value] for value in numbers.dropna().unique() if value in labels}
    repeats = Counter(own.values())
    texts = {
        value: f"{word} ({as_text(value)})" if repeats[word] > 1 else word for value, word in own.items()
    }
    complete = len(own) == numbers.nunique()
    if complete and all(is_number(text) or is_date(text) for text in texts.values()):
        return numbers.map(texts), None  # `encode` made these numbers.
    if unanswered := [value for value, label in own.items() if _NO_ANSWER.match(label)]:
        shown = listed(f"{as_text(value)} ({own[value]!r})" for value in unanswered)
        notes.append(f"In column {numbers.name!r}, these labelled values were read as missing: {shown}.")
    return numbers.mask(numbers.isin(unanswered)), as_cells(numbers.map(texts)) if complete else None


def with_named_units(table: Table, settings: Reading, records: bool) -> Table:
    """The dated table, with labels in place of the numbers that tell its units apart."""
    labelled = [column for column in table.columns if column.labels is not None]
    if not labelled:
        return table
    keys = list(map(table.column, settings.by)) if settings.by else _keys(table, labelled)
    keys += filter(_was_text, labelled) if records else []
    if numbers := [repr(column.name) for column in labelled if column not in keys]:
        table.notes.append(f"Labelled values were read as their numbers: {listed(numbers, 6)}.")
    return table.with_labels(keys)


def _keys(table: Table, labelled: list[Column]) -> list[Column]:
    """As few of the labelled columns as give each date one row in a unit. Micro data have none."""
    texts = [column for column in table.columns if column.is_text]
    codes = pd.DataFrame({i: column.distinct()[0] for i, column in enumerate(labelled + texts)})
    codes["date"] = table.dates.asi8
    if codes.duplicated().any():
        return []
    for position in reversed(range(len(labelled))):
        if not (fewer := codes.drop(columns=position)).duplicated().any():
            codes = fewer
    return [column for position, column in enumerate(labelled) if position in codes]


def _was_text(column: Column) -> bool:
    """Stata's `encode` numbers a column's words from 1, in alphabetical order."""
    words = column.as_labels().cells.groupby(column.cells).first()
    return bool(words.index.min() >= 1 and words.is_monotonic_increasing)
