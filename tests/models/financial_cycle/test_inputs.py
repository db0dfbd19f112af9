"""Data, priors, indicators and refusals: all that needs no sampling."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

from support import reference
from zoo.base.errors import InputError
from zoo.models.financial_cycle import (
    FinancialCycle,
    auroc,
    basel_gap,
    data,
    hp_gap,
    real_time,
    warning_labels,
)
from zoo.runs.case import open_case

TABLE = data.simulate_dgp(2, 0, 80)


def tidy(country):
    frame = pd.read_csv(
        reference("papers", "financial-cycle", "data", f"{country}_financial_cycle.csv"), index_col=0
    )
    return frame.set_axis(pd.PeriodIndex(frame.index, freq="Q"))


def with_values(name, rows, value):
    table = TABLE.copy()
    table.iloc[rows, table.columns.get_loc(name)] = value
    return table


def test_the_builder_gives_the_us_table(paper_data):
    built = data.us_table()
    np.testing.assert_allclose(built, tidy("us")[built.columns], atol=1e-6)


def test_the_us_priors_match_an_independent_calibration(paper_data):
    problem = open_case(FinancialCycle(), "paper").problem
    prior = problem.arrays.design.prior
    assert problem.arrays.observed["series"].shape == (183, 4)
    np.testing.assert_allclose(prior.residual_sd, [0.4501, 1.6550, 0.2073, 0.4749], atol=5e-5)
    np.testing.assert_allclose(
        prior.log_variance_mean, [-5.0091, 0.4511, -3.4095, -2.8606, -1.1577], atol=5e-5
    )
    np.testing.assert_allclose(prior.cycle_mean, [0.0107, 0.2964], atol=5e-5)
    free = prior.contemporaneous_mean[np.tril_indices(4, -1)]
    np.testing.assert_allclose(free, [1.8300, -0.8351, 0.0128, -0.1939, -0.0403, 0.0695], atol=5e-5)


def test_a_tight_sum_prior_makes_the_lags_add_up_to_one():
    prior = (
        FinancialCycle(lags=3, priors={"sum_looseness": 1e-4}).prepare({"data": TABLE}).arrays.design.prior
    )
    np.testing.assert_allclose(prior.coefficient_mean[:-1].reshape(3, 4, 4).sum(axis=0), np.eye(4), atol=1e-6)
    assert prior.covariance_degrees == 8


@pytest.mark.parametrize("country", ["us", "uk"])
def test_the_basel_gap_is_the_published_one(country):
    table = tidy(country)
    np.testing.assert_allclose(basel_gap(table["credit_gdp"]), table["bis_gap"], atol=1e-3)


def test_the_hp_gap_matches_statsmodels():
    np.testing.assert_allclose(hp_gap(TABLE["credit_gdp"]), hpfilter(TABLE["credit_gdp"], 1600)[0], atol=1e-8)
    with pytest.raises(InputError, match="1967Q3 is missing"):
        hp_gap(with_values("credit_gdp", 10, np.nan)["credit_gdp"])


def test_labels_and_auroc():
    gap = tidy("us")["bis_gap"].loc["1973Q1":"2019Q1"]
    labels = warning_labels(gap.index, FinancialCycle(crises=data.US_CRISES).crisis_quarters)
    assert list(labels.loc["1984Q4":"1989Q1"].fillna(9)) == [0] + [1] * 8 + [9] * 8 + [0]
    assert auroc(gap, labels) == pytest.approx(0.93, abs=0.005)
    assert auroc(pd.Series([1, 2, 2, 3]), pd.Series([0, 0, 1, 1])) == 0.875
    assert np.isnan(auroc(gap, 0 * labels))


def test_a_ragged_edge_is_kept_and_training_rows_can_be_dropped():
    problem = FinancialCycle(keep_training=False).prepare(
        {"data": with_values("credit_gdp", slice(-6, None), np.nan)}
    )
    assert list(problem.coords["date"][[0, -1]].astype(str)) == ["1975Q1", "1984Q2"]
    assert problem.coords["cell"] == [
        f"credit_gdp {date}" for date in ("1983Q3", "1983Q4", "1984Q1", "1984Q2")
    ]


@pytest.mark.parametrize(
    ("options", "table", "message"),
    [
        ({"target": "credit"}, TABLE, "Unknown column 'credit'"),
        ({"auxiliaries": "credit_gdp"}, TABLE, "used twice"),
        ({"auxiliaries": "cycle"}, TABLE.assign(cycle=1.0), "names a result"),
        ({}, TABLE.iloc[:30], "in 30 quarters"),
        ({"lags": 8}, TABLE, "training >= 47"),
        ({}, with_values("ebp", 5, np.nan), "'ebp' has a gap at 1966Q2"),
        ({}, with_values("ebp", slice(40), 1.0), "'ebp' is constant"),
        ({}, TABLE.assign(ebp=2 * TABLE["unemployment"]), "exact linear function"),
        ({}, TABLE.assign(ebp=TABLE["unemployment"].shift()), "exact function"),
        ({}, TABLE.assign(credit_gdp=np.arange(80.0)), "straight line"),
        ({}, TABLE.set_axis(pd.period_range("2000-01", periods=80, freq="M")), "quarterly"),
        ({"crises": [["2008Q1", "2007Q1"]]}, TABLE, "ends before it starts"),
        ({"crises": [["soon", "later"]]}, TABLE, "soon"),
        ({"real_time": {"first": "1966Q1"}}, TABLE, "must lie from 1974Q4"),
        ({"basel_column": "gap"}, TABLE, "Unknown column 'gap'"),
    ],
)
def test_bad_input_is_named_before_sampling(options, table, message):
    with pytest.raises(InputError, match=message):
        FinancialCycle(**options).prepare({"data": table})


def test_origins_do_not_depend_on_the_end_of_the_sample():
    model = FinancialCycle(real_time={"every": 10})
    assert list(real_time.origins(model, TABLE.index).astype(str)) == ["1976Q4", "1979Q2", "1981Q4", "1984Q2"]
    assert list(real_time.origins(model, TABLE.index[:60]).astype(str)) == ["1976Q4", "1979Q2"]
