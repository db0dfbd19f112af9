import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from zoo.kernels import elementary

pytestmark = pytest.mark.smoke
normal = jax.jit(elementary.normal, static_argnums=1)


def test_the_logarithm_is_right_to_rounding_error():
    rng = np.random.default_rng(0)
    x = np.r_[
        10 ** rng.uniform(-300, 300, 5000), rng.uniform(0.5, 2, 5000), 1 + 1e-9 * rng.normal(size=100), 1
    ]
    assert_allclose(jax.jit(elementary.log)(x), np.log(x), rtol=1e-15)
    odd = jnp.array([0.0, -1.0, np.inf, -np.inf, np.nan])
    assert_array_equal(jax.jit(elementary.log)(odd), jnp.log(odd))
    assert jax.grad(elementary.log)(4.0) == 0.25


def test_the_bits_are_jaxs_own():
    key = jax.random.key(20260101)
    ours = jax.jit(elementary.random_bits)(key, jnp.arange(100, dtype=jnp.uint32))
    assert_array_equal(ours, jax.random.bits(key, (100,), jnp.uint64))


def test_the_draws_are_independent_standard_normals():
    draws = np.asarray(normal(jax.random.key(0), 2_000_000))
    first, second = draws.reshape(2, -1)  # the two halves of each pair
    uniforms = [
        stats.norm.cdf(draws),
        stats.chi2.cdf(first**2 + second**2, 2),
        np.arctan2(first, second) / (2 * np.pi) + 0.5,
        stats.norm.cdf((draws[::2] + draws[1::2]) / np.sqrt(2)),
    ]
    assert min(stats.kstest(values, "uniform").pvalue for values in uniforms) > 1e-3
    assert stats.binomtest(int((np.abs(draws) > 4).sum()), len(draws), 2 * stats.norm.sf(4)).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_any_count_and_kind_of_key_will_do(kind):
    draws = normal(jax.random.key(0, impl=kind), 3)
    assert len(set(np.asarray(draws))) == 3


def test_uniform_draws_are_places_of_jax_s_own_stream():
    key = jax.random.key(4)
    found = elementary.uniform(key, np.uint32(70), 35)
    np.testing.assert_allclose(found, jax.random.uniform(key, (105,))[70:], rtol=0, atol=2e-16)
