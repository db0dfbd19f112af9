"""Recession dates, and their shading on a chart."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Literal

import pandas as pd
from pydantic import AfterValidator

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# US business cycle peaks and troughs, from the National Bureau of Economic Research.
NBER = (
    ("1929-08", "1933-03"),
    ("1937-05", "1938-06"),
    ("1945-02", "1945-10"),
    ("1948-11", "1949-10"),
    ("1953-07", "1954-05"),
    ("1957-08", "1958-04"),
    ("1960-04", "1961-02"),
    ("1969-12", "1970-11"),
    ("1973-11", "1975-03"),
    ("1980-01", "1980-07"),
    ("1981-07", "1982-11"),
    ("1990-07", "1991-03"),
    ("2001-03", "2001-11"),
    ("2007-12", "2009-06"),
    ("2020-02", "2020-04"),
)

_Choice = Literal["nber", "none"] | Sequence[tuple[str, str]]


def spans(recessions: _Choice) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """From the first moment of each peak to the last of its trough."""
    pairs = {"nber": NBER, "none": ()}[recessions] if isinstance(recessions, str) else recessions
    found = []
    for peak, trough in pairs:
        try:
            start, end = pd.Period(peak).start_time, pd.Period(trough).end_time
        except (ValueError, AttributeError):
            raise ValueError(f"cannot read [{peak!r}, {trough!r}] as dates such as 2008Q1.") from None
        if end < start:
            raise ValueError(f"the recession from {peak} to {trough} ends before it starts.")
        found.append((start, end))
    return found


def _checked(recessions: _Choice) -> _Choice:
    spans(recessions)
    return recessions


Recessions = Annotated[Literal["nber", "none"] | tuple[tuple[str, str], ...], AfterValidator(_checked)]
"""The type of a `recessions` option: "nber", "none", or pairs such as [["2008Q1", "2009Q2"]]."""


def shade_recessions(axes: Axes, dates: pd.PeriodIndex, recessions: _Choice = "nber") -> None:
    """Shade the recessions within `dates`, on an axis that plots timestamps.

    Args:
        axes: The panel.
        dates: The dates that it shows.
        recessions: "nber", "none", or pairs of a peak and a trough, such as `[("2008Q1", "2009Q2")]`.

    Example:
        >>> import pandas as pd
        >>> from zoo.report import plots, recessions
        >>> figure, (axes,) = plots.panels()
        >>> recessions.shade_recessions(axes, pd.period_range("2000Q1", "2019Q4", freq="Q"))
    """
    from matplotlib.dates import date2num
    from matplotlib.patches import Rectangle

    look: dict = {"color": "0.88", "linewidth": 0, "zorder": 0, "transform": axes.get_xaxis_transform()}
    for start, end in map(date2num, _within(dates, recessions)):
        axes.add_artist(Rectangle((start, 0), end - start, 1, **look))  # `axvspan` would rescale each time


def _within(dates: pd.Index, recessions: _Choice) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    if not isinstance(dates, pd.PeriodIndex):
        return []
    first, last = dates[0].start_time, dates[-1].start_time
    return [
        (max(start, first), min(end, last))
        for start, end in spans(recessions)
        if end >= first and start <= last
    ]


def shading_note(recessions: _Choice, dates: pd.Index | None = None) -> str:
    """A sentence for the end of a caption, with a space before it; nothing if nothing is shaded within `dates`."""
    if not (spans(recessions) if dates is None else _within(dates, recessions)):
        return ""
    which = "US recessions, as the NBER dates them" if recessions == "nber" else "recessions"
    return f" Grey marks {which}."
