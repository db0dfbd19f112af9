"""Recursive refits: the model fitted again and again, to what was known at each origin."""

from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from zoo.base.errors import InputError
from zoo.contract import Problem
from zoo.contract.settings import Settings
from zoo.data import parse_date
from zoo.forecasting.timeline import fitted_dates
from zoo.runs.case import Case, Date
from zoo.runs.fit import Fit
from zoo.runs.running import run_in_memory


def refit_origins(
    first: Date, every: int, earliest: pd.Period, latest: pd.Period, advice: str
) -> pd.PeriodIndex:
    """Every `every`-th date from `first` to `latest`. Each is the last date that its fit sees."""
    origin = parse_date(first, earliest.freqstr, edge="last")
    if not earliest <= origin <= latest:
        raise InputError(f"The first origin, {origin}, must lie from {earliest} to {latest}. {advice}")
    return pd.period_range(origin, latest, name="origin")[::every]


class Refits:
    """Every origin's sample is prepared at once, so that any refusal comes before any sampling."""

    def __init__(self, case: Case, origins: pd.PeriodIndex, advice: str) -> None:
        self.known = {origin: _known_at(case, origin, advice) for origin in origins}
        self.ends = {origin: fitted_dates(one.problem)[-1] for origin, one in self.known.items()}
        """Each sample's last date, which a regressor's leads or missing values put before its origin."""

    def fits(
        self, settings_at: Callable[[pd.Period], Settings], skip: Container[str] = ()
    ) -> Iterator[tuple[pd.Period, Fit]]:
        """One fit at a time. Where the model can pad its sample, all are as long as the last."""
        longest = max(self.ends.values())
        for origin, known in self.known.items():
            if str(origin) not in skip:
                yield origin, run_in_memory(_lengthened(known, longest), settings_at(origin), is_refit=True)

    def unpadded(self, origin: pd.Period, fit: Fit) -> Fit:
        """A refit cut back to its own sample, which is what a model's analysis expects."""
        known, posterior = self.known[origin], fit.posterior
        if not isinstance(fit.case, _Padded):
            return fit
        spans = {dim: slice(len(labels)) for dim, labels in known.problem.coords.items()}
        summary, kept = fit.summary(), []
        for name in summary["variable"].unique():
            inside = np.zeros(posterior[name].shape[2:], bool)
            inside[tuple(spans.get(dim, slice(None)) for dim in posterior[name].dims[2:])] = True
            kept.append(inside.ravel())
        tree = fit.tree.isel(spans, missing_dims="ignore")
        return Fit(fit.record, tree, summary[np.concatenate(kept)], fit.state, lambda: known)


@dataclass(frozen=True)
class _Padded(Case):
    """A case whose problem runs on, unobserved, past its data."""

    padded: Problem | None = None

    @property
    def problem(self) -> Problem:
        assert self.padded is not None
        return self.padded


def _known_at(case: Case, origin: pd.Period, advice: str) -> Case:
    """The case as it stood at `origin`. A row that covers a longer period counts once that period is over."""
    tables = {name: table[table.index.end_time <= origin.end_time] for name, table in case.tables.items()}
    model = case.model
    if excluded := getattr(model, "exclude", None):  # a model refuses to exclude a date that it lacks
        model = model.updated(
            {"exclude": [date for date in excluded if parse_date(date, origin.freqstr) <= origin]}
        )
    cut = replace(case, model=model, tables=tables, origin=None)
    try:
        for name in (name for name, table in tables.items() if table.empty):
            raise InputError(f"Table {name!r} has no rows yet.")
        _ = cut.problem
    except InputError as error:
        raise InputError(f"The data through {origin} cannot be fitted. {error} {advice}") from None
    return cut


def _lengthened(case: Case, last: pd.Period) -> Case:
    pad = case.model.forecaster(case.problem).pad
    if pad is None:
        return case
    padded = pad(last.ordinal - fitted_dates(case.problem)[-1].ordinal)
    return _Padded(case.model, case.tables, case.about, case.simulated, padded=padded)
