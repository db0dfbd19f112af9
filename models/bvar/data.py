"""From a table to the VAR's arrays, and the data that come with the model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, counted, listed, unknown
from zoo.contract import Arrays, Dataset, Problem
from zoo.data import catalogue, columns, us_macro
from zoo.families.var import identification
from zoo.families.var.hierarchical import HierarchicalPrior, residual_sd
from zoo.families.var.responses import periods_a_year
from zoo.models.bvar.options import BvarOptions, Priors
from zoo.models.bvar.program import VarDesign
from zoo.models.bvar.results import watched_labels

OTHER = "other"
_FEWEST_DATES, _MOST_GAPS, _MOST_REGRESSORS = 8, 1000, 600
_MOST_INFLUENTIAL = 20
SURPRISES = ["ff4_hf", "sp500_hf"]
# The rate surprise in the months in which stocks moved against it, and with it.
_POOR_MANS = {"policy": "pmnegm_ff4sp500", "information": "pmposm_ff4sp500"}
_MONTHLY = ["gs1", "logsp500", "us_rgdp", "us_gdpdef", "ebpnew"]


def example() -> Dataset:
    macro = us_macro.us_macro()
    logs = 100 * np.log(macro[["realgdp", "cpi"]].set_axis(["gdp", "prices"], axis=1))
    table = logs.assign(unemployment=macro["unemp"], rate=macro["tbilrate"])
    about = (
        "Real US data: 100 times the logs of GDP and consumer prices, and the unemployment and Treasury bill rates, "
        f"from {us_macro.CREDIT}."
    )
    return Dataset({"data": table}, about, options={"recessions": "nber"})


def paper() -> Dataset:
    frame = pd.read_csv(catalogue.fetch("jarocinski_karadi_data.csv"))
    frame.index = pd.PeriodIndex.from_fields(year=frame["year"], month=frame["month"], freq="M").rename(
        "date"
    )
    table = frame[[*SURPRISES, *_MONTHLY, *_POOR_MANS.values()]]
    options = {
        "variables": _MONTHLY,
        "volatility": "constant",
        "horizon": 36,
        "priors": {"minnesota": 0.2, "sum_of_coefficients": "off", "single_unit_root": "off"},
        "shocks": {name: {"instrument": column} for name, column in _POOR_MANS.items()},
        "recessions": "nber",
    }
    about = (
        "Jarociński and Karadi's monthly US data: five aggregates, and from 1990 the surprises at FOMC news."
    )
    return Dataset({"data": table}, about, options=options, start="1984-02")


def lags_of(options: BvarOptions, dates: pd.Index) -> int:
    return options.lags or max(2, periods_a_year(dates))


def variables_of(options: BvarOptions, table: pd.DataFrame) -> list[str]:
    others = [
        *options.exogenous,
        *(shock.instrument for shock in options.shocks.values() if shock.instrument),
    ]
    taken = {columns.column_named(table, name) for name in others}
    found = list(options.variables) or [name for name in table.select_dtypes("number") if name not in taken]
    if not found:
        raise InputError(
            "The data have no numeric column to model. Name some with --set variables=NAME,NAME."
        )
    return found


def prepare(options: BvarOptions, table: pd.DataFrame) -> Problem:
    names, lags = variables_of(options, table), lags_of(options, table.index)
    if (count := len(names) * lags) > _MOST_REGRESSORS:
        raise InputError(
            f"{len(names)} variables with {counted(lags, 'lag')} make {count} regressors, and the limit is "
            f"{_MOST_REGRESSORS}. Choose the columns with --set variables=NAME,NAME, or lower lags."
        )
    frame = _sample(columns.numeric(table, [*names, *options.exogenous]), names, lags)
    series, dates = frame[names], frame.index[lags:]
    columns.require_complete(frame.iloc[lags:, len(names) :], "Exogenous columns must be complete.")
    columns.require_varying(frame.iloc[lags:])
    if len(frame.dropna()) > frame.shape[1]:
        columns.require_independent(frame)
    walks = np.ones(len(names), bool)
    for name in options.stationary:
        if not (alike := series.columns.str.casefold() == name.casefold()).any():
            raise unknown("variable", name, names, "stationary")
        walks &= ~alike
    gaps = np.argwhere(series.iloc[lags:].isna().to_numpy())
    if len(gaps) > _MOST_GAPS:
        raise InputError(
            f"The sample has {len(gaps):,} missing values, most of them in {series.isna().sum().idxmax()!r}, and the "
            f"limit is {_MOST_GAPS:,}. Leave that column out, or cut the sample with --start or --end."
        )
    given = frame.iloc[lags:, len(names) :]
    origin = np.r_[np.where(walks, series.iloc[:lags].mean(), series.mean()), given.mean()]
    scale = np.r_[[_scale(series[name], options.has_outliers) for name in names], given.std()]
    standard = ((frame - origin) / scale).to_numpy()
    sums = (origin[: len(names)] if options.priors.preset == "paper" else series.std().to_numpy()) * walks
    prior = HierarchicalPrior.of(
        lags, 1.0 * walks, sums / scale[: len(names)], given.shape[1], options.priors.lag_decay
    )
    parts: Any = (
        origin,
        scale,
        standard[:lags, : len(names)],
        standard[lags:, len(names) :],
        np.ones(len(dates), bool),
        gaps,
        _influential(standard[:, : len(names)], lags),
        prior,
        None if options.volatility == "stochastic" else _degrees(options.priors, len(names)),
        np.array(max(periods_a_year(dates), len(dates) / dates.year.nunique()), float),
        identification.restrictions_of(options.shocks, names, table.loc[dates]) if options.shocks else None,
    )
    arrays = Arrays(VarDesign(*parts), {"series": series.iloc[lags:].to_numpy()})
    coords = _coordinates(options, names, lags, [f"{names[column]} {dates[row]}" for row, column in gaps])
    options.require_known(names, coords["shock"], ())
    notes = [
        f"The model conditions on {frame.index[0]} to {frame.index[lags - 1]}, for its {counted(lags, 'lag')}."
    ]
    if frame.index[0] != table.index[0]:
        notes.append(f"The table begins in {table.index[0]}, but its first complete rows are those.")
    if len(gaps):
        notes.append(f"Missing values are drawn with the parameters: {listed(coords['gap'])}.")
    if not options.shocks:
        notes.append(
            f"No shock is named, so the shocks are recursive, in the order {listed(names, len(names))}."
        )
    return Problem(arrays, {"date": dates, **coords}, _DIMS, notes, context=frame)


def _influential(standard: np.ndarray, lags: int) -> np.ndarray:
    """The dates with the largest changes, their own or their lags', which count as the Minnesota prior lets them."""
    changes = np.nansum(np.diff(standard, axis=0, prepend=standard[:1]) ** 2, axis=1)
    sizes = np.convolve(changes, 1 / np.arange(1.0, lags + 2), "valid")
    return np.argsort(-sizes)[: min(2 * lags + 2, _MOST_INFLUENTIAL)]


def _degrees(priors: Priors, size: int) -> np.ndarray:
    """Those of an inverse Wishart whose mean is its scale. In the paper, the dummy observations add to them."""
    dummies = size * (priors.sum_of_coefficients != "off") + (priors.single_unit_root != "off")
    return 3.0 + np.arange(size) + dummies * (priors.preset == "paper")


def _sample(frame: pd.DataFrame, names: list[str], lags: int) -> pd.DataFrame:
    """From the first `lags` complete rows to the last value of any variable."""
    complete = frame[names].notna().all(axis=1).rolling(lags).sum() == lags
    complete &= frame.iloc[:, len(names) :].notna().all(axis=1).shift(-1, fill_value=False)
    if not complete.any():
        columns.common_span(frame)
        raise InputError(
            f"The model needs {lags} complete rows in a row to start from. Lower lags, or fill the gaps."
        )
    cut = frame.iloc[complete.argmax() - lags + 1 :].loc[: frame[names].last_valid_index()]
    if (left := len(cut) - lags) < _FEWEST_DATES:
        raise InputError(
            f"Too few rows: {counted(lags, 'lag')} leave {left}, and {_FEWEST_DATES} are needed."
        )
    return cut


def _scale(series: pd.Series, trimmed: bool) -> float:
    if (pairs := series.diff().count()) < _FEWEST_DATES:
        raise InputError(
            f"Column {series.name!r} has {pairs} pairs of adjacent values, and needs {_FEWEST_DATES}."
        )
    if not (sd := residual_sd(series.to_numpy(), trimmed)) > 1e-9 * series.std():
        raise InputError(
            f"Column {series.name!r} follows its own past exactly, like a trend or a dummy. "
            "Name it under exogenous, or leave it out."
        )
    return sd


def _coordinates(options: BvarOptions, names: list[str], lags: int, gaps: Sequence[str]) -> dict[str, Any]:
    shocks = list(options.shocks) or names
    others = [f"{OTHER} {number + 1}" for number in range(len(names) - len(shocks))]
    for name in {OTHER, *others} & set(options.shocks):
        raise InputError(f"{name!r} stands for the shocks that have no name. Call yours something else.")
    lagged = [f"{name}(-{lag})" for lag in range(1, lags + 1) for name in names]
    return {
        "variable": names,
        "other_variable": names,
        "regressor": [*lagged, "intercept", *options.exogenous],
        "equation": names if options.volatility == "stochastic" else ["all"],
        "prior": options.priors.estimated,
        "shock": shocks,
        "any_shock": shocks + others,
        "instrumented": [name for name, shock in options.shocks.items() if shock.instrument],
        "horizon": np.arange(options.horizon + 1),
        "gap": gaps,
        "watched": watched_labels(shocks, names, options.horizon),
    }


_BY_EQUATION = (
    "volatility_persistence",
    "volatility_sd",
    "volatility_level",
    "outlier_probability",
    "last_log_variance",
)
_DIMS = {
    "series": ["date", "variable"],
    "tightness": ["prior"],
    "residual_sd": ["variable"],
    "coefficients": ["regressor", "variable"],
    "covariance": ["variable", "other_variable"],
    "impact": ["any_shock", "variable"],
    "responses": ["shock", "variable", "horizon"],
    "watched_responses": ["watched"],
    "missing": ["gap"],
    **{name: ["equation"] for name in _BY_EQUATION},
    **{name: ["date", "equation"] for name in ("log_variance", "outlier_scale")},
    **{name: ["instrumented"] for name in ("instrument_reliability", "instrument_f")},
}
