"""Under the default priors, a change of units or origin changes the results only by that change."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal, stats

import zoo
from zoo.models.predictive_regression import PredictiveRegression
from zoo.models.predictive_regression.analysis import exact_means
from zoo.program import log_densities
from zoo.runs.case import open_case

FACTORS = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.integers(-9, 9))
ORIGINS = st.floats(-1e5, 1e5)
MODEL = PredictiveRegression(predictor="bill_rate", recessions="nber")


def simulated(error_ar=0.4, rows=202):
    predictor, noise = np.random.default_rng(0).normal(size=(2, rows + 1))
    target = 1 + 0.5 * np.roll(predictor, 1) + signal.lfilter([1], [1, -error_ar], noise)
    dates = pd.period_range("1960Q1", periods=rows + 1, freq="Q")
    return pd.DataFrame({"growth": target, "bill_rate": predictor}, dates)


def exact(table):
    return pd.Series(exact_means(open_case(MODEL, table).problem.arrays))


def in_units(table, factors, origins):
    return (table + np.array(origins)) * np.array(factors)


def followed(means, factors, origins):
    """What the means become under `in_units`."""
    intercept = factors[0] * (means["intercept"] + origins[0] - means["slope"] * origins[1])
    slope, variance = means["slope"] * factors[0] / factors[1], means["noise_variance"] * factors[0] ** 2
    return [intercept, slope, means["error_ar"], variance]


@settings(max_examples=25)
@given(st.tuples(FACTORS, FACTORS), st.tuples(ORIGINS, ORIGINS), st.sampled_from([0.4, 1.0]))
def test_the_posterior_follows_units_and_origins(factors, origins, error_ar):
    before, after = exact(simulated(error_ar)), exact(in_units(simulated(error_ar), factors, origins))
    assert_allclose(after, [*followed(before, factors, origins), before["prior's share of it"]], rtol=1e-6)


def test_the_default_priors_leave_the_estimates_to_the_data():
    from statsmodels.api import GLSAR

    table = simulated().add([100, 0]) * [1, 0.001]
    regressors = np.column_stack([np.ones(len(table) - 1), table["bill_rate"][:-1]])
    feasible = GLSAR(table["growth"][1:].to_numpy(), regressors, rho=1).iterative_fit(20)
    assert (np.abs(exact(table)[:2] - feasible.params) < 0.1 * feasible.bse).all()


def test_the_priors_that_a_user_sets_are_in_the_datas_units():
    priors = {
        "variance": 2,
        "noise_variance": 0.5,
        "intercept_mean": 3,
        "slope_mean": 4,
        "error_ar_mean": 0.1,
    }
    case = open_case(MODEL.updated({"priors": priors}), simulated() * [100, 0.1] + 9)
    sites = {"coefficients": np.ones(2), "noise_variance": 0.3, "error_ar": 0.2}
    found = jax.jit(partial(log_densities, case.model.program))(case.problem.arrays, sites)
    sd = np.sqrt(0.3 * 2 / 0.5)
    assert found["coefficients"] == pytest.approx(stats.norm([3, 4], sd).logpdf(1).sum())
    assert found["error_ar"] == pytest.approx(stats.norm(0.1, sd).logpdf(0.2))


def test_runs_from_before_the_presets_keep_the_papers_priors():
    model = PredictiveRegression(**PredictiveRegression.migrated({"predictor": "bill_rate"}))
    design = open_case(model, simulated()).problem.arrays.design
    assert design.basis is None
    assert_allclose(np.hstack([*design.prior, design.ar_precision]), [0, 0, 0.1, 0.1, 2.01, 0.201, 0.1])


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["fast", "gibbs", "nuts"])
def test_the_samplers_find_the_posterior_in_other_units(sampler):
    factors, origins = (1e-7, -1e8), (1e4, -300)
    fit = zoo.fit(MODEL, in_units(simulated(), factors, origins), sampler=sampler)
    rows = fit.summary()
    assert (fit.converged, fit.warnings) == (True, [])
    assert (
        np.abs(rows["mean"] - followed(exact(simulated()), factors, origins)) < 4 * rows["mcse_mean"]
    ).all()
