"""Each of the paper's steps against the conditional that the program implies."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import stats

from support.disasters import assert_means, chain_of, ragged_case
from zoo.kernels import gibbs
from zoo.models.disasters import Disasters, conditionals, program, single_site, starts
from zoo.models.disasters.options import Bounds
from zoo.models.disasters.walks import scalar_walks
from zoo.program import log_joint

MODEL = Disasters(priors={"mu": (0.01, 0.05), "theta": (0.05, 0.1), "sigma_nu": (0, 0.15)})
SAMPLER = MODEL.samplers()["gibbs"]
STEPS = 20_000


@pytest.fixture(scope="module")
def case():
    arrays, sites = ragged_case()
    sites |= {"sigma_nu": 8 * sites["sigma_nu"], "sigma_eta": 3 * sites["sigma_eta"]}

    def enter(key):
        return SAMPLER.enter(key, sites | program.draw_prior_shocks(key, arrays.design, sites)[0], arrays)

    position = jax.jit(enter)(jax.random.key(0))
    return arrays, {name: position[name] for name in SAMPLER.build(arrays).names}


@jax.jit
def log_posterior(arrays, position):
    """The program's density, less that of the shocks off the panel, which the sampler integrates out."""
    sites = SAMPLER.recover(jax.random.key(0), position, arrays)
    laws = program.normal_shocks(arrays.design, sites)
    off = sum(laws[name].log_prob(sites[name]) for name in ("trend_shock", "gap_shock", "long_shock"))
    return log_joint(MODEL.program, arrays, sites) - (off * ~arrays.design.active).sum()


@pytest.mark.parametrize("names", [["potential"], ["gap"], ["long_shock"], ["mu", "theta"]], ids=str)
def test_normal_steps(case, names):
    arrays, position = case
    design, data = arrays.design, arrays.observed[program.OBSERVED]
    draw = {
        "potential": partial(single_site.draw_potential, design, data),
        "gap": partial(single_site.draw_gap, design, data),
        "long_shock": partial(single_site.draw_long_shocks, design),
        "mu": partial(single_site.draw_means, MODEL.priors, design),
    }[names[0]]
    here, unravel = ravel_pytree({name: position[name] for name in names})
    drawn = np.hstack([part.reshape(STEPS, -1) for part in chain_of(draw, position, STEPS).values()])
    free = np.ravel(design.active) if names in (["gap"], ["long_shock"]) else np.ptp(drawn, axis=0) > 0
    assert free.sum() == {"potential": 21, "mu": 7}.get(names[0], 18)

    # The log density is quadratic, so unit differences give its derivatives exactly.
    def at(shift):
        return float(log_posterior(arrays, position | unravel(here + shift)))

    units = np.eye(len(here))[free]
    up, down = (np.array([at(sign * unit) for unit in units]) for sign in (1, -1))
    hessian = np.array([[at(one + other) for one in units] for other in units]) - up - up[:, None] + at(0)
    covariance = np.linalg.inv(-hessian)
    errors = drawn[:, free] - (here[free] + covariance @ (up - down) / 2)
    assert_means(errors, 0)
    assert_means(errors**2, np.diag(covariance))
    assert_means(errors[:, 3:] * errors[:, :-3], np.diag(covariance, 3))


@pytest.mark.parametrize(
    ("name", "draw"),
    [("world_disaster", single_site.draw_world), ("in_disaster", single_site.draw_country_indicators)],
)
def test_indicator_steps(case, name, draw):
    arrays, position = case
    position = position | {"p_enter_alone": jnp.array(0.019), "p_world": jnp.array(0.09)}
    paths = np.array(list(itertools.product([False, True], repeat=7)))
    chain = chain_of(partial(draw, arrays.design), position, 100_000)[name].reshape(100_000, 7, -1)
    for column in range(chain.shape[2]):
        now = np.array(position[name]).reshape(7, -1)
        others = [np.where(np.arange(now.shape[1]) == column, path[:, None], now) for path in paths]
        logs = [
            log_posterior(arrays, position | {name: flags.reshape(position[name].shape)}) for flags in others
        ]
        expected = np.asarray(jax.nn.softmax(jnp.array(logs))) @ paths
        testable = (expected == 0) | (np.abs(expected - 0.5) < 0.498)
        assert testable.sum() >= 5
        assert_means(chain[:, testable, column], expected[testable])


def test_short_shock_step(case):
    arrays, position = case
    chain = chain_of(partial(single_site.draw_short_shocks, arrays.design), position, STEPS)["short_shock"]
    grid = np.linspace(-0.8, 0, 401)[:-1] + 0.001
    for flag in (True, False):
        cell = tuple(np.argwhere(arrays.design.active & (position["in_disaster"] == flag))[2])
        logs = [
            log_posterior(arrays, position | {"short_shock": position["short_shock"].at[cell].set(x)})
            for x in grid
        ]
        weights = np.asarray(jax.nn.softmax(jnp.array(logs)))
        assert_means(chain[:, *cell, None] ** np.array([1, 2]), [weights @ grid, weights @ grid**2])


def test_spread_density_moves_as_the_program_does(case):
    arrays, position = case
    density = single_site.spread_density(arrays.design, arrays.observed[program.OBSERVED], position)
    for name in ("sigma_epsilon", "sigma_eta", "sigma_nu", "rho_z", "sigma_theta"):
        moved = position | {name: 0.8 * position[name]}
        expected = log_posterior(arrays, moved) - log_posterior(arrays, position)
        assert (density(moved) - density(position)).sum() == pytest.approx(expected)


def test_probabilities_follow_the_program(case):
    arrays, position = case
    chain = chain_of(partial(conditionals.draw_probabilities, MODEL.priors, arrays.design), position, STEPS)
    for name, (lower, upper) in MODEL.priors.bounds(*chain).items():
        grid = lower + (upper - lower) * (np.arange(400) + 0.5) / 400
        logs = [log_posterior(arrays, position | {name: jnp.array(value)}) for value in grid]
        assert_means(chain[name], jax.nn.softmax(jnp.array(logs)) @ grid)


def test_walks_reach_their_target_and_tune_only_in_warm_up():
    scales = np.array([1e-3, 0.1, 1.0])

    def density(values):
        return -0.5 * (values["own"] / scales) ** 2 - 0.5 * values["common"] ** 2

    bounds = {"own": Bounds(0, 1), "common": Bounds(-1, 3)}
    sweep = gibbs.compose(scalar_walks("walk", bounds, lambda _: density, rounds=2))

    def step(state, key):
        state, _ = sweep.step(key, state)
        return state, (state.position, state.tuning["walk"])

    first = sweep.init({"own": jnp.full(3, 0.5), "common": jnp.array(2.0)}, warmup=1000)
    chain, tuning = jax.lax.scan(step, first, jax.random.split(jax.random.key(0), 1000 + STEPS))[1]
    assert (tuning[999:] == tuning[-1]).all()
    assert_means(chain["own"][1000:], stats.truncnorm.mean(0, 1 / scales, scale=scales))
    assert_means(chain["common"][1000:] ** 2, stats.truncnorm.moment(2, -(3**0.5), 3**1.5, scale=3**-0.5))


def test_the_two_starts_are_the_papers(case):
    arrays, _ = case
    start = jax.jit(partial(starts.dispersed_start, MODEL.priors))
    calm, crisis = (start(jax.random.key(0), chain, arrays) for chain in (2, 3))
    seen, data = np.asarray(arrays.design.seen), np.asarray(arrays.observed[program.OBSERVED])
    assert not calm["in_disaster"].any()
    assert not calm["gap"].any()
    np.testing.assert_array_equal(crisis["in_disaster"], arrays.design.active)
    for sites in (calm, crisis):
        np.testing.assert_allclose((sites["potential"][1:] + sites["gap"])[seen], data[seen])
    regressors = np.column_stack([np.ones(7), np.arange(7), np.maximum(np.arange(7) - 2, 0)])
    cycle = data[:, 0] - regressors @ np.linalg.lstsq(regressors, data[:, 0])[0]
    np.testing.assert_allclose(crisis["gap"][:, 0], cycle.clip(-0.5, 0), atol=1e-12)
