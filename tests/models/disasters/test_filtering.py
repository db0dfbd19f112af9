from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

from support.disasters import assert_means, chain_of, dense, ragged_case
from zoo.models.disasters import Priors, collapsed, filtering, program
from zoo.program import log_densities

NORMAL_SHOCKS = ["initial_level", "trend_shock", "gap_shock", "long_shock"]


@pytest.fixture(scope="module")
def case():
    return ragged_case()


@jax.jit
def log_likelihood(arrays, sites):
    return filtering.log_likelihood(
        filtering.Panel.of(arrays.design, arrays.observed[program.OBSERVED]), sites
    )


def stacked(shocks, country):
    return jnp.hstack([shocks[name][..., country] for name in NORMAL_SHOCKS])


@pytest.mark.smoke
@pytest.mark.parametrize("noise", [1.0, 1e-8])
def test_likelihood_matches_dense_algebra(case, noise):
    arrays, sites = case
    sites = sites | {"sigma_epsilon": noise * sites["sigma_epsilon"]}
    expected = [dense(arrays, sites, i).log_likelihood(sites["short_shock"][:, i]) for i in range(3)]
    np.testing.assert_allclose(log_likelihood(arrays, sites), expected, rtol=1e-9)


@pytest.mark.parametrize("units", [1e-7, 1e3])
def test_likelihood_ignores_the_units_and_what_missing_cells_hold(case, units):
    arrays, sites = case
    design = arrays.design._replace(first_level=arrays.design.first_level + np.log(units))
    data = jnp.where(design.seen, arrays.observed[program.OBSERVED] + np.log(units), jnp.nan)
    rescaled = arrays._replace(design=design, observed={program.OBSERVED: data})
    np.testing.assert_allclose(log_likelihood(rescaled, sites), log_likelihood(arrays, sites), rtol=1e-10)


def test_both_forms_of_the_program_are_the_dense_model(case):
    arrays, sites = case
    shocks, _ = jax.jit(program.draw_prior_shocks)(jax.random.key(0), arrays.design, sites)
    augmented, marginal = (
        jax.jit(partial(log_densities, partial(program.program, Priors(), collapsed=form)))(arrays, values)
        for form, values in [(False, sites | shocks), (True, sites)]
    )
    expected = np.zeros(3)
    for i in range(3):
        model, short, normal = dense(arrays, sites, i), sites["short_shock"][:, i], stacked(shocks, i)
        fitted = model.offset + model.short_loadings @ short + model.loadings @ normal
        expected += [
            stats.norm.logpdf(model.observed, fitted, model.noise_variance**0.5).sum(),
            stats.norm.logpdf(normal, model.shock_mean, model.shock_variance**0.5).sum(),
            model.log_likelihood(short),
        ]
    found = [augmented[program.OBSERVED], sum(map(augmented.get, NORMAL_SHOCKS)), marginal[program.OBSERVED]]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    short = stats.truncnorm(-np.inf, 0.04 / 0.11, -0.04, 0.11).logpdf(sites["short_shock"])
    assert augmented["short_shock"] == pytest.approx(short.sum())
    assert marginal["short_shock"] == pytest.approx(short[np.asarray(sites["in_disaster"])].sum())


def test_simulation_smoother_has_the_dense_mean_and_covariance(case):
    arrays, sites = case
    laws = program.normal_shocks(arrays.design, sites)
    zero, unravel = ravel_pytree(({name: law.mean for name, law in laws.items()}, sites["short_shock"]))

    def smoothed(standard):
        unit, noise = unravel(standard)
        prior = {name: law.mean + law.variance**0.5 * unit[name] for name, law in laws.items()}
        noise *= program.noise_sd(arrays.design, sites)
        drawn = collapsed.condition_shocks(
            arrays.design, arrays.observed[program.OBSERVED], sites | prior, noise
        )
        return (jnp.stack([stacked(drawn, i) for i in range(3)]),) * 2

    roots, means = jax.jit(jax.jacfwd(smoothed, has_aux=True))(0 * zero)
    for i in range(3):
        model = dense(arrays, sites, i)
        shared = model.shock_variance[:, None] * model.loadings.T
        gain = shared @ np.linalg.inv(model.covariance)
        surprise = model.observed - model.mean(sites["short_shock"][:, i])
        np.testing.assert_allclose(means[i], model.shock_mean + gain @ surprise, atol=1e-11)
        np.testing.assert_allclose(
            roots[i] @ roots[i].T, np.diag(model.shock_variance) - gain @ shared.T, atol=1e-11
        )


def test_growth_draws_follow_the_likelihood_times_the_prior(case):
    arrays, sites = case
    priors = Priors(mu=(0.01, 0.03), theta=(0.05, 0.1))
    zero, unravel = ravel_pytree({"mu": 0 * sites["mu"], "theta": 0.0})

    def log_posterior(vector):
        values = unravel(vector)
        prior = sum(
            jax.scipy.stats.norm.logpdf(values[name], *getattr(priors, name)).sum() for name in values
        )
        return prior + log_likelihood(arrays, sites | values).sum()

    covariance = np.linalg.inv(-jax.jit(jax.jacfwd(jax.jacfwd(log_posterior)))(zero))
    mean = covariance @ jax.jit(jax.jacfwd(log_posterior))(zero)
    panel = filtering.Panel.of(arrays.design, arrays.observed[program.OBSERVED])
    chain = chain_of(partial(collapsed.draw_growth, priors, panel), sites, 20_000)
    errors = np.column_stack([chain["mu"].reshape(20_000, -1), chain["theta"]]) - mean
    assert_means(errors, 0)
    assert_means(errors[:, None] * errors[..., None], covariance)
