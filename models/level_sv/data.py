"""The paper's excess returns, and US growth as the example."""

import numpy as np

from zoo.contract import Dataset
from zoo.data import read_table
from zoo.data.catalogue import fetch
from zoo.data.us_macro import CREDIT, us_macro


def paper() -> Dataset:
    table = read_table(
        fetch("rapach_tan_Data.txt"), names=["EXR", "RFR", "CGR", "IGR", "WGR"], first_date="1973Q1"
    )
    about = (
        "Rapach and Tan's US data, 1973Q1-2018Q4, from their toolbox. EXR is the log excess equity return."
    )
    return Dataset({"data": table}, about, options={"target": "EXR", "priors": {"preset": "paper"}})


def example() -> Dataset:
    names = {"realgdp": "gdp_growth", "realcons": "consumption_growth", "realinv": "investment_growth"}
    growth = 100 * np.log(us_macro()[list(names)]).diff().dropna().rename(columns=names)
    about = f"US real growth in percent a quarter, 1959Q2-2009Q3, from {CREDIT}."
    return Dataset({"data": growth}, about, options={"target": "gdp_growth"})
