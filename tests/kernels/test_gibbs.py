import arviz_stats
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.transforms import AffineTransform, ExpTransform, StickBreakingTransform

from zoo.kernels import gibbs, runtime
from zoo.kernels.gibbs.adaptive import _reaching_half_a_turn
from zoo.kernels.runtime import with_whole_loops, with_wide_vectors

UNIT = 1e-4


def logdensity(position):
    """scale ~ Gamma(3), and pair | scale is normal around scale, in very different units."""
    scale, pair = position["scale"], position["pair"] / jnp.array([1.0, UNIT])
    return 2 * jnp.log(scale) - scale - 0.5 * ((pair - scale) ** 2).sum()


def draw_pair(key, position):
    return {"pair": (position["scale"] + jax.random.normal(key, (2,))) * jnp.array([1.0, UNIT])}


def run(sweep, draws, warmup=0):
    def step(state, key):
        state, _ = sweep.step(key, state)
        return state, state

    first = sweep.init({"scale": 1.0, "pair": jnp.zeros(2)}, warmup=warmup)
    states = jax.jit(
        lambda: jax.lax.scan(step, first, jax.random.split(jax.random.key(0), warmup + draws))[1]
    )()
    return jax.tree.map(lambda leaf: np.array(leaf)[warmup:], states)


POSITIVE = {"scale": ExpTransform()}
PAIR = gibbs.exact(["pair"], draw_pair)
SWEEPS = {
    "metropolis in gibbs": [gibbs.metropolis(["scale"], logdensity, transforms=POSITIVE, steps=2), PAIR],
    "joint metropolis": [gibbs.metropolis(["scale", "pair"], logdensity, transforms=POSITIVE, steps=5)],
    "nuts in gibbs": [gibbs.nuts(["scale"], logdensity, transforms=POSITIVE), PAIR],
    "dense nuts": [gibbs.nuts(["scale", "pair"], logdensity, transforms=POSITIVE, dense=True)],
    "collapsed independent": [
        gibbs.independent(
            ["scale"],
            lambda position: 2 * jnp.log(position["scale"]) - position["scale"],
            lambda key: {"scale": 4 * jax.random.exponential(key)},
            lambda position: -position["scale"] / 4,
            integrates=["pair"],
        ),
        PAIR,
    ],
}


@pytest.mark.parametrize("name", SWEEPS)
def test_blocks_sample_the_target_and_stop_adapting_after_warmup(name):
    states = run(gibbs.compose(*SWEEPS[name]), 24_000, warmup=1500)
    scale, pair = states.position["scale"], states.position["pair"]
    for values, expected in [(scale, 3), (scale**2, 12), (pair[:, 1] / UNIT, 3), (pair[:, 0] * scale, 12)]:
        assert arviz_stats.ess(values[None]) > 300
        assert abs(values.mean() - expected) < 4 * arviz_stats.mcse(values[None])
    assert all((leaf == leaf[0]).all() for leaf in jax.tree.leaves(states.tuning))


def test_blocks_compiled_apart_give_the_same_draws():
    blocks = SWEEPS["metropolis in gibbs"]
    together, apart = (run(gibbs.compose(*some), 20, 20) for some in (blocks, map(gibbs.apart, blocks)))
    jax.tree.map(lambda one, other: np.testing.assert_allclose(one, other, 1e-9), together, apart)


def test_a_proposal_is_accepted_by_its_ratio_and_never_if_that_is_undefined():
    key, log_ratio = jax.random.key(0), np.linspace(-3, 1, 200)
    uniforms = jax.random.uniform(key, log_ratio.shape)
    for randomness in key, uniforms:
        chosen, accepted = gibbs.accept(randomness, log_ratio, {"x": 1}, {"x": 0})
        np.testing.assert_array_equal([chosen["x"], accepted], [np.log(uniforms) < log_ratio] * 2)
    assert not gibbs.accept(jnp.zeros(2), jnp.array([jnp.nan, -jnp.inf]), None, None)[1].any()


def test_a_bijector_with_dependent_transforms_has_its_inverse_and_its_jacobian():
    scaled = {"sd": ExpTransform(), "path": lambda values: AffineTransform(1.0, values["sd"])}
    bijector = gibbs.Bijector(scaled | {"shares": StickBreakingTransform()}, {"path": (2,), "shares": (2,)})

    def values_of(vector):
        values = bijector.from_vector(vector)[0]
        return jnp.hstack([values["sd"], values["path"], values["shares"][:2]])

    @jax.jit
    def errors(vector):
        values, log_jacobian = bijector.from_vector(vector)
        exact = jnp.linalg.slogdet(jax.jacfwd(values_of)(vector))[1]
        return jnp.append(bijector.to_vector(values) - vector, log_jacobian - exact)

    np.testing.assert_allclose(errors(np.linspace(-1, 2, 5)), 0, atol=1e-10)


def test_a_draw_that_is_not_finite_is_refused_and_counted():
    def count_up(key, position):
        return {"scale": jnp.where(position["scale"] == 3, jnp.nan, position["scale"] + 1)}

    states = run(gibbs.compose(gibbs.move(["scale"], count_up), PAIR), 5)
    assert states.position["scale"].tolist() == [2, 3, 3, 3, 3]
    assert states.faults["scale"][-1].tolist() == [3, 2]
    assert states.faults["pair"][-1].tolist() == [0, -1]


COLLAPSED = gibbs.exact(["scale"], None, integrates=["pair"])


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ([PAIR, COLLAPSED], "ends without drawing"),
        ([COLLAPSED, gibbs.exact(["other"], None), PAIR], "'other' depends on 'pair'"),
        ([COLLAPSED, gibbs.move(["pair"], None)], "'pair' depends on 'pair'"),
        ([PAIR], "No block draws"),
        ([COLLAPSED, PAIR, gibbs.exact(["other"], None)], "lacks"),
        ([gibbs.exact(["scale"], draw_pair), PAIR], "returned"),
        ([gibbs.exact(["scale"], lambda *_: {"scale": jnp.ones(2)}), PAIR], "shape"),
    ],
)
def test_a_wrong_sweep_is_refused(blocks, message):
    with pytest.raises(ValueError, match=message):
        run(gibbs.compose(*blocks), 1)


def test_the_users_own_xla_flags_stay():
    own = "--xla_dump_to=x --xla_backend_extra_options=a=1"
    flags = with_whole_loops(own)
    assert flags.startswith("--xla_dump_to=x ")
    assert flags.endswith(",a=1")
    assert flags.count("extra_options") == 1
    assert with_whole_loops(flags) == flags
    assert with_wide_vectors("--xla_cpu_prefer_vector_width=256") == "--xla_cpu_prefer_vector_width=256"


def test_short_loops_are_kept_only_without_an_accelerator(monkeypatch):
    own = "--xla_backend_extra_options=-unroll-full-max-count=9"
    assert runtime.with_short_loops_kept(own) == own
    monkeypatch.setattr(runtime, "find_spec", lambda name: None)
    assert runtime.with_short_loops_kept("").endswith("-unroll-full-max-count=4")
    monkeypatch.setattr(runtime, "find_spec", lambda name: object())
    assert runtime.with_short_loops_kept("") == ""


def test_a_step_is_stretched_only_if_a_tree_falls_just_short_of_half_a_turn():
    steps = np.array([0.19, 0.3, 0.4, 0.5, 0.95, 2.8])
    found = np.asarray(_reaching_half_a_turn(steps))
    np.testing.assert_array_equal(found[[1, 3, 5]], steps[[1, 3, 5]])
    np.testing.assert_allclose(found[[0, 2, 4]] * [15, 7, 3], 1.05 * np.pi)
