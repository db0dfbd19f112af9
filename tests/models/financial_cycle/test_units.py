"""A change of any series' units or origin changes the results by that change alone."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from zoo.contract.settings import Settings
from zoo.models.financial_cycle import (
    FinancialCycle,
    data,
    filter_at_full_sample,
    pilot,
    program,
    run_real_time,
    sweeps,
)
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.program import log_densities
from zoo.runs.case import Case
from zoo.runs.running import run_in_memory
from zoo.sampling.nuts import Unconstrained

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
OPTIONS = {"auxiliaries": ["ebp", "unemployment"], "training": 24}
TABLE = data.simulate_dgp(1, 0, 40)[["credit_gdp", *OPTIONS["auxiliaries"]]]
RAGGED = TABLE.copy()
RAGGED.iloc[30, 1] = RAGGED.iloc[-1, 0] = np.nan


def changes(count, signs=(1,)):
    """Factors from 1e-9 to 1e9, and origins up to a thousand of the new units away."""
    random = np.random.default_rng(0)
    for _ in range(count):
        factors = random.choice(signs, 3) * 10 ** random.uniform(-9, 9, 3)
        yield factors, factors * random.uniform(-1000, 1000, 3)


def coefficient_factors(factors):
    return factors / np.array([*factors, *factors, 1])[:, None]


def prior_of(table, **priors):
    return FinancialCycle(**OPTIONS, priors=priors).prepare({"data": table}).arrays.design.prior


@pytest.mark.parametrize("volatility", ["both", "none"])
def test_the_posterior_density_changes_by_the_jacobian_alone(volatility):
    """So the posterior moves by rounding error. The two variants hold every prior between them."""
    model = FinancialCycle(**OPTIONS, volatility=volatility)
    variant, arrays = model.variant, model.prepare({"data": RAGGED}).arrays
    density = jax.jit(
        lambda arrays, position: sum(
            log_densities(model.program, arrays, program.to_sites(variant, position)).values()
        )
    )
    random, dates = np.random.default_rng(1), len(arrays.design.dates)

    def somewhere():
        steps = 0.1 * random.normal(size=(dates + 1, 4)) * (volatility == "both")
        return {
            "coefficients": 0.1 * random.normal(size=(7, 3)) * np.array([1] * 6 + [1e-3])[:, None],
            "contemporaneous": np.eye(3) + np.tril(random.normal(size=(3, 3)), -1),
            "log_variance": random.normal(size=4) + steps.cumsum(axis=0),
            "step_variance": random.uniform(0.01, 0.1, variant.paths),
            "gaps": random.normal(size=2) + np.array([0, TABLE.iloc[-1, 0]]),
            "cycle": random.normal(size=dates + 2),
        }

    for factors, origins in changes(10, signs=(-1, 1)):
        changed, differences = model.prepare({"data": RAGGED * factors + origins}).arrays, []
        for position in (somewhere() for _ in range(3)):
            moved = position | {
                "coefficients": position["coefficients"] * coefficient_factors(factors),
                "contemporaneous": position["contemporaneous"] * factors[:, None] / factors,
                "log_variance": position["log_variance"] + np.log(factors[[0, 1, 2, 0]] ** 2),
                "gaps": position["gaps"] * factors[[1, 0]] + [0, origins[0]],
                "cycle": position["cycle"] * factors[0],
            }
            differences.append(density(changed, moved) - density(arrays, position))
        assert np.ptp(differences) < 1e-6


def test_a_number_that_the_user_gives_is_in_the_data_s_units():
    table = TABLE * [0.01, 100, 1]
    given = {"contemporaneous_spread": 3.0, "start_cycle_variance": 2.0, "trend_scale": 0.5}
    for priors, (spread, variance, scale) in (
        (given, given.values()),
        ({"preset": "paper"}, (10, 10, 0.101)),
    ):
        prior, free = prior_of(table, **priors), np.tril_indices(3, -1)
        assert (prior.cycle_variance, prior.trend_scale) == (variance, scale)
        np.testing.assert_allclose(
            prior.contemporaneous_variance[free],
            spread * np.maximum(abs(prior.contemporaneous_mean[free]), 1e-4),
        )


def test_a_stored_run_keeps_its_priors_and_its_sampler_s_coordinates():
    stored = {"contemporaneous_spread": 10.0, "start_cycle_variance": 10.0, "trend_scale": 0.101}
    model = FinancialCycle(**FinancialCycle.migrated(OPTIONS | {"priors": stored}))
    design = model.prepare({"data": TABLE}).arrays.design
    jax.tree.map(np.testing.assert_array_equal, design.prior, prior_of(TABLE, preset="paper"))
    assert all((unit == 1).all() for unit in program.site_units(model.variant, design).values())


@pytest.mark.long
@pytest.mark.parametrize("volatility", ["both", "none"])
def test_nuts_sees_one_density_in_all_units_and_it_is_the_program_s(volatility):
    model = FinancialCycle(**OPTIONS, volatility=volatility)
    variant, nuts = model.variant, model.samplers()["nuts"]

    @jax.jit
    def gaps_and_slopes(arrays, key):
        posterior = Posterior(variant, arrays.design, arrays.observed["series"])
        sites = program.to_sites(variant, sweeps.dispersed_start(posterior, key))
        free = nuts.enter(key, sites, arrays)
        back = nuts.recover(key, free, arrays)
        target = Unconstrained(lambda design: program.collapsed(variant, design, unit_free=True), arrays)
        ours = log_densities(
            lambda design: program.collapsed(variant, design, unit_free=True),
            arrays,
            target.constrain(key, free),
        )
        plain = log_densities(lambda design: program.collapsed(variant, design), arrays, sites)
        errors = [jnp.abs(back[name] - sites[name]).max() / (1 + jnp.abs(sites[name]).max()) for name in free]
        return (
            jnp.stack(errors).max(),
            sum(ours.values()) - sum(plain.values()),
            jax.grad(target.logdensity)(free),
        )

    arrays = model.prepare({"data": TABLE}).arrays
    error, jacobian, slopes = gaps_and_slopes(arrays, jax.random.key(0))
    assert error < 1e-10
    assert gaps_and_slopes(arrays, jax.random.key(1))[1] == pytest.approx(jacobian)
    for factors, origins in changes(3):
        found = gaps_and_slopes(model.prepare({"data": TABLE * factors + origins}).arrays, jax.random.key(0))
        jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-6, atol=1e-6), found[2], slopes)


def assert_close(found, expected):
    """A thousandth of the spread, which is far inside Monte Carlo error."""
    expected = np.asarray(expected)
    np.testing.assert_array_less(np.abs(np.asarray(found) - expected) / np.nanstd(expected, axis=0), 1e-3)


def briefly(**options):
    """Few sweeps in all, because a chain doubles any rounding error every few sweeps."""
    search = pilot.Search.model_construct(chains=6, sweeps=5)
    return FinancialCycle(**OPTIONS, **options).model_copy(update={"search": search})


@pytest.mark.slow
def test_one_seed_takes_the_pilot_s_chains_to_the_same_places():
    """They pass through the starts, 40 fast sweeps, and every fit of the proposals."""
    model = briefly()

    def last_cycles(table):
        found = model.samplers()["fast"].pilot(jax.random.key(0), model.prepare({"data": table}).arrays)
        return found.starts["cycle"].T

    expected = last_cycles(RAGGED)
    for factors, origins in changes(4):
        assert_close(last_cycles(RAGGED * factors + origins) / factors[0], expected)


@pytest.mark.long
@pytest.mark.parametrize(("sampler", "volatility"), [("fast", "both"), ("gibbs", "none")])
def test_one_seed_gives_the_same_draws_filter_and_forecasts(sampler, volatility):
    model = briefly(volatility=volatility, particles=50)
    settings = Settings(sampler=sampler, chains=1, warmup=4, draws=20, thin=1)

    def outputs(factors, origins):
        fit = run_in_memory(Case(model, {"data": RAGGED * factors + origins}, ""), settings)
        filtered = filter_at_full_sample(fit).paths.iloc[:-1]
        return [
            fit.draws("cycle") / factors[0],
            (fit.draws("trend") - origins[0]) / factors[0],
            fit.draws("coefficient") / coefficient_factors(factors),
            fit.draws("volatility") / factors[[0, 1, 2, 0]],
            filtered[["cycle", "sd"]] / factors[0],
            filtered["log_score"] + np.log(factors[0]),
            (fit.forecast(2).draws("credit_gdp") - origins[0]) / factors[0],
        ]

    expected = outputs(np.ones(3), np.zeros(3))
    for change in changes(2):
        for pair in zip(outputs(*change), expected, strict=True):
            assert_close(*pair)


@pytest.mark.long
def test_one_seed_gives_the_same_real_time_cycle():
    model = FinancialCycle(**OPTIONS, particles=50, real_time={"first": "1973Q1"})
    settings = {"sampler": "gibbs", "chains": 1, "warmup": 10, "draws": 40, "thin": 1}
    expected = run_real_time(model, TABLE, **settings).paths
    for factors, origins in changes(2):
        found = run_real_time(model, TABLE * factors + origins, **settings).paths
        assert_close(found[["cycle", "sd"]] / factors[0], expected[["cycle", "sd"]])
        assert_close(found["log_score"].dropna() + np.log(factors[0]), expected["log_score"].dropna())
