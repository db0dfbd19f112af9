"""What was understood of a table, for `zoo data show`."""

from typing import Any

import numpy as np
import pandas as pd

from zoo.data.periods import frequency_code, frequency_word, span_text, whole_span


def describe(frame: pd.DataFrame) -> dict[str, Any]:
    """A table's frequency, span, series and gaps, as plain values that JSON can hold."""
    attrs, dates = frame.attrs, frame.index
    codes, seen = pd.factorize(dates)
    calendar = seen if frequency_code(dates) == "D" else whole_span(seen)
    positions = calendar.get_indexer(seen)[codes]
    series = []
    for name, column in pd.DataFrame(frame, copy=False).items():  # bare, since each column would copy `attrs`
        if name in attrs.get("faults", {}):
            examples, fault = list(column.dropna().unique()[:5]), attrs["faults"][name]
            entry = {"kind": "text", "values": int(column.count()), "examples": examples, "fault": fault}
        else:
            entry = _numbers(column.to_numpy(), positions, calendar)
        if name in attrs.get("transform_codes", {}):
            entry["transform_code"] = attrs["transform_codes"][name]
        series.append({"name": name, **entry})
    return {
        "frequency": frequency_word(dates),
        "first": str(dates[0]),
        "last": str(dates[-1]),
        "rows": len(frame),
        "dates": len(seen),
        "gaps": _runs(calendar, ~calendar.isin(seen)),
        "series": series,
        "notes": list(attrs.get("notes", ())),
    }


def _runs(dates: pd.PeriodIndex, chosen: np.ndarray) -> list[str]:
    """Each unbroken run of chosen dates, in words."""
    edges = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
    return [span_text(dates[start], dates[stop - 1]) for start, stop in edges.reshape(-1, 2)]


def _numbers(values: np.ndarray, positions: np.ndarray, calendar: pd.PeriodIndex) -> dict[str, Any]:
    present = ~np.isnan(values)
    if not present.any():
        ends = dict.fromkeys(["first", "last", "first_value", "last_value", "min", "max"])
        return {"kind": "numbers", "values": 0, **ends, "gaps": []}
    values, positions = values[present], positions[present]
    absent = np.zeros(len(calendar), bool)
    absent[positions[0] : positions[-1]] = True
    absent[positions] = False
    return {
        "kind": "numbers",
        "values": len(values),
        "first": str(calendar[positions[0]]),
        "last": str(calendar[positions[-1]]),
        "first_value": float(values[0]),
        "last_value": float(values[-1]),
        "min": float(values.min()),
        "max": float(values.max()),
        "gaps": _runs(calendar, absent),
    }
