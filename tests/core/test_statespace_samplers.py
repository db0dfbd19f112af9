"""The samplers of declared state-space models, and what follows a fit."""

import jax
import numpy as np
import pandas as pd
import pytest

import zoo
from support.forecasting import fit_at
from support.statespace import (
    GAP,
    NILE,
    everything,
    example,
    example_data,
    local_level_peer,
    noise,
    output_gap_peer,
)
from zoo import examples
from zoo.declare.statespace import conditionals
from zoo.declare.statespace.coordinates import SpectralRotation
from zoo.declare.statespace.model import StateSpace
from zoo.sampling.engine import Engine, on_device

slow, long = pytest.mark.slow, pytest.mark.long


def persistent():
    """An AR(1) whose first value says much about its parameters."""
    return StateSpace(
        variables=["z"],
        shocks={"e": "sd"},
        equations=["z = mean + 0.95 * z(-1) + e"],
        parameters={"mean": "Normal(mean=0, sd=1)", "sd": "InvGamma1(mean=1, sd=0.5)"},
        observables={"y": "z"},
    )


@pytest.mark.parametrize(
    ("model", "sampler"),
    [
        pytest.param(everything, "gibbs", marks=slow),
        pytest.param(persistent, "fast", marks=slow),
        pytest.param(persistent, "gibbs", marks=long),
        pytest.param(everything, "nuts", marks=long),
        pytest.param(everything, "fast", marks=long),
    ],
)
def test_a_sampler_agrees_with_the_program(model, sampler):
    result = zoo.check(model(), samplers=[sampler])
    assert result.passed, result


@slow
def test_conjugate_draws_that_ignore_the_stationary_start_fail(monkeypatch):
    monkeypatch.setattr(conditionals, "corrected", lambda *arguments: (arguments[-1], {}))
    result = zoo.check(persistent(), samplers=["gibbs"], replicates=500)
    assert "changed its distribution" in repr(result)


@pytest.mark.parametrize("periods", [2, 19, 202, 700])
def test_waves_are_a_rotation_that_separates_a_random_walks_slowest_components(periods):
    waves = SpectralRotation(periods)
    rotation = waves(np.eye(periods))
    np.testing.assert_allclose(rotation @ rotation.T, np.eye(periods), atol=1e-12)
    np.testing.assert_allclose(waves.inv(rotation), np.eye(periods), atol=1e-12)
    paths = rotation[waves.slots].cumsum(axis=1)
    largest = np.linalg.svd(np.tri(periods), compute_uv=False)[: len(paths)]
    np.testing.assert_allclose(paths @ paths.T, np.diag(largest**2), atol=1e-7)


@long
@pytest.mark.parametrize("name", examples.names())
def test_an_example_converges_and_its_samplers_agree(name):
    print(comparison := zoo.compare(example(name)))
    assert all(fit.converged for fit in comparison.fits.values()), comparison
    assert comparison.agree, comparison


@long
@pytest.mark.parametrize("name", ["output-gap", "trend-inflation"])
def test_every_sampler_lowers_for_cuda(name):
    setup, number = example(name).check_setup(), np.int64(0)
    arrays = on_device(setup.arrays)
    for sampler in setup.model.samplers().values():
        engine = Engine(setup.model, sampler, arrays, None)
        exported = jax.export.export(jax.jit(engine.advance_chain), platforms=["cuda"])
        assert exported(engine.state_shape, number, number, arrays, number, number).platforms == ("cuda",)


@slow
@pytest.mark.parametrize(
    ("name", "series", "values", "peer"),
    [("local-level", "volume", NILE, local_level_peer), ("output-gap", "gdp", GAP, output_gap_peer)],
)
def test_forecasts_equal_statsmodels(name, series, values, peer):
    model = example(name)
    ours = fit_at(model, "example", {name: [value] for name, value in values.items()}).forecast(12)
    theirs = peer(example_data(model)[series]).get_forecast(12)
    expected = np.column_stack([theirs.predicted_mean, theirs.se_mean])
    np.testing.assert_allclose(ours.table.loc[series, ["mean", "sd"]], expected, atol=1e-6, rtol=0)


@slow
def test_a_forecast_takes_regressors_and_conditions_and_carries_volatility_on():
    model = StateSpace(
        variables=["z"],
        exogenous=["x"],
        shocks={"e": 1, "n": 1},
        equations=["z = z(-1) + 2 * x(-1) + e"],
        observables={"y": "z", "w": "n"},
        volatility={"n": {"sd": 0.3, "persistence": 0.5}},
    )
    table, count = noise(12, "ywx"), 500
    fit = fit_at(model, table, {"volatility": np.full((count, 1, 11), np.e)})
    future = pd.DataFrame(
        {"x": [1, 0, 0], "y": [None, None, 9]}, pd.period_range("1993Q1", periods=3, freq="Q")
    )
    found = fit.forecast(3, conditions=future.astype(float))
    free = table["y"].iloc[-1] + 2 * table["x"].iloc[-1] + np.array([0, 2, 2])
    bridge = free + (9 - free[-1]) * np.arange(1, 4) / 3
    np.testing.assert_allclose(found.table.loc["y", "mean"], bridge, atol=1e-9)
    np.testing.assert_allclose(found.table.loc["y", "sd"] ** 2, [2 / 3, 2 / 3, 0], atol=1e-9)
    log_variance = 2 * np.log(found.draws("volatility[n]").iloc[:, 0])
    assert [log_variance.mean(), log_variance.std()] == pytest.approx([1, 0.3], abs=4 * 0.3 / count**0.5)


@slow
@pytest.mark.filterwarnings("ignore::zoo.ConvergenceWarning")
def test_a_fit_with_a_gap_and_an_idle_parameter_is_reported(tmp_path):
    model = example("local-level", **NILE, parameters={"idle": "Beta(mean=0.3, sd=0.1)"})
    table = example_data(model).astype("float32")
    table.iloc[40:70] = np.nan
    fit = zoo.fit(model, table, sampler="gibbs", warmup=300, draws=1000, thin=1, out=tmp_path)
    assert any("idle, so its posterior is its prior" in warning for warning in fit.warnings)
    peer, level = local_level_peer(table["volume"].astype(float)), fit.bands("level")
    sd = np.sqrt(peer.smoothed_state_cov[0, 0])
    assert np.abs((level["mean"] - peer.smoothed_state[0]) / sd).max() < 4.5 / 4000**0.5
    assert np.abs(level["sd"] / sd - 1).max() < 4.5 / 8000**0.5
    assert zoo.load(tmp_path).model == fit.model
    (file,) = tmp_path.rglob("smoothed.csv")
    assert {"date", "q05", "q95"} <= set(pd.read_csv(file))
