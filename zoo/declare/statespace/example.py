"""The [example] table: real data that need no file."""

from typing import Literal

import pandas as pd

from zoo.base.options import Options
from zoo.contract import Dataset
from zoo.data import load_source, us_macro


class Example(Options):
    """The data behind `--data example`, which is the default."""

    dataset: Literal["macrodata", "nile"]
    """One that statsmodels ships: US quarterly series from 1959Q1 to 2009Q3, or the Nile's yearly flow."""
    series: dict[str, str] = {}
    """Formulas for new series, as under [data]."""
    start: str | None = None
    end: str | None = None

    def load(self) -> Dataset:
        if self.dataset == "macrodata":
            table, about = us_macro.us_macro(), f"US quarterly data from {us_macro.CREDIT}."
        else:
            from statsmodels.datasets import nile

            flow = nile.load_pandas().data
            years = pd.period_range(str(int(flow["year"][0])), periods=len(flow), freq="Y", name="date")
            table = flow[["volume"]].set_axis(years)
            about = "The Nile's yearly flow at Ashwan, from statsmodels' nile (public domain)."
        table = load_source({"file": table, "series": self.series})
        return Dataset({"data": table}, about, start=self.start, end=self.end)
