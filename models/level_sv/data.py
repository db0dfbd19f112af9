"""From a table to the standardised series; the paper's excess returns, and US growth as the example."""

import numpy as np
import pandas as pd

from zoo.base.errors import InputError, counted, listed
from zoo.contract import Arrays, Dataset, Problem
from zoo.data import columns, read_table
from zoo.data.catalogue import fetch
from zoo.data.us_macro import CREDIT, us_macro
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.models.level_sv.program import LevelSvDesign

_FEWEST_VALUES = 8


def prepare(target: str | None, table: pd.DataFrame) -> Problem:
    if target is None and table.shape[1] != 1:
        raise InputError(f"Name the column to model with --set target=NAME: one of {listed(table.columns)}.")
    used = columns.common_span(columns.numeric(table, [target or table.columns[0]]))
    columns.require_varying(used)
    series = used.iloc[:, 0]
    if (count := series.count()) < _FEWEST_VALUES:
        raise InputError(f"Column {series.name!r} has {count} values, and {_FEWEST_VALUES} are needed.")
    design = LevelSvDesign(series.notna().to_numpy(), series.mean(), series.std())
    standard = ((series - design.centre) / design.unit).fillna(0.0).to_numpy()
    notes = columns.span_note(table, used)
    if missing := len(series) - count:
        notes.append(f"The likelihood leaves out {counted(missing, 'missing value')}.")
    dims = {"volatility": ["date"], OBSERVATIONS: ["date"]}
    return Problem(Arrays(design, {OBSERVATIONS: standard}), {"date": used.index}, dims, notes, context=used)


def paper() -> Dataset:
    names = ["EXR", "RFR", "CGR", "IGR", "WGR"]
    table = read_table(fetch("rapach_tan_Data.txt"), names=names, first_date="1973Q1")
    about = (
        "Rapach and Tan's US data, 1973Q1-2018Q4, from their toolbox. EXR is the log excess equity return."
    )
    return Dataset({"data": table}, about, options={"target": "EXR", "priors": {"preset": "paper"}})


def example() -> Dataset:
    names = {"realgdp": "gdp_growth", "realcons": "consumption_growth", "realinv": "investment_growth"}
    growth = 100 * np.log(us_macro()[list(names)]).diff().dropna().rename(columns=names)
    about = f"US real growth in percent a quarter, 1959Q2-2009Q3, from {CREDIT}."
    return Dataset({"data": growth}, about, options={"target": "gdp_growth"})
