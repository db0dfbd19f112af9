"""The dates at which a recursive study refits its model."""

import pandas as pd

from zoo.data import parse_date
from zoo.errors import InputError
from zoo.runs.case import Date


def refit_origins(
    first: Date, every: int, earliest: pd.Period, latest: pd.Period, advice: str
) -> pd.PeriodIndex:
    """Every `every`-th date from `first` to `latest`. Each is the last date that its fit sees."""
    origin = parse_date(first, earliest.freqstr, edge="last")
    if not earliest <= origin <= latest:
        raise InputError(f"The first origin, {origin}, must lie from {earliest} to {latest}. {advice}")
    return pd.period_range(origin, latest, name="origin")[::every]
