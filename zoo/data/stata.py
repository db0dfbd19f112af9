"""Stata files: dates by their display format, and numbers that carry labels."""

import re
import struct
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.data import typed
from zoo.data.day_numbers import stata_periods
from zoo.data.numbers import is_number
from zoo.data.settings import Reading
from zoo.data.spellings import is_date
from zoo.data.table import Cells, Table, as_text, text_cells
from zoo.files import limits

_DATE_FORMAT = re.compile(r"%-?(?:t([cCdwmqhyb])|d)")
_NO_ANSWER = re.compile(
    r"\W*(missing|refus\w+|unknown|do(n'?t| not) know|dk|n/a|n\.a\.|niu|no (answer|response)|"
    r"not (applicable|available|ascertained|in universe|known|reported|stated))\b",
    re.IGNORECASE,
)
_DAY_MILLISECONDS = 86_400_000


def read_table(path: Path, settings: Reading, notes: list[str]) -> Table:
    frame, formats, labels = _read(path)
    whole_weeks, labelled = False, {}
    for name, written in formats.items():
        if (found := _DATE_FORMAT.match(written)) and frame[name].dtype.kind in "iuf":
            unit = found[1] or "d"
            whole_weeks |= unit == "w" and frame[name].nunique() == frame[name].max() - frame[name].min() + 1
            frame[name] = _dates(frame[name], unit, path)
        elif labels.get(name):
            frame[name], labelled[name] = _labelled(frame[name], labels[name], notes)
    table = typed.from_frame(frame, str(path), settings, notes)
    names = ["", *frame.columns]
    columns = [replace(column, labels=labelled.get(names[column.number or 0])) for column in table.columns]
    return replace(table, columns=columns, program="Stata", skips_weeks=whole_weeks)


def _read(path: Path) -> tuple[pd.DataFrame, dict[str, str], dict[str, Mapping[int, str]]]:
    """The numbers as they are stored, and each column's display format and value labels."""
    try:
        with warnings.catch_warnings(), pd.read_stata(path, iterator=True) as reader:
            warnings.simplefilter("ignore")
            width = len(reader.variable_labels())
            # pandas has no public way to the size, the formats, or which labels belong to a column.
            limits.check_shape(reader._nobs, width, path)
            frame = reader.read(convert_dates=False, convert_categoricals=False)
            known = reader.value_labels()
            labels = {name: known.get(own, {}) for name, own in zip(frame, reader._lbllist, strict=True)}
            return frame, dict(zip(frame, reader._fmtlist, strict=True)), labels
    except InputError:
        raise
    except (ValueError, KeyError, IndexError, OSError, StopIteration, struct.error) as error:
        raise InputError(f"{path} cannot be read as a Stata file ({error}).") from None


def _dates(numbers: pd.Series, unit: str, path: Path) -> pd.api.extensions.ExtensionArray:
    codes, counts = pd.factorize(numbers.astype(float))
    if not len(counts):
        return numbers.array
    if unit == "b":  # Counted in a calendar that the file does not hold.
        return pd.Categorical.from_codes(codes, [f"business day {count:g}" for count in counts])
    if unit in "cC":
        counts, unit = counts // _DAY_MILLISECONDS, "d"
    periods = stata_periods(counts.to_numpy(), unit, f"{path}, column {numbers.name!r}")
    if unit == "w":
        return periods.array.take(codes, allow_fill=True)
    texts = periods.strftime("%Ym%m") if periods.freqstr == "M" else periods.astype(str)
    return pd.Categorical(texts).take(codes, allow_fill=True)


def _labelled(
    numbers: pd.Series, labels: Mapping[int, str], notes: list[str]
) -> tuple[pd.Series | pd.Categorical, Cells | None]:
    """The column's values, and its labels if every value has one."""
    codes, values = pd.factorize(numbers)
    own = {value: labels[value] for value in values if value in labels}
    repeats = Counter(own.values())
    texts = [
        f"{own[value]} ({as_text(value)})" if repeats[own.get(value, "")] > 1 else own.get(value, "")
        for value in values
    ]
    complete = len(own) == len(values)
    if complete and all(is_number(text) or is_date(text) for text in texts):  # as `encode` leaves them
        return pd.Categorical(texts).take(codes, allow_fill=True), None
    unanswered = [value for value, label in own.items() if _NO_ANSWER.match(label)]
    if unanswered:
        shown = listed(f"{as_text(value)} ({own[value]!r})" for value in unanswered)
        notes.append(f"In column {numbers.name!r}, these labelled values were read as missing: {shown}.")
    cells = text_cells([*texts, ""]).take(np.where(codes < 0, len(texts), codes)) if complete else None
    return numbers.mask(numbers.isin(unanswered)), cells
