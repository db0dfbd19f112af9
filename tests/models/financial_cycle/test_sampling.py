"""The samplers, the pilot, and what is built on a fit."""

import json
from dataclasses import replace

import jax
import numpy as np
import pandas as pd
import pytest

import zoo
from support import reference
from zoo.checks.joint import check_sampler
from zoo.models.financial_cycle import (
    FinancialCycle,
    data,
    hidden_shocks,
    moves,
    pilot,
    real_time,
    regimes,
    run_real_time,
)

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
TABLE = data.simulate_dgp(2, 0, 72)
IN_CI = [("both", "fast")]


@pytest.mark.parametrize(
    ("volatility", "sampler"),
    [
        pytest.param(*case, marks=pytest.mark.slow if case in IN_CI else pytest.mark.long)
        for case in ((v, s) for v in ("both", "cycle", "trend", "none") for s in ("gibbs", "nuts", "fast"))
    ],
)
def test_the_joint_distribution_is_kept(volatility, sampler):
    check = zoo.check(FinancialCycle(volatility=volatility), samplers=[sampler])
    assert check.passed, check


@pytest.mark.slow
def test_nuts_keeps_the_joint_distribution_in_a_few_replicates():
    check = zoo.check(FinancialCycle(), samplers=["nuts"], replicates=500)
    assert check.passed, check


@pytest.mark.long
@pytest.mark.parametrize(("volatility", "sampler"), [("both", "fast"), ("none", "gibbs")])
def test_a_padded_sample_keeps_the_joint_distribution(volatility, sampler):
    setup = FinancialCycle(volatility=volatility).check_setup()
    dates = np.arange(len(setup.arrays.design.dates) + 4)
    design = setup.arrays.design._replace(dates=dates, inside=dates < len(dates) - 4)
    setup = replace(setup, arrays=zoo.Arrays(design, {"series": np.zeros((len(dates), design.size))}))
    check = check_sampler(setup, setup.model.samplers()[sampler])
    assert check.passed, check.explanation


@pytest.mark.long
@pytest.mark.parametrize("volatility", ["both", "none"])
def test_the_univariate_model_keeps_the_joint_distribution(volatility):
    check = zoo.check(
        FinancialCycle(auxiliaries=[], lags=1, volatility=volatility), samplers=["gibbs", "fast"]
    )
    assert check.passed, check


@pytest.fixture
def mostly_swaps(monkeypatch):
    """In the usual schedule the other moves repair a swap's bias before the check can see it."""
    monkeypatch.setattr(moves, "_SCHEDULE", [*moves._MOVES, *["swap"] * 20])
    yield lambda: zoo.check(FinancialCycle(auxiliaries=["a", "b"]), samplers=["fast"])
    jax.clear_caches()  # the pilot may have compiled the change


@pytest.mark.long
def test_a_sweep_of_mostly_swaps_keeps_the_joint_distribution(mostly_swaps):
    assert mostly_swaps().passed


@pytest.mark.slow
def test_the_check_finds_a_swap_without_its_jacobian(mostly_swaps, monkeypatch):
    sound = moves.swapped
    monkeypatch.setattr(moves, "swapped", lambda *arguments: (sound(*arguments)[0], np.float64(0)))
    assert not mostly_swaps().passed


@pytest.mark.long
@pytest.mark.parametrize("bug", [None, "leap", "bridge"])
def test_a_sweep_of_mostly_leaps_and_bridges_is_exact_only_with_their_corrections(bug, monkeypatch):
    monkeypatch.setattr(moves, "_SCHEDULE", [*moves._MOVES, *["leap"] * 20])
    monkeypatch.setattr(hidden_shocks, "_SCHEDULE", [*hidden_shocks._MOVES, *["bridge"] * 20])
    transported, bridge = regimes._transported, hidden_shocks._bridge
    if bug == "leap":
        monkeypatch.setattr(regimes, "_transported", lambda *given: (transported(*given)[0], 0.0))
    if bug == "bridge":
        monkeypatch.setitem(hidden_shocks._MOVES, "bridge", lambda *given: (bridge(*given)[0], np.float64(0)))
    check = zoo.check(FinancialCycle(auxiliaries=["a", "b"]), samplers=["fast"])
    print(check)
    jax.clear_caches()
    assert check.passed == (bug is None)


@pytest.mark.long
@pytest.mark.parametrize(("country", "end"), [("JP", "2014Q1"), ("KR", "1999Q1")])
def test_a_fit_converges_where_an_auxiliary_s_shock_hides(paper_data, country, end):
    assert zoo.fit(FinancialCycle(country=country), "paper", end=end).converged


@pytest.mark.long
@pytest.mark.parametrize("volatility", ["none", "both"])
def test_the_samplers_agree_on_a_short_sample(volatility):
    comparison = zoo.compare(
        FinancialCycle(auxiliaries=["ebp"], lags=1, volatility=volatility), TABLE, seed=1
    )
    print(comparison.record()["samplers"], comparison.record()["pairs"])
    assert comparison.agree, comparison


@pytest.mark.long
@pytest.mark.parametrize("preset", ["paper", "scaled"])
def test_the_us_cycle_has_the_reference_shape_and_visits_both_swap_modes(paper_data, preset):
    fit = zoo.fit(FinancialCycle(priors={"preset": preset}), "paper")
    assert fit.converged
    cycle, size = fit.summary("cycle").set_axis(fit.problem.coords["date"]), fit.summary("cycle_sd").iloc[0]

    def near(reference, error):
        """From 22,000 draws of an independent program: its rounding, and three Monte Carlo errors of both runs."""
        return pytest.approx(reference, abs=0.05 + 3 * np.hypot(error, 0.02))

    assert size["mean"] == near(4.1, size["mcse_mean"])
    turns = {"1990Q3": (4.3, 0.7), "1998Q3": (-4.9, None), "2007Q2": (9.4, 1.4), "2013Q1": (-8.6, None)}
    for date, (mean, sd) in turns.items():
        row, turn = cycle.loc[date], pd.Period(date)
        assert abs(((np.sign(mean) * cycle["mean"].loc[turn - 12 : turn + 12]).idxmax() - turn).n) <= 1
        assert row["mean"] == near(mean, row["mcse_mean"])
        assert sd is None or row["sd"] == near(sd, row["mcse_mean"] / np.sqrt(2))
    assert (fit.summary("swapped")["mean"].iloc[:2] > 0.005).all()


@pytest.mark.long
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_uk_converges_by_default(paper_data, seed):
    fit = zoo.fit(FinancialCycle(country="UK"), "paper", seed=seed)
    print(fit, fit.record["draws"])
    assert fit.converged


def test_the_pilot_separates_and_weighs_two_known_modes():
    rng = np.random.default_rng(0)
    design = FinancialCycle().prepare({"data": TABLE}).arrays.design
    second = np.arange(6) >= 4
    # Unit normal densities in three dimensions, the second twice as wide and with a tenth of the mass.
    noise = rng.normal(size=(6, 2000, 3))
    log_densities = -0.5 * (noise**2).sum(axis=2) + np.log(0.1 / 8) * second[:, None]
    points = (noise + 5 * second[:, None, None]) * (1 + second[:, None, None])
    trace = pilot._Trace(points, points, np.zeros((6, 2000, 0)), log_densities, log_densities, points)
    labels = pilot._group(trace.cycles)
    assert list(labels != labels[0]) == list(second)
    difference = pilot._log_mass(design, trace.of(second)) - pilot._log_mass(design, trace.of(~second))
    assert difference == pytest.approx(np.log(0.1), abs=0.1)


@pytest.mark.long
def test_changing_the_future_leaves_the_real_time_past_alone(monkeypatch):
    model = FinancialCycle(
        auxiliaries=["ebp"],
        detrend=["ebp"],
        particles=200,
        search={"chains": 4},
        real_time={"first": "1978Q4", "every": 8},
    )
    changed = TABLE.copy()
    changed.loc["1980Q2":, ["credit_gdp", "ebp"]] += 1.0
    settings = {"sampler": "gibbs", "chains": 2, "warmup": 50, "draws": 100}
    first, second = (run_real_time(model, table, **settings) for table in (TABLE, changed))
    assert list(first.fits.index.astype(str)) == ["1978Q4", "1980Q4"]
    pd.testing.assert_frame_equal(first.paths.loc[:"1980Q1"], second.paths.loc[:"1980Q1"], check_exact=True)
    assert (first.paths["cycle"] != second.paths["cycle"]).loc["1980Q2":].all()
    assert first.paths["log_score"].count() == 16

    # One quarter on, the score is the posterior average of the Gaussian predictive density.
    constant = model.updated({"volatility": "none", "real_time": {"every": 40, "least_draws": 0}})
    refit, fits = real_time.refit, []
    monkeypatch.setattr(real_time, "refit", lambda *arguments: fits.append(refit(*arguments)) or fits[-1])
    run = run_real_time(constant, TABLE, **settings)
    (fit,) = fits
    rows, cycle = fit.problem.context.rows, fit.draws("cycle")
    lagged = np.broadcast_arrays(cycle[:, -1], rows["ebp"].iloc[-1], cycle[:, -2], rows["ebp"].iloc[-2], 1)
    mean = fit.draws("trend")[:, -1] + (np.transpose(lagged) * fit.draws("coefficient")[..., 0]).sum(axis=1)
    variance = (fit.draws("volatility")[:, -1, [0, -1]] ** 2).sum(axis=1)
    density = np.exp(-0.5 * (TABLE.loc["1979Q1", "credit_gdp"] - mean) ** 2 / variance) / np.sqrt(
        2 * np.pi * variance
    )
    assert len(mean) == constant.particles
    assert run.paths.loc["1979Q1", "log_score"] == pytest.approx(np.log(density.mean()), abs=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["gibbs", "fast"])
def test_a_ragged_fit_ends_in_a_report(sampler, tmp_path):
    table = TABLE.copy()
    table.iloc[-1, [0, 2]] = np.nan
    timely = {"first": "1979Q4", "tightnesses": [0.5]}
    model = FinancialCycle(
        volatility="none",
        particles=200,
        crises=[["1982Q3", "1982Q4"]],
        real_time=timely,
        search={"chains": 4, "sweeps": 20},
    )
    fit = zoo.fit(model, table, sampler=sampler, chains=2, warmup=20, draws=200, out=tmp_path / "run")
    if blank_pilot := fit.model.samplers()[sampler].blank_pilot:
        assert jax.tree.map(np.shape, blank_pilot(fit.problem.arrays)) == jax.tree.map(np.shape, fit.pilot)
    total = fit.draws("cycle") + fit.draws("trend")
    np.testing.assert_allclose(total[:, :-1] - table["credit_gdp"].to_numpy()[:-1], 0, atol=1e-10)
    np.testing.assert_allclose(total[:, -1], fit.draws("missing")[:, 0])
    charts = {chart.name: chart for chart in fit.analysis.charts}
    np.testing.assert_allclose(charts["variance_decomposition"].data.sum(axis=1), 2)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert "Early-warning contest" in page
    assert "Modes that the pilot found" in page
    results = json.loads((tmp_path / "run" / "run.json").read_text())["results"]
    assert results["best_tightness"] in (0.1, 0.5)
    assert np.isfinite([results["log_score"], results["filter_log_likelihood"]]).all()


@pytest.mark.slow
def test_the_univariate_us_cycle_swallows_the_level_and_says_so():
    path = reference("papers", "financial-cycle", "data", "us_financial_cycle.csv")
    model = FinancialCycle(auxiliaries=[], volatility="none")
    fit = zoo.fit(
        model, path, start="1973Q1", end="2019Q1", sampler="gibbs", chains=2, warmup=2000, draws=500
    )
    assert any("swallows the target's level" in warning for warning in fit.warnings)
    assert any("were explosive" in warning for warning in fit.warnings)
