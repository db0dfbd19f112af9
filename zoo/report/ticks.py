"""Ticks that suit their panel: dates that do not collide, and log scales without mathtext."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_INCHES_A_DATE = 0.7
_YEAR_STEPS = [1, 2, 5, 10, 20, 25, 50, 100, 200, 500, 1000, 2000]


class PlainLogFormatter(ticker.LogFormatter):
    """Labels such as 0.01, 500 and 2×10⁻⁶. Matplotlib's own are mathtext, which our figures switch off."""

    def __call__(self, x: float, pos: Any = None) -> str:
        if x == 0:
            return "0"
        if not super().__call__(x, pos):  # a minor tick that has no room for a label
            return ""
        if 1e-3 <= abs(x) < 1e5:
            return self.fix_minus(f"{x:,.6g}")
        digits, exponent = f"{x:.2e}".split("e")
        factor = {1.0: "", -1.0: "-"}.get(float(digits), f"{float(digits):g}×")
        return self.fix_minus(factor) + "10" + str(int(exponent)).translate(_SUPERSCRIPTS)


def tidy_ticks(figure: Figure) -> None:
    """Replace matplotlib's defaults on date and log axes. Ticks that a caller has chosen stay."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            _plain_logs(axis)
        if axes.xaxis.isDefault_majloc and isinstance(axes.xaxis.get_major_locator(), dates.AutoDateLocator):
            _spaced_dates(axes.xaxis, axes.get_position().width * figure.get_figwidth())


def _plain_logs(axis: Axis) -> None:
    if isinstance(axis.get_major_formatter(), ticker.LogFormatterMathtext):
        axis.set_major_formatter(PlainLogFormatter())
    if isinstance(axis.get_minor_formatter(), ticker.LogFormatterMathtext):
        axis.set_minor_formatter(PlainLogFormatter())


def _spaced_dates(axis: Axis, inches: float) -> None:
    locator = dates.AutoDateLocator(minticks=2, maxticks=int(np.clip(inches / _INCHES_A_DATE + 2, 4, 12)))
    locator.intervald[dates.YEARLY] = _YEAR_STEPS
    locator.intervald[dates.MONTHLY] = [1, 3, 6, 12]
    axis.set_major_locator(locator)
    if axis.isDefault_majfmt:
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
