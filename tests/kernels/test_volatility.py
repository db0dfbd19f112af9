import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from zoo.kernels import volatility
from zoo.kernels.volatility import Law

WALK = Law(0.4, -0.5, 1.5)
AUTOREGRESSION = Law(0.4, -0.5, 1.5, persistence=0.6, drift=0.3)
SHOCKS = jnp.array([0.3, np.nan, 2.5, 0.0, -0.01])
CHAINS = 4000


def exact_moments(law, shocks):
    """The evidence, and each date's first two moments, by quadrature."""
    grid = np.linspace(-12, 10, 600)
    step = grid[1] - grid[0]
    move = step * norm.pdf(grid, law.drift + law.persistence * grid[:, None], law.variance**0.5)
    fits = [np.ones(600) if np.isnan(e) else norm.pdf(float(e), 0, np.exp(grid / 2)) for e in shocks]
    forward, backward = [step * norm.pdf(grid, law.start_mean, law.start_variance**0.5)], [np.ones(600)]
    for early, late in zip(fits, fits[::-1], strict=True):
        forward.append(forward[-1] @ move * early)
        backward.insert(0, move @ (late * backward[0]))
    evidence = forward[-1].sum()
    marginals = np.array(forward) * backward / evidence
    return evidence, np.concatenate([marginals @ grid, marginals @ grid**2])


def run(step, first, sweeps):
    def chain(key):
        return jax.lax.scan(lambda state, k: (step(k, state), None), first, jax.random.split(key, sweeps))[0]

    return jax.jit(jax.vmap(chain))(jax.random.split(jax.random.key(0), CHAINS))


def largest_score(paths, expected):
    values = np.hstack([paths, paths**2])
    return np.abs((values.mean(axis=0) - expected) / values.std(axis=0)).max() * CHAINS**0.5


@pytest.mark.parametrize("law", [WALK, AUTOREGRESSION])
def test_date_by_date_draws_match_quadrature(law):
    paths = run(lambda key, path: volatility.draw_by_date(key, SHOCKS, path, law), jnp.zeros(6), 150)
    assert largest_score(paths, exact_moments(law, SHOCKS)[1]) < 4


@pytest.mark.parametrize("mixture_error", [0.0, 0.4])
def test_whole_path_draws_match_quadrature_even_with_a_wrong_mixture(mixture_error, monkeypatch):
    monkeypatch.setattr(volatility, "_MEANS", volatility._MEANS + mixture_error)
    paths = run(
        lambda key, path: volatility.draw_path(key, SHOCKS, path, AUTOREGRESSION).path, jnp.zeros(6), 40
    )
    assert largest_score(paths, exact_moments(AUTOREGRESSION, SHOCKS)[1]) < 4


def test_variance_and_path_match_quadrature():
    def step(key, state):
        ladder_key, path_key = jax.random.split(key)
        rungs, current = volatility.ladder(ladder_key, state[0], 4, 1.0)
        laws = WALK._replace(variance=jnp.exp(rungs))
        drawn = volatility.draw_law_and_path(
            path_key, SHOCKS, state[1], laws, -0.5 * (rungs + 1) ** 2 / 0.36, current
        )
        return rungs[drawn.choice], drawn.path

    logs, paths = run(step, (jnp.zeros(()), jnp.zeros(6)), 40)
    grid = np.linspace(-4, 2, 25)
    evidence, moments = zip(
        *(exact_moments(WALK._replace(variance=np.exp(g)), SHOCKS) for g in grid), strict=True
    )
    weights = evidence * norm.pdf(grid, -1, 0.6)
    weights /= weights.sum()
    assert largest_score(paths, weights @ np.array(moments)) < 4
    assert largest_score(logs[:, None], [weights @ grid, weights @ grid**2]) < 4


@pytest.mark.smoke
def test_long_paths_are_accepted_in_any_units():
    rng = np.random.default_rng(0)
    law = Law(0.02, 0.0, 1.0)
    path = volatility.build_path(law, jnp.array(rng.normal(size=201)))
    shocks = jnp.exp(path[1:] / 2) * rng.normal(size=200)
    keys = jax.random.split(jax.random.key(1), 200)

    @jax.jit
    def draw(scale):
        shift = 2 * jnp.log(scale)
        moved = law._replace(start_mean=shift)
        drawn = jax.vmap(lambda key: volatility.draw_path(key, scale * shocks, path + shift, moved))(keys)
        return drawn.path - shift, drawn.accepted

    paths, accepted = draw(1.0)
    assert accepted.mean() > 0.85
    for scale in (1e-7, 1e3):
        np.testing.assert_allclose(draw(scale)[0], paths, atol=1e-9)
