"""BlackJAX's own algorithms as a model's samplers, under any names and in any number."""

from dataclasses import replace

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import zoo
from support.toy import Toy, table
from zoo.base.errors import Interrupted
from zoo.kernels import gibbs
from zoo.kernels.gibbs.wrapping import wrapped
from zoo.runs.checkpoint import Checkpoint
from zoo.sampling.engine import sweep_of

pytestmark = pytest.mark.filterwarnings("ignore::zoo.base.errors.ConvergenceWarning")

ALGORITHMS = {
    "plain-nuts": lambda density: blackjax.nuts(density, 0.15, jnp.ones(2)),
    "mala": lambda density: blackjax.mala(density, 0.03),
    "walk": lambda density: blackjax.normal_random_walk(density, jnp.array([0.7, 0.3])),
    "persistent": lambda density: blackjax.ghmc(density, 0.5, {"mean": 0.4, "sd": 0.15}, 0.5, 0.25),
    "jittered": lambda density: blackjax.dynamic_hmc(density, 0.1, jnp.ones(2)),
    "wrong": lambda density: blackjax.mala(lambda free: density(free) + 3 * free["mean"], 0.03),
}


class Many(Toy):
    def samplers(self):
        own = {
            name: zoo.blackjax_sampler(self.program, make, warmup=200) for name, make in ALGORITHMS.items()
        }
        return own | super().samplers()


def test_a_plain_algorithm_resumes_to_the_unbroken_draws(tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.report.page.write_page", lambda page, folder: None)
    zoo.fit(Many(), table(), sampler="jittered", draws=10, out=tmp_path)
    fit = zoo.resume(tmp_path, draws=30, model=Many)
    xr.testing.assert_equal(fit.tree, zoo.fit(Many(), table(), sampler="jittered", draws=30).tree)
    assert {"step.acceptance_rate", "diverging"} <= set(fit.tree["sample_stats"])


class Retuned(Toy):
    """Its pilot gives a step that is far too short."""

    def samplers(self):
        def walk(step):
            return zoo.blackjax_sampler(
                self.program, lambda density: blackjax.normal_random_walk(density, step)
            )

        own = replace(
            walk(1.0),
            build=lambda arrays: walk(arrays.pilot).build(arrays),
            pilot=lambda key, arrays: np.full(2, 0.03),
            retune=lambda results, arrays: np.array([0.7, 0.3]),
            warmup=200,
            first_draws=3000,
        )
        return super().samplers() | {"fast": own}


@pytest.mark.slow
def test_poor_first_draws_retune_the_sampler_and_become_warm_up(tmp_path, monkeypatch):
    monkeypatch.setattr("zoo.report.page.write_page", lambda page, folder: None)
    fit = zoo.fit(Retuned(), table())
    assert fit.converged
    assert (fit.record["warmup"], fit.pilot.tolist()) == (200 + 3000, [0.7, 0.3])

    save = Checkpoint.save

    def stop_once_retuned(self, state, draws):
        save(self, state, draws)
        if state.pilot[0] == 0.7 and draws.count:
            raise Interrupted("")

    monkeypatch.setattr(Checkpoint, "save", stop_once_retuned)
    with pytest.raises(Interrupted):
        zoo.fit(Retuned(), table(), out=tmp_path, checkpoint_seconds=0)
    monkeypatch.setattr(Checkpoint, "save", save)
    xr.testing.assert_equal(zoo.resume(tmp_path, model=Retuned).tree, fit.tree)


@pytest.mark.slow
def test_more_than_three_samplers_agree():
    names = ["plain-nuts", "mala", "walk", "persistent", "fast"]
    comparison = zoo.compare(Many(), table(), samplers=names)
    assert list(comparison.fits) == names
    assert all(fit.converged for fit in comparison.fits.values())
    assert comparison.agree


@pytest.mark.slow
@pytest.mark.parametrize("name", ["persistent", "wrong"])
def test_the_check_tells_an_exact_algorithm_from_a_wrong_one(name):
    result = zoo.check(Many(), samplers=[name], replicates=500)
    assert result.passed == (name != "wrong"), result
    assert ("block 'step' disagrees" in repr(result)) == (name == "wrong")


def test_an_algorithms_state_is_carried_until_something_else_moves_the_chain():
    def count(key, state):
        return state._replace(logdensity=state.logdensity + 1), None

    def init(position, key):
        return blackjax.mcmc.random_walk.RWState(position, position["x"])

    sweep = gibbs.compose(wrapped(["x"], blackjax.base.SamplingAlgorithm(init, count)))
    step, state, seen = jax.jit(sweep.step), sweep.init({"x": 0.0}), []
    for x in (0.0, 0.0, 7.0):
        state, _ = step(jax.random.key(0), state._replace(position={"x": np.float64(x)}))
        seen.append(state.tuning["step"][1].logdensity)
    assert seen == [1, 2, 8]


def test_what_is_no_algorithm_is_refused():
    with pytest.raises(TypeError, match="SamplingAlgorithm"):
        sweep_of(zoo.Sampler("A block alone.", lambda arrays: gibbs.exact(["x"], None), None), None)
