"""Posteriors with several modes: the search, the jumps, and the verdict."""

from collections import namedtuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr
from numpyro import distributions as dist
from scipy import special, stats

import zoo
from zoo import blocks
from zoo.base import budget
from zoo.base.draws import MemoryDraws
from zoo.declare.dsge.model import Dsge
from zoo.declare.statespace.model import StateSpace
from zoo.diagnostics.convergence import Monitor
from zoo.families.level_variance import pilot as dsge_pilot
from zoo.kernels.gibbs import jumps
from zoo.runs.case import open_case
from zoo.runs.request import build_request
from zoo.sampling import explore
from zoo.sampling.engine import Engine, on_device, run_pilot
from zoo.sampling.modes import find_modes

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")
slow, long = pytest.mark.slow, pytest.mark.long

Y = 16 + np.random.default_rng(3).normal(size=20)


def normals(weights, centres, sds):
    """A mixture's log density and gradient. `centres` and `sds` are (mode, coordinate)."""
    centres, sds = np.broadcast_arrays(np.array(centres, float), sds)

    def density(point):
        z = (point - centres) / sds
        parts = np.log(weights) - (z**2 / 2 + np.log(sds)).sum(axis=1)
        total = np.logaddexp.reduce(parts)
        return total, np.exp(parts - total) @ (-z / sds)

    return density


def modes_of(density, size, prior_sd=10.0):
    random = np.random.default_rng(0)
    return find_modes(density, prior_sd * random.normal(size=(200, size)), random).modes


def weights_of(modes):
    return special.softmax(2 * modes.log_chances)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_search_weighs_modes_of_unequal_widths_in_any_units(unit):
    centres, sds = np.array([[-8, 1, 0], [3, -6, 2], [9, 9, -9]]), np.array([[1.0], [0.5], [0.2]])
    modes = modes_of(normals([0.6, 0.3, 0.1], unit * centres, unit * sds), 3, 10 * unit)
    np.testing.assert_allclose(modes.shapes.centres / unit, centres, atol=1e-2)
    np.testing.assert_allclose(weights_of(modes), [0.6, 0.3, 0.1], atol=1e-2)
    assert [modes.shapes.log_shares(start).argmax() for start in modes.starts[:4]] == [0, 1, 2, 0]


def test_one_mode_changes_nothing_and_a_weightless_one_only_the_starts():
    assert modes_of(normals([1.0], [[5, -3]], [[1e-3, 10]]), 2) is None
    modes = modes_of(normals([1, 1e-9], [[9], [-2]], 0.5), 1)
    assert modes.shapes is None
    assert (modes.starts > 5).all()


def test_a_search_that_the_budget_cannot_pay_for_is_not_begun(monkeypatch):
    mixture, calls = normals([0.6, 0.4], [[-8], [3]], [[1.0], [0.5]]), []
    monkeypatch.setattr("zoo.sampling.modes._BEARABLE_SECONDS", 0.0)
    assert modes_of(mixture, 1).shapes is not None
    with budget.spending(1e-9):
        assert modes_of(lambda point: calls.append(point) or mixture(point), 1) is None
        assert "cut the search for modes short" in budget.warnings()[0]
    assert len(calls) == 3


def test_threads_change_no_mode_and_a_spent_budget_cuts_a_dear_search_short(monkeypatch):
    mixture, calls = normals([0.6, 0.4], [[-8], [3]], [[1.0], [0.5]]), []

    def search(dear_seconds):
        monkeypatch.setattr(explore, "_DEAR_SECONDS", dear_seconds)
        calls.clear()
        return modes_of(lambda point: calls.append(point) or mixture(point), 1), len(calls)

    with budget.spending(1e-9):
        plain, all_calls = search(np.inf)
        assert not budget.warnings()
        hurried, few_calls = search(0.0)
        assert "cut the search for modes short" in budget.warnings()[0]
    assert not budget.warnings()
    jax.tree.map(np.testing.assert_array_equal, search(0.0)[0], plain)
    np.testing.assert_allclose(weights_of(hurried), [0.6, 0.4], atol=1e-2)
    assert few_calls < all_calls / 2


def squares(point):
    """Each coordinate is near 1 or 9."""
    misfit = (point - 5) ** 2 - 16
    return -(misfit**2).sum() / 2, -2 * misfit * (point - 5)


def test_modes_that_multiply_are_all_listed_or_else_not_jumped_between():
    assert len(np.unique(modes_of(squares, 4).shapes.centres.round(), axis=0)) == 16
    assert modes_of(squares, 8).log_chances is None


def test_a_skewed_mode_and_its_mirror_image_get_mirrored_shapes():
    def density(point):
        side = np.sign(point[0])
        value = side * point - 6
        return (value - np.exp(value)).sum(), side * (1 - np.exp(value))

    shapes = modes_of(density, 12).shapes
    np.testing.assert_allclose(shapes.roots[0], -shapes.roots[1])
    np.testing.assert_allclose(shapes.centres[0], -shapes.centres[1], atol=0.05)


def test_two_hills_with_a_shallow_valley_each_get_their_own_shape():
    centres, sds = np.array([-1.7, 2.2]), np.array([0.8, 1.2])

    def density(point):
        terms, rest = stats.norm.logpdf(point[0], centres, sds), point[1:]
        slope = special.softmax(terms) @ ((centres - point[0]) / sds**2)
        return special.logsumexp(terms) + (3 * rest - np.exp(rest)).sum(), np.r_[slope, 3 - np.exp(rest)]

    shapes = modes_of(density, 12, 3.0).shapes
    np.testing.assert_allclose(np.sort(shapes.centres[:, 0]), centres, atol=sds.min())


def test_a_funnel_does_not_hide_the_modes():
    def density(point):
        log_sd, gaps = point[1], point[2:] / np.exp(point[1])
        value, slope = squares(point[:1])
        value -= (gaps**2).sum() / 2 + (len(gaps) - 1) * log_sd + np.exp(log_sd)
        return value, np.r_[slope, (gaps**2).sum() - len(gaps) + 1 - np.exp(log_sd), -gaps / np.exp(log_sd)]

    assert set(modes_of(density, 8, np.r_[10, np.ones(7)]).shapes.centres[:, 0].round()) == {1, 9}


def test_a_jump_keeps_a_mixture_whatever_the_shapes():
    count, random = 40_000, np.random.default_rng(0)
    weights, centres, sds = np.array([0.7, 0.3]), np.array([-2.0, 2.0]), np.array([1.0, 0.3])
    which = random.choice(2, count, p=weights)
    before = random.normal(centres[which], sds[which])[:, None]
    wrong = np.array([2.0, 0.4])[:, None, None]
    shapes = jumps.Shapes(*map(jnp.asarray, ([[-1.0], [2.2]], wrong, 1 / wrong, np.log(wrong.ravel()))))

    def step(key, point):
        def density(point):
            return jax.nn.logsumexp(dist.Normal(centres, sds).log_prob(point), b=weights)

        return jumps.jump(key, point, density, shapes, jnp.log(jnp.array([0.2, 0.8])))[0]

    after = np.asarray(jax.jit(jax.vmap(step))(jax.random.split(jax.random.key(0), count), before))
    assert (after != before).mean() > 0.2
    assert (
        stats.kstest(after[:, 0], lambda x: stats.norm.cdf(x[:, None], centres, sds) @ weights).pvalue > 1e-3
    )


def verdict_on(second, weighty=2):
    draws, noise = MemoryDraws(), np.random.default_rng(0).normal(size=second.shape)
    info = {"share_1": 1.0 - second, "share_2": 1.0 * second, "weighty": 0 * noise + weighty}
    kept = {("sample_stats", f"modes.{name}"): values for name, values in info.items()}
    draws.append(kept | {("posterior", "mu"): 1 + 8 * second + noise / 1e4})
    return Monitor(zoo.Problem(None), None).verdict(draws)


def test_chains_that_stay_in_one_mode_have_not_converged():
    nowhere = np.zeros((4, 1000), bool)
    assert "entered mode 1 only 0 times" in verdict_on(nowhere).causes[0]
    assert verdict_on(nowhere, weighty=1).converged
    mixing = verdict_on(np.random.default_rng(1).permutation(np.arange(4000) < 1000).reshape(4, -1))
    assert mixing.converged
    assert "mode 2 has mu near 9 and weight 0.25" in mixing.remarks[0]


def square(y):
    numpyro.sample("y", dist.Normal((numpyro.sample("mu", dist.Normal(0, 10)) - 5) ** 2), obs=y)


def mean_by_quadrature(grid, log_density):
    return special.softmax(log_density) @ grid


def score(fit, name, exact):
    row = fit.summary().loc[name]
    return abs(row["mean"] - exact) / row["mcse_mean"]


GRID = np.linspace(-2, 12, 20_001)
MEAN = mean_by_quadrature(
    GRID, stats.norm(0, 10).logpdf(GRID) + stats.norm((GRID[:, None] - 5) ** 2).logpdf(Y).sum(axis=1)
)


@pytest.mark.parametrize("seeds", [pytest.param(2, marks=slow), pytest.param(50, marks=long)])
def test_no_seed_converges_to_a_wrong_mean(seeds):
    model = zoo.as_model(square)
    fits = [zoo.fit(model, {"y": Y}, seed=seed) for seed in range(seeds)]
    scores = [score(fit, "mu", MEAN) for fit in fits]
    print(f"{sum(fit.converged for fit in fits)} of {seeds} converged; largest |z| {max(scores):.2f}")
    assert all(fit.converged for fit in fits)
    assert max(scores) < stats.norm.isf(0.0005 / seeds)
    assert "2 modes of the posterior: mode 1 has mu near " in fits[0].warnings[0]


@pytest.mark.parametrize(
    ("sampler", "chains"), [pytest.param("gibbs", 1, marks=slow), pytest.param("nuts", 4, marks=long)]
)
def test_a_sampler_without_jumps_does_not_converge_in_one_mode(sampler, chains):
    fit = zoo.fit(square, {"y": Y}, sampler=sampler, chains=chains, draws=4000)
    assert not fit.converged
    assert "`fast` jumps between modes" in fit.warnings[1]


@long
def test_fast_jumps_between_the_sweeps_of_own_blocks_and_resumes(tmp_path):
    model = zoo.as_model(square, blocks=[blocks.metropolis("mu")])
    zoo.fit(model, {"y": Y}, draws=100, out=tmp_path)
    fit = zoo.resume(tmp_path, draws=3000, model=model)
    assert fit.converged
    assert score(fit, "mu", MEAN) < 3.5
    xr.testing.assert_equal(fit.tree, zoo.fit(model, {"y": Y}, draws=3000).tree)


def looped(y):
    mu = numpyro.sample("mu", dist.Normal())
    numpyro.sample("y", dist.Normal(jax.lax.while_loop(lambda x: x > 1, lambda x: x / 2, mu)), obs=y)


def counted(y):
    numpyro.sample("y", dist.Normal(numpyro.sample("count", dist.Poisson(10.0))), obs=y)


@slow
@pytest.mark.parametrize("function", [looped, counted])
def test_a_density_without_a_gradient_gets_no_search(function):
    case = build_request(function, {}, data={"y": Y}).case()
    assert run_pilot(case.model.samplers()["gibbs"], 0, on_device(case.problem.arrays)) is None


def humps(y):
    """Two modes of unequal weights and widths whatever the data, and a bounded parameter."""
    law = dist.Normal(jnp.array([-3.0, 3.0]), jnp.array([1.0, 0.3]))
    mu = numpyro.sample("mu", dist.MixtureSameFamily(dist.Categorical(jnp.array([0.7, 0.3])), law))
    numpyro.sample("y", dist.Normal(mu, numpyro.sample("sd", dist.Uniform(8, 12))), obs=y)


@pytest.mark.parametrize("forgotten", [pytest.param(False, marks=slow), pytest.param(True, marks=long)])
def test_the_check_passes_the_jump_and_fails_one_that_forgets_the_widths(forgotten, monkeypatch):
    right = jumps.Shapes.log_joint
    if forgotten:
        monkeypatch.setattr(
            jumps.Shapes, "log_joint", lambda shapes, *at: right(shapes, *at) - shapes.log_volumes[at[1]]
        )
    result = zoo.check(humps, {"y": Y[:3]}, samplers=["fast"], replicates=1000)
    assert result.passed != forgotten, result
    assert ("block 'modes' disagrees" in repr(result)) == forgotten


def labelled(y):
    means = numpyro.sample("means", dist.Normal(0, 10).expand([3]))
    law = dist.Normal(means, numpyro.sample("sds", dist.HalfNormal(2).expand([3])))
    weights = dist.Categorical(numpyro.sample("weights", dist.Dirichlet(np.ones(3))))
    numpyro.sample("y", dist.MixtureSameFamily(weights, law), obs=y)


def one_factor(y):
    loadings = numpyro.sample("loadings", dist.Normal().expand([y.shape[1]]))
    factor = numpyro.sample("factor", dist.Normal().expand([len(y)]))
    numpyro.sample(
        "y", dist.Normal(factor[:, None] * loadings, numpyro.sample("sd", dist.HalfNormal(50))), obs=y
    )


@long
def test_labels_and_signs_that_mean_nothing_get_equal_weights():
    random = np.random.default_rng(0)
    fit = zoo.fit(labelled, {"y": random.normal(np.repeat([-5, 0, 6], [30, 50, 20]))})
    assert fit.converged
    assert "6 modes" in fit.warnings[0]
    assert score(fit, "weights[0]", 1 / 3) < 3.5
    fit = zoo.fit(one_factor, {"y": random.normal(random.normal(size=(60, 1)) * [1, 0.8, -0.6, 0.9], 0.5)})
    assert fit.converged
    assert score(fit, "loadings[0]", 0) < 3.5


def with_indicators(y):
    means = numpyro.sample("means", dist.Normal(0, 5).expand([2]))
    with numpyro.plate("rows", len(y)):
        numpyro.sample("y", dist.Normal(means[numpyro.sample("high", dist.Bernoulli(0.49))]), obs=y)


@long
def test_a_mixtures_indicators_jump_along():
    y = np.random.default_rng(0).normal(np.repeat([-2, 2], [10, 25]))
    grid = np.linspace(-4, 4, 401)
    cells = stats.norm.pdf(y, grid[:, None])
    prior = stats.norm(0, 5).logpdf(grid)
    joint = np.log(0.51 * cells[:, None] + 0.49 * cells).sum(axis=-1) + prior + prior[:, None]
    fit = zoo.fit(with_indicators, {"y": y})
    assert fit.converged
    assert score(fit, "means[0]", mean_by_quadrature(grid, special.logsumexp(joint, axis=1))) < 3.5


@long
def test_the_jump_stays_exact_where_indicators_act_on_their_neighbours():
    def spilling(y):
        law = dist.MixtureSameFamily(
            dist.Categorical(jnp.ones(2) / 2), dist.Normal(jnp.array([-1.0, 1.0]), 0.2)
        )
        mu, high = numpyro.sample("mu", law), numpyro.sample("high", dist.Bernoulli(0.5).expand([len(y)]))
        numpyro.sample("y", dist.Normal(0.2 * mu + 1.5 * (high - 0.7 * jnp.roll(high, 1))), obs=y)

    result = zoo.check(spilling, {"y": Y[:10]}, samplers=["fast"], replicates=1000)
    assert result.passed, result


TABLE = pd.DataFrame({"y": Y}, pd.period_range("2000Q1", periods=len(Y), freq="Q"))
KEYS = {
    "variables": ["x"],
    "shocks": {"e": 1.0},
    "equations": ["x = e"],
    "parameters": {"mu": "Normal(mean=0, sd=10)"},
    "observables": {"y": "(mu - 5)^2 + x"},
}
DSGE = KEYS | {"levels": ["x"], "equations": ["x = 1e-9*x(-1) + e"]}


@pytest.mark.parametrize(
    "model",
    [
        pytest.param(lambda: StateSpace(**KEYS), marks=slow, id="state-space"),
        pytest.param(lambda: Dsge(**DSGE), marks=long, id="dsge"),
    ],
)
def test_a_model_file_has_the_same_two_modes(model):
    fit = zoo.fit(model(), TABLE)
    assert fit.converged
    assert score(fit, "mu", MEAN) < 3.5


@long
@pytest.mark.parametrize("sampler", ["gibbs", "nuts"])
@pytest.mark.parametrize(
    "model", [lambda: StateSpace(**KEYS), lambda: Dsge(**DSGE)], ids=["state-space", "dsge"]
)
def test_a_model_files_other_samplers_start_in_both_modes(model, sampler):
    fit = zoo.fit(model(), TABLE, sampler=sampler, draws=200, thin=1)
    assert fit.posterior["mu"][:, 0].round().to_numpy().tolist() == [1, 9, 1, 9] or fit.converged
    assert not fit.converged or score(fit, "mu", MEAN) < 3.5


@long
def test_a_volatilitys_sd_takes_both_signs_if_its_prior_does():
    keys = {"parameters": {"sd": "Normal(mean=0, sd=1)"}, "observables": {"y": "x"}}
    model = StateSpace(**KEYS | keys, volatility={"e": {"sd": "sd", "persistence": 0.9}})
    y = np.random.default_rng(0).normal(0, np.repeat([0.1, 5, 0.2], 15))
    fit = zoo.fit(model, pd.DataFrame({"y": y}, pd.period_range("2000Q1", periods=len(y), freq="Q")))
    assert fit.converged
    assert score(fit, "sd", 0) < 3.5


@slow
def test_a_dsge_pilot_stored_without_modes_gives_the_chains_that_it_gave():
    model = Dsge(**DSGE)
    sampler, arrays = model.samplers()["fast"], open_case(model, TABLE).problem.arrays
    earlier = namedtuple("Pilot", [*dsge_pilot.Pilot._fields[:4], "rival_gap"])
    pilot = earlier(*sampler.blank_pilot(arrays)[:4], np.ones(()))
    state = Engine(model, sampler, on_device(arrays._replace(pilot=pilot))).state_shape
    assert (list(state.position), list(state.tuning)) == (["free"], ["nuts"])
