"""The equations are in percent a quarter. Data in other units would fit them too, with wrong parameters."""

from typing import NamedTuple

import pandas as pd

from zoo.base.errors import InputError


class _Range(NamedTuple):
    least_sd: float
    most_median: float
    """Of the absolute values. A median passes over 2020."""


# A twentieth of the sd in the paper's US data, and three times their median: fractions are a hundredth, and
# annual rates four times as much.
_RANGES = {
    "EXR": _Range(0.4, 15.0),
    "RFR": _Range(0.03, 1.5),
    "CGR": _Range(0.025, 1.6),
    "IGR": _Range(0.15, 5.0),
    "WGR": _Range(0.04, 1.6),
}
_FEWEST_VALUES = 4


def require_percent_a_quarter(data: pd.DataFrame) -> None:
    faults = [] if data.index.freqstr.startswith("Q") else ["The data are not quarterly."]
    for name, (least_sd, most_median) in _RANGES.items():
        values = data[name].dropna()
        if len(values) < _FEWEST_VALUES:
            continue
        if (median := values.abs().median()) > most_median:
            faults.append(
                f"The series {name!r} is typically {median:.3g} in size, and over {most_median:g} is implausible. "
                "Is it an annual rate (divide by 4), or a level?"
            )
        elif (sd := values.std()) < least_sd:
            faults.append(
                f"The series {name!r} has an sd of {sd:.2g}, and under {least_sd:g} is implausible. "
                "Is it a fraction (multiply by 100)?"
            )
    if faults:
        advice = (
            "The equations and the priors of r_Q, gamma_Q and sigma_pct are in percent a quarter, so other units "
            "give wrong estimates. If the units are right, go on with --set check_scale=false."
        )
        raise InputError("\n".join([*faults, advice]))
