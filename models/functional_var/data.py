"""The example, and the paper's data as far as they are public."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from zoo.contract import Dataset
from zoo.data.catalogue import fetch
from zoo.kernels.logspline import Spline, implied_basis_mean
from zoo.models.functional_var import example

PaperData = Literal["quarterly", "monthly", "micro"]

INSTRUMENTS = ["ff4_hf", "sp500_hf"]
MACRO = ["gs1", "logsp500", "us_rgdp", "us_gdpdef", "ebpnew"]
SUPPORT = (0.0, 3.0)
PRE_QE_END = "2008Q3"
# Where the K = 10 knots stand among the stored percentiles 1, 2.5, 5, 10, 15, ..., 95, 97.5.
_KNOT_POSITIONS = [0, 1, 2, 3, 6, 11, 16, 19, 20]


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(fetch(name))


def _quarters(years: pd.Series) -> pd.PeriodIndex:
    """From decimal years, where 1989.25 is the second quarter."""
    return pd.PeriodIndex.from_ordinals((4 * (years - 1970)).round().astype(int), freq="Q", name="date")


def monthly_aggregates() -> pd.DataFrame:
    """Jarociński and Karadi's surprises and aggregates with FRED's unemployment rate, 1990M2 to 2016M12."""
    frame, jobs = _read("jarocinski_karadi_data.csv"), _read("UNRATE.csv")
    months = pd.PeriodIndex.from_fields(year=frame["year"], month=frame["month"], freq="M")
    frame.index = months.rename("date")
    frame["unrate"] = jobs["UNRATE"].set_axis(pd.PeriodIndex(jobs["DATE"], freq="M"))
    return frame.loc["1990-02":"2016-12", [*INSTRUMENTS, *MACRO, "unrate"]]


def quarterly_aggregates() -> pd.DataFrame:
    """The surprises summed and the rest averaged, with the CPS share not employed, 1990Q2 to 2016Q4."""
    monthly, jobs = monthly_aggregates().loc["1990-04":], _read("UNRATE_CPS_FRED.csv")
    quarters = monthly.groupby(monthly.index.asfreq("Q"))
    frame = quarters[INSTRUMENTS].sum().join(quarters[[*MACRO, "unrate"]].mean())
    frame["unrate_cps"] = 100 * jobs["unrate_cps"].set_axis(_quarters(jobs["period"]))
    return frame


def earnings_knots() -> np.ndarray:
    """The K = 10 knots of the full CPS sample."""
    return _read("fVAR10tc_knots_all.csv").to_numpy()[0, _KNOT_POSITIONS]


def earnings_statistics() -> pd.DataFrame:
    """Sufficient statistics of all 1.6 million CPS records, reconstructed from the stored K = 10 fits."""
    count, top_count, _, top_code = _read("K10_fVAR10tc_N_details.csv").to_numpy()[:, :4].T
    stored = _read("K10_fVAR10tc_PhatDensCoef.csv").to_numpy()
    spline = Spline(earnings_knots(), *SUPPORT)
    basis_mean = np.asarray(implied_basis_mean(spline, stored, top_count / count, top_code))
    columns = {f"zbar_{k + 1}": values for k, values in enumerate(basis_mean.T)}
    dates = _quarters(_read("K10_fVAR10tc_DensityPeriod.csv")["x1"])
    return pd.DataFrame({"n": count, "n_top": top_count, "top_code": top_code, **columns}, index=dates)


def earnings_records() -> pd.DataFrame:
    """A sample of 25,705 CPS records, 1989Q1 to 2001Q4: asinh of earnings over 2/3 of GDP per head."""
    frame = _read("earning_sample.csv")
    return frame[["earnings"]].set_axis(_quarters(frame["period"])).sort_index(kind="stable")


def paper_dataset(which: PaperData) -> Dataset:
    options: dict[str, Any] = {"instruments": INSTRUMENTS, "priors": {"preset": "paper"}}
    if which == "monthly":
        about = (
            "Jarociński and Karadi's monthly US surprises and aggregates, with FRED's unemployment rate in "
            "place of the paper's CPS rate."
        )
        return Dataset(
            {"data": monthly_aggregates()}, about, options=options | {"aggregates": [*MACRO, "unrate"]}
        )

    earnings = {"support": SUPPORT, "knots": earnings_knots().tolist(), "zero_share": "unrate_cps"}
    options |= {
        "aggregates": [*MACRO, "unrate_cps"],
        "densities": ["earnings"],
        "density": {"earnings": earnings},
    }
    macro = "Jarociński and Karadi's US surprises and aggregates by quarter"
    if which == "micro":
        earnings["transformed"] = True
        about = f"{macro}, with a sample of CPS earnings records to 2001 from Chang, Chen and Schorfheide's files."
        return Dataset({"data": quarterly_aggregates(), "micro": earnings_records()}, about, options=options)
    about = (
        f"{macro}, with CPS earnings statistics reconstructed from Chang, Chen and Schorfheide's stored density "
        "fits; the paper's own earnings model is monthly, and its micro data are not at hand."
    )
    return Dataset(
        {"data": quarterly_aggregates(), "statistics": earnings_statistics()}, about, options=options
    )


def example_dataset() -> Dataset:
    options = {
        "instruments": example.INSTRUMENTS,
        "aggregates": example.AGGREGATES,
        "densities": ["earnings"],
        "density": {"earnings": {"zero_share": "unemployment"}},
    }
    about = "A simulated economy: 160 quarters of aggregates, and 2,000 records a quarter."
    return Dataset(example.simulate_economy(), about, simulated=True, options=options)
