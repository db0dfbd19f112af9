from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import statsmodels.tsa.statespace as statsmodels_statespace
from jax.flatten_util import ravel_pytree
from numpy.testing import assert_allclose
from statsmodels.datasets import nile

from support.gaussian import dense_posterior, diagonal_blocks, in_statsmodels, random_system
from zoo.kernels import elementary, kalman, smoother, statespace
from zoo.kernels.statespace import System, Varying

log_likelihood = jax.jit(kalman.log_likelihood)
smooth = jax.jit(smoother.smooth)
NILE = nile.load_pandas().data[["volume"]].to_numpy()
DRAWS = [smoother.carter_kohn, smoother.durbin_koopman]
CASES = {
    "constant": ({"states": 3, "series": 2, "shocks": 2}, "stationary", False),
    "varying": ({"states": 3, "series": 3, "shocks": 2, "varying": System._fields}, "known", True),
    "no noise": ({"states": 4, "series": 2, "shocks": 3, "noise": False}, "mixed", True),
    "diffuse": ({"states": 2, "series": 1, "shocks": 2, "varying": ["design"]}, "diffuse", True),
    "large": ({"states": 12, "series": 9, "shocks": 5}, "known", True),
}


def case(name, seed=0, periods=12):
    shape, kind, gaps = CASES[name]
    system, observations = random_system(seed, periods, **shape)
    rng, states = np.random.default_rng(seed + 100), shape["states"]
    root = rng.normal(size=(states, states))
    start = {
        "stationary": lambda: jax.jit(statespace.stationary)(system),
        "known": lambda: statespace.known(rng.normal(size=states), root @ root.T),
        "diffuse": lambda: statespace.diffuse(states),
        "mixed": lambda: statespace.by_block(
            statespace.diffuse(2), statespace.known([1, 2], root[:2] @ root[:2].T)
        ),
    }[kind]()
    present = rng.uniform(size=observations.shape) > 0.2 if gaps else None
    return (
        system,
        start,
        observations if present is None else np.where(present, observations, np.nan),
        present,
    )


def local_level(unit=1.0):
    one = np.ones((1, 1))
    return System(one, one, one, shock_variance=1469.1 * unit**2, noise_variance=15099.0 * unit**2)


def without(*spans):
    present = np.ones(NILE.shape, bool)
    for first, last in spans:
        present[first : last + 1] = False
    return present


def many_draws(draw, count, *problem):
    keys = jax.random.split(jax.random.key(0), count)
    return np.array(jax.jit(lambda *problem: jax.lax.map(lambda key: draw(key, *problem), keys))(*problem))


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=pytest.mark.smoke) if n == "no noise" else n for n in CASES]
)
def test_filter_and_smoother_equal_dense_algebra_and_statsmodels(name):
    everything = jax.jit(lambda *problem: (kalman.run_filter(*problem), smoother.smooth(*problem)))
    for seed in range(5):
        problem = case(name, seed)
        run, smoothed = everything(*problem)
        value, mean, covariance = dense_posterior(*problem)
        assert_allclose(run.log_likelihood, value, rtol=0, atol=1e-8)
        assert_allclose(smoothed.mean, mean, rtol=1e-8, atol=1e-8)
        assert_allclose(smoothed.covariance, diagonal_blocks(covariance, mean.shape[1]), rtol=1e-8, atol=1e-8)

        peer = in_statsmodels(*problem).smooth()
        proper = slice(peer.nobs_diffuse, None)
        assert_allclose(run.log_likelihood, peer.llf, rtol=0, atol=1e-8)
        assert_allclose(smoothed.mean, peer.smoothed_state.T, rtol=1e-8, atol=1e-8)
        for ours, theirs in [
            (run.filtered.mean, peer.filtered_state),
            (run.filtered.covariance, peer.filtered_state_cov),
            (run.predicted.mean, peer.predicted_state[..., :-1]),
            (run.predicted.covariance, peer.predicted_state_cov[..., :-1]),
            (smoothed.covariance, peer.smoothed_state_cov),
        ]:
            assert_allclose(ours[proper], theirs.T[proper], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("draw", DRAWS)
@pytest.mark.parametrize("name", ["constant", "varying", "no noise", "diffuse"])
def test_simulation_smoothers_have_the_dense_mean_and_covariance(draw, name, monkeypatch):
    """A draw is affine in its normals, so unit vectors in their place give its exact law."""
    problem = case(name)

    def path(normals):
        monkeypatch.setattr(elementary, "normal", lambda key, count: normals[:count])
        return draw(None, *problem).ravel()

    paths = np.array(jax.jit(jax.vmap(path))(np.vstack([np.zeros(120), np.eye(120)])))
    _, mean, covariance = dense_posterior(*problem)
    assert_allclose(paths[0], mean.ravel(), rtol=1e-8, atol=1e-8)
    assert_allclose((paths[1:] - paths[0]).T @ (paths[1:] - paths[0]), covariance, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_gradients_equal_finite_differences(name):
    system, start, observations, present = case(name)
    flat, unravel = ravel_pytree((system, start.mean, jnp.ones(len(start.mean)), np.nan_to_num(observations)))

    @jax.jit
    @jax.value_and_grad
    def evaluate(vector):
        moved, mean, scale, data = unravel(vector)
        first = statespace.Start(
            mean, scale[:, None] * start.covariance * scale, scale[:, None] * start.diffuse
        )
        return kalman.log_likelihood(
            moved, statespace.stationary(moved) if name == "constant" else first, data, present
        )

    gradient = evaluate(flat)[1]
    for direction in np.random.default_rng(1).normal(size=(5, flat.size)):
        difference = (evaluate(flat + 1e-6 * direction)[0] - evaluate(flat - 1e-6 * direction)[0]) / 2e-6
        assert_allclose(gradient @ direction, difference, rtol=1e-6)


@pytest.mark.smoke
@pytest.mark.parametrize(("spans", "expected"), [((), -641.585578), (((20, 39), (60, 79)), -389.626978)])
def test_nile_with_and_without_gaps(spans, expected):
    present = without(*spans)
    problem = local_level(), statespace.known(0.0, 1e7), np.where(present, NILE, np.nan), present
    value, gradient = jax.jit(jax.value_and_grad(kalman.log_likelihood))(*problem)
    assert value == pytest.approx(expected, abs=1e-6)
    assert np.isfinite(ravel_pytree(gradient)[0]).all()


@pytest.mark.parametrize("unit", [1.0, 1e-7, 1e3])
def test_nile_from_a_diffuse_start_in_any_units(unit):
    problem = local_level(unit), statespace.diffuse(1), NILE * unit
    assert log_likelihood(*problem) + 99 * np.log(unit) == pytest.approx(-633.464564, abs=1e-6)
    assert_allclose(smooth(*problem).mean[[0, -1], 0] / unit, [1111.668319, 798.370293], atol=1e-6, rtol=0)


def test_a_large_diffuse_level_costs_no_accuracy():
    assert log_likelihood(local_level(), statespace.diffuse(1), NILE + 1e9) == pytest.approx(
        -633.464564, abs=1e-6
    )


def test_exact_diffuse_results_equal_kfas():
    folder = Path(statsmodels_statespace.__file__).parent / "tests" / "results"
    kfas = pd.read_csv(folder / "results_exact_initial_local_linear_trend_missing_R.csv")
    observations = np.array([10.2394, np.nan, 6.123123, *[1.0] * 7])[:, None]
    system = System(
        np.array([[1.0, 0]]), np.array([[1.0, 1], [0, 1]]), np.eye(2), np.array([8.253, 2.334]), 1.993
    )
    problem = system, statespace.diffuse(2), observations, ~np.isnan(observations)
    assert_allclose(smooth(*problem).mean, kfas[["alphahat_1", "alphahat_2"]].dropna(), atol=1e-8)
    # KFAS leaves out half of log(2 pi) for each of the two diffuse observations.
    assert log_likelihood(*problem) + np.log(2 * np.pi) == pytest.approx(kfas["llf"][0], abs=1e-8)


@pytest.mark.parametrize("draw", DRAWS)
def test_draws_inside_a_gap_have_the_smoothers_moments_in_any_units(draw):
    count, gap, present = 4000, slice(40, 70), without((40, 69))
    paths = many_draws(draw, count, local_level(), statespace.diffuse(1), NILE, present)[:, gap, 0]
    exact = smooth(local_level(), statespace.diffuse(1), NILE, present)
    mean, variance = exact.mean[gap, 0], exact.covariance[gap, 0, 0]
    assert (np.abs(paths.mean(0) - mean) < 4 * np.sqrt(variance / count)).all()
    assert (np.abs(paths.var(0) / variance - 1) < 4 * np.sqrt(2 / count)).all()

    one = jax.jit(
        lambda unit: draw(jax.random.key(1), local_level(unit), statespace.diffuse(1), NILE * unit) / unit
    )
    assert_allclose(one(1e-7), one(1.0), rtol=1e-10)
    assert_allclose(one(1e3), one(1.0), rtol=1e-10)


@pytest.mark.parametrize("draw", DRAWS)
def test_a_companion_form_without_noise_obeys_its_identities(draw):
    system = System(np.array([[1.0, 0]]), np.array([[1.2, -0.4], [1, 0]]), np.array([[1.0], [0]]), 0.7)
    observations = np.random.default_rng(0).normal(size=(30, 1))
    present = (np.arange(30) % 7 != 3)[:, None]
    paths = many_draws(draw, 50, system, statespace.stationary(system), observations, present)
    assert_allclose(paths[:, 1:, 1], paths[:, :-1, 0], rtol=0, atol=1e-12)
    assert np.abs(paths[:, :, :1] - observations)[:, present].max() < 1e-12
    assert paths[:, 3, 0].std() > 0.1


def test_whitening_gives_the_density_of_a_regressions_residuals():
    system, start, observations, present = case("varying")
    rng = np.random.default_rng(0)
    regressors, slopes = rng.normal(size=(*observations.shape, 2)), np.array([0.3, -1.0])
    white = jax.jit(kalman.whiten)(system, start, observations, regressors, present)
    squares = ((white.target - white.regressors @ slopes) ** 2).sum()
    expected = dense_posterior(system, start, observations - regressors @ slopes, present)[0]
    assert white.log_jacobian - 0.5 * (squares + present.sum() * np.log(2 * np.pi)) == pytest.approx(
        expected, abs=1e-8
    )


def test_float32_input_is_computed_in_float64():
    value = log_likelihood(local_level(), statespace.diffuse(1), NILE.astype(np.float32))
    assert value.dtype == jnp.float64
    assert value == pytest.approx(-633.464564, abs=1e-6)


def test_a_nan_outside_the_mask_is_not_taken_for_a_missing_cell():
    assert np.isnan(
        log_likelihood(local_level(), statespace.diffuse(1), np.where(without((5, 5)), NILE, np.nan))
    )


def test_an_unstable_block_has_no_stationary_start():
    assert np.isnan(statespace.stationary(local_level()).covariance).all()


@pytest.mark.parametrize("part", [np.ones((100, 1, 1)), Varying(np.ones((99, 1, 1)))])
def test_a_wrong_shape_is_named(part):
    with pytest.raises(ValueError, match="transition has shape"):
        kalman.log_likelihood(local_level()._replace(transition=part), statespace.diffuse(1), NILE)
