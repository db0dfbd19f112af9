"""Under the default priors, a change of units or origin changes the results only by that change."""

from functools import partial

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import zoo
from zoo.models.cay import Cay, analysis
from zoo.models.cay.exact import exact_posterior
from zoo.program import log_densities
from zoo.runs.case import open_case
from zoo.runs.request import build_request

FACTORS = st.builds(lambda sign, power: sign * 10.0**power, st.sampled_from([1, -1]), st.integers(-9, 9))
ORIGINS = st.floats(-1e5, 1e5)


def simulated(seed, step_sd=0.3, rows=60):
    random = np.random.default_rng(seed)
    levels = random.normal(0.5, size=(rows, 2)).cumsum(axis=0)
    target = levels @ [0.3, 0.6] + random.normal(0, step_sd, rows).cumsum() + random.normal(size=rows)
    dates = pd.period_range("1960Q1", periods=rows, freq="Q")
    return pd.DataFrame(np.column_stack([target, levels]), dates, ["c", "a", "y"])


def exact(model, data):
    case = open_case(model, data)
    return exact_posterior(model.trend, case.problem.arrays)


@settings(max_examples=20)
@given(st.tuples(*[FACTORS] * 3), st.tuples(*[ORIGINS] * 3), st.sampled_from("YQM"))
def test_the_posterior_follows_units_and_origins_and_ignores_names_and_frequency(factors, origins, frequency):
    table = simulated(0)
    changed = ((table + np.array(origins)) * np.array(factors)).set_axis(["p", "q", "r"], axis=1)
    changed.index = pd.period_range("1960", periods=len(table), freq=frequency)
    before = exact(Cay(lags=1), table)
    after = exact(Cay(target="p", regressors=["q", "r"], lags=1), changed)
    slopes = after.coefficients[:-1] * np.tile(factors[1:], 4) / factors[0]
    intercept = after.coefficients[-1] / factors[0] - origins[0] + slopes[:2] @ origins[1:]
    assert 0.05 < before.inclusion_probability < 0.95
    assert_allclose([*slopes, intercept], before.coefficients, atol=1e-6)
    assert_allclose(
        [after.noise_variance / factors[0] ** 2, after.trend_sd / abs(factors[0]), after.log_bayes_factor],
        [before.noise_variance, before.trend_sd, before.log_bayes_factor],
        rtol=1e-6,
    )


def test_the_reports_tables_follow_the_units():
    def tables(table):
        problem = open_case(Cay(lags=1), table).problem
        return analysis.quadrature(Cay(lags=1), problem).tables[0].frame, analysis._unit_roots(table)[0].frame

    priors, roots = tables(simulated(0))
    new_priors, new_roots = tables((simulated(0) + 99) * [1e3, 1e15, 1e-9])
    assert_allclose(new_priors / [1, 1, 1e-12, 1e12, 1e6, 1], priors, rtol=1e-6)
    assert_allclose(new_roots, roots, rtol=1e-6)


def test_the_quadrature_is_that_of_the_documented_prior():
    """Against dense algebra in the data's units, at one ratio."""
    case = open_case(Cay(lags=1, priors={"means": {"y": 0.5}}), simulated(1))
    regressors, target = (
        np.array(case.problem.arrays.design.regressors),
        case.problem.arrays.observed["target"],
    )
    target, rows, found = np.array(target), len(target), exact(case.model, case.tables["data"])
    changes, steps = np.diff(regressors[:, :-1], axis=0), np.diff(target)
    guess = np.linalg.lstsq(changes, steps)[1][0] / (rows - 9) / 2
    lead_lag = np.sqrt((steps @ steps) / (changes[:, :2] ** 2).sum(axis=0))
    sd = 5 * np.hstack([target.std() / regressors[:, :2].std(axis=0), *[lead_lag] * 3, target.std()])
    loadings = (regressors - np.append(regressors.mean(axis=0)[:-1], 0)) * sd
    surprise = target - target.mean() - 0.5 * (regressors[:, 1] - regressors[:, 1].mean())
    errors = np.eye(rows) + found.ratios[350] ** 2 * np.minimum.outer(*[np.arange(rows) + 1] * 2)
    variances, step = np.exp(np.arange(-4, 3, 0.05)), 0.05
    covariances = [loadings @ loadings.T + variance * errors for variance in variances]
    log_masses = [stats.multivariate_normal(cov=one).logpdf(surprise) for one in covariances]
    log_masses += stats.invgamma(0.01 * rows, scale=0.01 * rows * guess).logpdf(variances) + np.log(
        variances * step
    )
    weights = special.softmax(log_masses)
    slopes = [sd[1] * loadings[:, 1] @ np.linalg.solve(one, surprise) + 0.5 for one in covariances]
    assert_allclose(
        [found.means.log_marginal[350], found.means.variance[350], found.means.coefficients[350, 1]],
        [special.logsumexp(log_masses), weights @ variances, weights @ slopes],
        rtol=1e-7,
    )


def test_many_leads_and_lags_in_a_short_sample_invent_no_walk():
    """29 coefficients and 57 equations. A wide conjugate prior finds a walk in each of these samples."""
    fits = [exact(Cay(), simulated(seed, step_sd=0, rows=70)) for seed in range(8)]
    assert np.mean([fit.inclusion_probability for fit in fits]) < 0.5
    error = np.sqrt(2 / 28 / len(fits))
    assert np.mean([fit.noise_variance for fit in fits]) == pytest.approx(1, abs=3 * error)


def test_the_priors_that_a_user_sets_are_in_the_datas_units():
    priors = {
        "variance": 2,
        "noise_variance": 0.5,
        "intercept_mean": 3,
        "means": {"a": 4},
        "trend_variance": 7,
    }
    case = open_case(Cay(dols=False, priors=priors), simulated(0) * 100)
    sites = {"coefficients": np.ones(3), "noise_variance": 0.3, "trend_scale": 0.2, "has_trend": 1}
    densities = jax.jit(partial(log_densities, case.model.program))
    found = densities(case.problem.arrays, sites | {"walk": np.zeros(60)})
    assert found["coefficients"] == pytest.approx(
        stats.norm([4, 0, 3], np.sqrt(0.3 * 2 / 0.5)).logpdf(1).sum()
    )
    assert found["trend_scale"] == pytest.approx(stats.norm(0, np.sqrt(0.3 * 7 / 0.5)).logpdf(0.2))
    assert found["noise_variance"] == pytest.approx(stats.invgamma(0.6, scale=0.3).logpdf(0.3))


def test_runs_and_run_files_from_before_the_presets_keep_the_papers_priors(tmp_path):
    (file := tmp_path / "cay.toml").write_text(
        'model = "cay"\n[priors]\nvariance = 1.0\nstrength = 0.01\nmeans = { y = 1.0 }\nintercept_mean = 0.0\n'
        "trend_variance = 1.0\ninclusion = 0.5\nslope = {}"
    )
    stored = Cay.migrated({"regressors": ["y"], "priors": {"variance": 1.0, "noise_variance": None}})
    for case in (build_request(file).case(), open_case(Cay(**stored))):
        design = case.problem.arrays.design
        assert (design.basis, design.anchor) == (None, None)
        assert_allclose(design.prior.mean, [1, *[0] * 14])
        assert_allclose(
            [*design.prior.precision, design.prior.scale, design.ratio_sd**2], [*[0.1] * 15, 0.19, 10]
        )


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["fast", "gibbs", pytest.param("nuts", marks=pytest.mark.long)])
def test_the_samplers_find_the_examples_posterior_in_other_units(sampler):
    table, expected = Cay().dataset("example").tables["data"], exact(Cay(), "example")
    model = Cay(regressors=["y"], priors={"means": {"y": -1e-15}}, recessions="nber")
    fit = zoo.fit(model, table.add([500, -7]) * [1e-8, -1e7], sampler=sampler)
    slope, intercept = expected.coefficients[[0, -1]]
    means = [-1e-15 * slope, 1e-8 * (intercept + 500 + 7 * slope), 1e-16 * expected.noise_variance]
    rows = fit.summary("slope", "intercept", "noise_variance", "trend_sd")
    assert (fit.converged, fit.warnings) == (True, [])
    assert (np.abs(rows["mean"] - [*means, 1e-8 * expected.trend_sd]) < 4 * rows["mcse_mean"]).all()


@pytest.mark.slow
def test_the_examples_forecasts_are_as_wide_as_its_errors():
    table, fit = Cay().dataset("example").tables["data"], zoo.fit(Cay())
    steps = table.diff().dropna()
    errors = steps["c"] - np.polyval(np.polyfit(steps["y"], steps["c"], 1), steps["y"])
    forecast = fit.forecast(1, conditions={"y": [table["y"].iloc[-1]] * 7})
    assert forecast.table.loc["c", "sd"].item() == pytest.approx(errors.std(), rel=0.2)


@pytest.mark.parametrize(("preset", "warnings"), [("scaled", 0), ("paper", 1)])
def test_only_the_papers_prior_swamps_the_example(preset, warnings):
    case = open_case(Cay(priors={"preset": preset}))
    found = analysis.quadrature(case.model, case.problem).warnings
    assert sum("swamps the data" in warning for warning in found) == warnings
