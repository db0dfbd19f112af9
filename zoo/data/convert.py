"""Change a table's frequency."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.data.periods import FREQUENCY_WORDS, frequency_code, frequency_word, is_finer, whole_span

Rule = Literal["mean", "sum", "last"]

_SLACK_DAYS = {"D": 4, "W": 6}
"""Daily and weekly series may stop this short of a period's edge and still cover it."""


def converted(
    frame: pd.DataFrame, frequency: str, rules: Mapping[str, Rule], notes: list[str]
) -> pd.DataFrame:
    """Numeric series at another frequency. A period that its data do not cover is missing."""
    change = f"{frequency_word(frame.index)} to {FREQUENCY_WORDS[frequency]}"
    if is_finer(frequency, frequency_code(frame.index)):
        if frequency in "WD":
            raise InputError(f"Data cannot be converted from {change}.")
        notes.append(f"Converted from {change}: each value stands in its last period, with none in between.")
        spread = frame.set_axis(frame.index.asfreq(frequency, "end"))
        return spread.reindex(whole_span(spread.index))
    periods = frame.index.asfreq(frequency, "end")
    span = whole_span(periods)
    columns, dropped = {}, np.zeros(len(span), bool)
    for name, series in frame.items():
        groups = series.groupby(periods)
        counts = groups.count().reindex(span, fill_value=0).to_numpy()
        covered = (counts > 0) & _covered(series, span, counts, rules[name])
        columns[name] = groups.agg(rules[name]).reindex(span).where(covered)
        dropped |= (counts > 0) & ~covered
    notes.append(f"Converted from {change} by {' or '.join(sorted(set(rules.values())))}.")
    if dropped.any():
        notes.append(
            f"A series is missing in periods that it covers only in part: {listed(span[dropped], 6)}."
        )
    result = pd.DataFrame(columns, span)
    return result.loc[result.first_valid_index() : result.last_valid_index()]


def _covered(series: pd.Series, span: pd.PeriodIndex, counts: np.ndarray, rule: Rule) -> np.ndarray:
    observed, own = series.dropna().index, frequency_code(series.index)
    if not len(observed):
        return counts > 0
    if own in _SLACK_DAYS:
        days = observed.asfreq("D", "end").asi8
        to_end = span.asfreq("D", "end").asi8 <= days[-1] + _SLACK_DAYS[own]
        from_start = span.asfreq("D", "start").asi8 >= days[0] - _SLACK_DAYS[own]
        return to_end if rule == "last" else to_end & from_start
    first, last = span.asfreq(observed.freq, "start"), span.asfreq(observed.freq, "end")
    return last.isin(observed) if rule == "last" else counts == last.asi8 - first.asi8 + 1
