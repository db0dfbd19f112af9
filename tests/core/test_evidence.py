"""Marginal likelihoods against closed forms and quadrature."""

import json

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

import zoo
from support.commands import refusal, zoo_json
from support.forecasting import fit_at
from support.statespace import noise, quarterly
from zoo.declare.dsge.model import Dsge
from zoo.declare.statespace.model import StateSpace
from zoo.evidence import bridge

slow = pytest.mark.slow
DF, SCALE = 6, 0.8


def within_error(found, exact, largest_error):
    print(f"{found.log_marginal_likelihood:.4f} +- {found.error:.4f}, exact {exact:.4f}")
    return abs(found.log_marginal_likelihood - exact) < 3.5 * found.error < 3.5 * largest_error


def log_gammas(shape):
    """The density of logs of independent gammas, without its constant."""

    def both(points):
        return (shape * points - np.exp(points)).sum(axis=1), shape - np.exp(points)

    return bridge.Density(lambda points: both(points)[0], both)


@pytest.mark.parametrize(("size", "stages"), [(2, 1), (2, 4), (25, 1), (25, 6)])
def test_the_stated_error_is_the_true_one_for_autocorrelated_draws(size, stages):
    random, scores, repeats = np.random.default_rng(0), [], 40
    quantiles = np.log(stats.gamma.isf(special.ndtr(-(grid := np.linspace(-7, 7, 4001))), 2))
    for _ in range(repeats):
        normal = signal.lfilter([0.6], [1, -0.8], random.normal(size=(4, 290, size)), axis=1)[:, 40:]
        found = bridge.integrate(log_gammas(2), np.interp(normal, grid, quantiles), random, stages)
        scores.append((found.log_integral - size * special.gammaln(2)) / found.error)
    assert abs(np.mean(scores)) < 3.5 / repeats**0.5
    assert abs(np.std(scores) - 1) < 3.5 / (2 * repeats) ** 0.5


def test_annealing_takes_over_where_the_normal_fits_badly():
    random = np.random.default_rng(0)
    draws = np.log(random.gamma(1, size=(4, 400, 80)))
    plain, chosen = (bridge.integrate(log_gammas(1), draws, random, stages) for stages in (1, None))
    assert chosen.stages > 1
    assert chosen.error <= bridge.WANTED_ERROR < plain.error
    assert abs(chosen.log_integral) < 3.5 * chosen.error


def regression(slope="b * x"):
    """Coefficients that are normal given the variance, which is inverse gamma."""
    return StateSpace(
        exogenous=["x"],
        shocks={"e": "sd"},
        observables={"y": f"sd * (a + {slope}) + e"},
        parameters={
            "sd": f"InvGamma1(df={DF}, scale={SCALE})",
            "a": "Normal(mean=0, sd=2)",
            "b": "Normal(mean=0, sd=2)",
        },
    )


def student(y, covariance):
    return stats.multivariate_t(shape=SCALE**2 * covariance, df=DF).logpdf(y)


@slow
def test_a_conjugate_regression_matches_its_closed_form(tmp_path):
    table = noise(60, "yx").eval("y = 0.7 * y + 0.5 + 0.3 * x")
    fit = zoo.fit(regression(), table)
    regressors = np.column_stack([np.ones(60), table["x"]])
    covariance = np.eye(60) + 4 * regressors @ regressors.T
    whole = student(table["y"], covariance)
    found = zoo.marginal_likelihood(fit)
    assert within_error(found, whole, 0.01)
    assert (found.prior_mass, found.training, found.warnings) == (1, 0, [])

    fit.save(run := tmp_path / "run")
    fit.record["warnings"] = ["The fit's own."]
    assert zoo.marginal_likelihood(fit).warnings == ["The fit's own."]
    record = zoo_json("evidence", run, "--training", 2, "--out", tmp_path / "evidence")
    later = record["runs"][str(run)]
    exact = whole - student(table["y"][:2], covariance[:2, :2])
    assert abs(later["log_marginal_likelihood"] - exact) < 3.5 * later["error"] < 0.15
    assert later["first"] == "1990Q3"
    assert json.loads((tmp_path / "evidence" / "evidence.json").read_text())["best"] == str(run)
    assert "given twice" in refusal("evidence", run, run)
    assert "leaves none" in refusal("evidence", run, "--training", 60)
    assert "another kind" in refusal("evidence", run, "--out", run, "--force")


def drawn_from(grid, log_density, count=3000):
    """Exact draws of one parameter, and the log of its density's integral."""
    total = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
    draws = np.interp(np.random.default_rng(1).uniform(size=count), total / total[-1], grid)
    return draws, np.log(total[-1]) + log_density.max()


def walk(**changes):
    keys = {"variables": ["z"], "shocks": {"e": 1}, "equations": ["z = z(-1) + e"], "observables": {"y": "z"}}
    return StateSpace(**keys | changes)


@slow
def test_a_diffuse_and_a_stationary_model_are_compared_after_the_same_first_date():
    table = quarterly(y=signal.lfilter([1], [1, -0.9], noise(50)["y"]))
    y, rho = table["y"].to_numpy(), np.linspace(-1, 1, 20001)[1:-1]
    first = stats.norm(0.8, 0.3).logpdf(rho) + stats.norm(0, (1 - rho**2) ** -0.5).logpdf(y[0])
    draws, whole = drawn_from(rho, first + stats.norm(rho[:, None] * y[:-1]).logpdf(y[1:]).sum(axis=1))
    stationary = walk(equations=["z = rho * z(-1) + e"], parameters={"rho": "Normal(mean=0.8, sd=0.3)"})
    ranking = zoo.rank_models(
        {"walk": fit_at(walk(), table, {}), "ar": fit_at(stationary, table, {"rho": draws})}
    )

    fixed, estimated = ranking.models.values()
    assert fixed.log_marginal_likelihood == pytest.approx(stats.norm.logpdf(np.diff(y)).sum(), abs=1e-9)
    assert within_error(estimated, whole - drawn_from(rho, first)[1], 0.02)
    assert estimated.prior_mass == pytest.approx(stats.norm(0.8, 0.3).cdf(1), abs=3.5 * 0.0044)
    odds = np.exp(estimated.log_marginal_likelihood - fixed.log_marginal_likelihood)
    assert ranking.table.loc["ar", "probability"] == pytest.approx(odds / (1 + odds))
    assert "favour" in ranking.verdict()


@slow
def test_the_prior_mass_lost_to_indeterminacy_is_counted():
    """With phi > 1, the only stable solution is p = -e / phi."""
    model = Dsge(
        variables=["p"],
        levels=["p"],
        shocks={"e": 1},
        equations=["p(+1) = phi * p + e"],
        parameters={"phi": "Uniform(lower=0.5, upper=2.5)"},
        observables={"y": "p"},
    )
    table, phi = noise(30) / 1.2, np.linspace(1, 2.5, 20001)[1:-1]
    likelihood = stats.norm(0, 1 / phi[:, None]).logpdf(table["y"]).sum(axis=1)
    draws, exact = drawn_from(phi, likelihood - np.log(1.5))
    found = zoo.marginal_likelihood(fit_at(model, table, {"phi": draws}))
    assert within_error(found, exact, 0.02)
    assert found.prior_mass_lost["unique_solution"] == pytest.approx(0.25, abs=3.5 * 0.0044)
    assert abs(found.log_integral - exact - np.log(0.75)) < 3.5 * found.log_integral_error


@pytest.mark.long
def test_a_volatility_path_is_integrated_out():
    """The reference is a filter on a grid of log variances."""
    model = StateSpace(
        shocks={"e": 1},
        observables={"y": "e"},
        volatility={"e": {"persistence": 0.9, "sd": "vol"}},
        parameters={"vol": "Gamma(mean=0.4, sd=0.15)"},
    )
    table = noise(200) * np.exp(np.sin(np.arange(200) / 12))[:, None]
    h, vols = np.linspace(-9, 9, 451), np.linspace(0.08, 1.1, 60)
    heights, likelihoods = stats.gamma(64 / 9, scale=9 / 160).logpdf(vols), stats.norm(0, np.exp(h / 2))
    cells = likelihoods.pdf(table.to_numpy())
    for index, vol in enumerate(vols):
        belief, moves = (
            0.04 * stats.norm(0, vol / 0.19**0.5).pdf(h),
            0.04 * stats.norm(0.9 * h, vol).pdf(h[:, None]),
        )
        for cell in cells:
            heights[index] += np.log(total := belief @ cell)
            belief = moves @ (belief * cell / total)
    fit, exact = zoo.fit(model, table), drawn_from(vols, heights)[1]
    assert all(within_error(zoo.marginal_likelihood(fit, stages=stages), exact, 0.15) for stages in (None, 8))


@pytest.mark.long
def test_a_dsge_variance_path_is_integrated_out_over_its_positive_values():
    """The reference averages the likelihood over a million paths from the prior."""
    model = Dsge(
        variables=["p"],
        levels=["p"],
        shocks={"e": 1},
        equations=["p = e"],
        volatility={"persistence": 0.7, "sd": "vol"},
        parameters={"vol": "Gamma(mean=0.4, sd=0.1)"},
        observables={"y": "p"},
    )
    table, random = noise(12), np.random.default_rng(2)
    vol, variance = random.gamma(16, 0.025, 10**6), np.ones(10**6)
    weights, positive = np.ones(10**6), np.ones(10**6, bool)
    for value in table["y"]:
        weights *= stats.norm(0, np.abs(variance) ** 0.5).pdf(value)
        variance = 0.3 + 0.7 * variance + vol * random.normal(size=10**6)
        positive &= variance > 0
    found = zoo.marginal_likelihood(zoo.fit(model, table, sampler="nuts", draws=2000))
    assert within_error(found, np.log(weights[positive].mean()), 0.03)
    assert found.prior_mass == pytest.approx(positive.mean(), abs=3.5 * 0.005)


def test_what_cannot_be_compared_is_refused(tmp_path):
    table = noise(columns="yx")
    ours = fit_at(walk(), table, {})
    for other, message in [
        (fit_at(walk(observables={"x": "z"}), table, {}), "run 1 observes y, and run 2 observes x"),
        (fit_at(walk(), table[1:], {}), "run 2 covers 1990Q2 to 1999Q4"),
        (fit_at(walk(), 2 * table, {}), "differ in y at 1990Q1"),
        (3, "needs a fit or its folder"),
    ]:
        with pytest.raises(zoo.InputError, match=message):
            zoo.rank_models([ours, other])
    with pytest.raises(zoo.InputError, match="starts z diffuse"):
        zoo.marginal_likelihood(ours, training=0)
    with pytest.raises(zoo.InputError, match="trainig"):
        zoo.marginal_likelihood(ours, trainig=1)
    assert str(tmp_path) in refusal("evidence", tmp_path)


@slow
def test_a_late_series_lengthens_the_training_sample():
    model = walk(
        variables=["z", "w"],
        shocks={"e": 1, "u": 1},
        equations=["z = z(-1) + e", "w = 2 * w(-1) - w(-2) + u"],
        observables={"y": "z", "x": "1e-3 * w + z"},
    )
    table = noise(12, "yx")
    table.iloc[[0, 1, 2, 4], 1] = np.nan
    assert model.integrand(model.prepare({"data": table})).least_training == 6
