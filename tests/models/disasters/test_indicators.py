import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from support.disasters import PARAMETERS, assert_means, chain_of, dense, small_case
from zoo.models.disasters import indicators
from zoo.models.disasters.filtering import Information, Pair, Panel, Symmetric


def path_evidence(arrays, sites, country, path):
    """The density of a country's data given its indicators: a normal density times an orthant probability."""
    struck = np.zeros(arrays.design.active.shape, bool)
    struck[:, country] = path
    model, mean, sd = dense(arrays, sites | {"in_disaster": struck}, country), -0.04, 0.11
    loadings = model.short_loadings[:, struck[:, country]]
    covariance = model.covariance + sd**2 * loadings @ loadings.T
    surprise = model.observed - model.mean(np.full(len(path), mean))
    density = stats.multivariate_normal.pdf(surprise, cov=covariance)
    if not any(path):
        return density
    gain = sd**2 * loadings.T @ np.linalg.inv(covariance)
    shocks = stats.multivariate_normal(
        mean + gain @ surprise, sd**2 * (np.eye(sum(path)) - gain @ loadings), seed=0
    )
    return density * shocks.cdf(np.zeros(sum(path))) / stats.norm.cdf(-mean / sd) ** sum(path)


def enumerate_posterior(arrays, sites):
    """The probability of each world path and pair of country paths, as an array with an axis for each."""
    active = np.asarray(arrays.design.active)
    paths = np.array(list(itertools.product([False, True], repeat=len(active))))
    before = np.pad(paths, ((0, 0), (1, 0)))[:, :-1]
    entry = np.where(paths, sites["p_enter_given_world"], sites["p_enter_alone"])
    chance = np.where(before, sites["p_stay"], entry[:, None])
    countries = []
    for country, on_panel in enumerate(active.T):
        prior = np.where(on_panel, np.where(paths, chance, 1 - chance), ~paths).prod(-1)
        countries.append(prior * [path_evidence(arrays, sites, country, path) for path in paths])
    joint = np.einsum("w,wa,wb->wab", stats.bernoulli.pmf(paths, sites["p_world"]).prod(1), *countries)
    return joint / joint.sum()


@pytest.mark.smoke
@pytest.mark.parametrize("skipping", [0.0, 0.75])
def test_collapsed_pass_matches_enumeration(skipping):
    logs = [[4.0, np.nan], [3.93, 3.0], [np.nan, 2.94], [3.95, 2.97]]
    arrays, sites = small_case(logs, breaks=(2002,))
    sites |= {"p_world": jnp.array(0.3), "p_enter_alone": jnp.array(0.1)}
    exact, steps = enumerate_posterior(arrays, sites), 200_000
    panel = Panel.of(arrays.design, arrays.observed["log_consumption"])

    def one_pass(key, sites):
        everywhere = jax.random.uniform(jax.random.split(key)[0]) >= skipping
        return indicators.draw_indicators(panel, jax.random.split(key)[1], sites, everywhere)

    chain = chain_of(one_pass, sites, steps)

    paths = [chain["world_disaster"], *np.moveaxis(chain["in_disaster"], 2, 0)]
    states = np.ravel_multi_index([path @ [8, 4, 2, 1] for path in paths], exact.shape)
    likely = np.flatnonzero(exact > 0.002)
    assert len(likely) > 50
    assert_means(states[:, None] == likely, exact.ravel()[likely])
    assert (exact.ravel()[states] > 0).all()
    assert ((chain["short_shock"] < 0) == chain["in_disaster"]).all()


@pytest.mark.parametrize("observed_shift", [-0.1, 0.0, 0.05, 0.3, 1.0])
def test_strike_matches_quadrature_even_far_in_the_tail(observed_shift):
    precision = np.array([[1e4, -60], [-60, 60]])
    score = precision @ [observed_shift, 0.1]
    information = Information(Pair(*score), Symmetric(*precision[np.triu_indices(2)]))
    strike = jax.jit(indicators.integrate_shocks)(information, PARAMETERS)

    short = -np.geomspace(0.5, 1e-12, 8000)
    long, weights = np.linspace(-4, 4, 201, retstep=True)
    shift = np.stack(np.broadcast_arrays(short[:, None], short[:, None] - long), -1)
    logs = shift @ score - 0.5 * (shift @ precision * shift).sum(-1) + stats.norm.logpdf(long, -0.03, 0.1)
    density = (
        np.exp(special.logsumexp(logs, 1))
        * weights
        * stats.truncnorm.pdf(short, -np.inf, 4 / 11, -0.04, 0.11)
    )
    cdf = integrate.cumulative_simpson(density, x=short, initial=0)
    assert strike.likelihood_ratio == pytest.approx(cdf[-1], rel=1e-5)

    levels = jnp.array([0.01, 0.5, 0.99])
    shocks = jax.jit(indicators.short_shock_quantile)(levels, strike, jnp.ones(3, bool))
    np.testing.assert_allclose(np.interp(shocks, short, cdf / cdf[-1]), levels, atol=1e-4)


def test_overwhelming_evidence_gives_finite_odds():
    information = Information(Pair(-1e7, 0.0), Symmetric(1e7, 0.0, 1.0))
    assert 1e90 < indicators.integrate_shocks(information, PARAMETERS).likelihood_ratio < np.inf
