"""A finished forecast."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.base.errors import unknown
from zoo.contract.content import Page
from zoo.forecasting.mixture import QUANTILES, Mixture
from zoo.runs import folder
from zoo.runs.output import Result

if TYPE_CHECKING:
    from zoo.report.recessions import Recessions


@dataclass(frozen=True, repr=False)
class Forecast(Result):
    """The result of `zoo.forecast`."""

    record_name = folder.FORECAST

    model: str
    dates: pd.PeriodIndex
    """The horizon: the dates after the last that has data."""
    data: pd.DataFrame
    """The observed series."""
    conditions: pd.DataFrame
    """The given future values."""
    laws: Mapping[str, Mixture]
    """Each series and latent path, at every date."""
    paths: Mapping[str, np.ndarray]
    """Equally weighted joint draws (draw, date) over `dates`."""
    facts: Mapping[str, Any] = field(default_factory=dict)
    """How it was made: the draws, the seed, and the data."""
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    recessions: Recessions = "none"
    previous: Forecast | None = None
    """With new data: the forecast from the stored data, under the same conditions."""
    changes: pd.DataFrame | None = None
    """With new data: the stored and the new value of each cell that differs."""
    baseline: Forecast | None = None
    """With conditions: the forecast without them."""

    @property
    def names(self) -> list[str]:
        return list(self.laws)

    def bands(self, name: str, quantiles: Sequence[float] = QUANTILES) -> pd.DataFrame:
        """A path's mean, sd and quantiles over the sample and the horizon. Observed values have no spread."""
        return self._law(name).bands(quantiles)

    def draws(self, name: str) -> pd.DataFrame:
        """Simulated futures, one a row. A row of different names belongs to the same future."""
        self._law(name)
        return pd.DataFrame(self.paths[name], columns=self.dates).rename_axis("draw")

    def dates_of(self, name: str) -> pd.PeriodIndex:
        """The horizon, and before it the dates of the ragged edge that a series lacks."""
        dates = self._law(name).dates
        last = self.data[name].last_valid_index() if name in self.data else self.dates[0] - 1
        return dates[dates > last]

    @cached_property
    def table(self) -> pd.DataFrame:
        """The forecast by series and date. `kind` is "forecast", "nowcast" (the ragged edge) or "given"."""
        parts = {}
        for name, law in self.laws.items():
            dates = self.dates_of(name)
            given = self.conditions.reindex(index=dates, columns=[name])[name].notna()
            kind = np.select([given, dates < self.dates[0]], ["given", "nowcast"], "forecast")
            parts[name] = law.at(dates).bands().assign(kind=kind)
        return pd.concat(parts, names=["series", "date"])

    @cached_property
    def revision(self) -> pd.DataFrame | None:
        """With new data: the mean and sd before and after. Latent paths are revised over the whole sample."""
        if self.previous is None:
            return None
        parts = {}
        for name, law in self.laws.items():
            dates = self.previous.dates_of(name) if name in self.data else law.dates
            old, new = self.previous.laws[name].at(dates).moments(), law.at(dates).moments()
            columns = {"old": old["mean"], "new": new["mean"], "revision": new["mean"] - old["mean"]}
            parts[name] = pd.DataFrame(columns).assign(old_sd=old["sd"], new_sd=new["sd"])
        return pd.concat(parts, names=["series", "date"])

    def record(self) -> dict[str, Any]:
        """What `zoo forecast --json` prints."""
        record = {
            "model": self.model,
            "origin": self.dates[0] - 1,
            "horizon": len(self.dates),
            **self.facts,
            "forecast": _by_series(self.table),
            "conditions": {name: path.dropna().to_dict() for name, path in self.conditions.items()},
        }
        if self.revision is not None and self.changes is not None:
            record["revision"] = _by_series(self.revision)
            record["changes"] = _by_series(self.changes.swaplevel())
        return record | {"notes": self.notes, "warnings": self.warnings}

    def page(self, brief: bool = False) -> Page:
        from zoo.forecasting.forecast_page import forecast_page

        return forecast_page(self, brief)

    def files(self) -> dict[Path, pd.DataFrame]:
        tables = {"forecast.csv": self.table, "revision.csv": self.revision}
        return {Path(name): table.swaplevel() for name, table in tables.items() if table is not None}

    def _law(self, name: str) -> Mixture:
        if name not in self.laws:
            raise unknown("series", name, self.laws)
        return self.laws[name]

    def __repr__(self) -> str:
        return f"<Forecast of {self.model}, {self.dates[0]} to {self.dates[-1]}: {', '.join(self.laws)}>"


def _by_series(table: pd.DataFrame) -> dict[str, dict[str, list]]:
    return {
        str(name): rows.droplevel("series").reset_index().to_dict("list")
        for name, rows in table.groupby("series", sort=False)
    }
