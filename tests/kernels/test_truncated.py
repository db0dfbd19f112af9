import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

from zoo.kernels import truncated

INF = np.inf
INTERVALS = [(-INF, INF), (-1, 2), (0, INF), (-INF, -8), (9, 9.5), (30, INF), (-36, -35), (-INF, -400)]
DRAWS = 20_000
quantile = jax.jit(truncated.normal_quantile)
draw_beta = jax.jit(truncated.draw_beta)


@pytest.mark.parametrize(("lower", "upper"), INTERVALS)
@pytest.mark.parametrize("scale", [1.0, 1e-7, 1e3])
def test_normal_quantiles_match_scipy_in_any_units(lower, upper, scale):
    levels = np.array([1e-12, 0.01, 0.3, 0.5, 0.9, 1 - 1e-6])
    ours = quantile(levels, 2 * scale, scale, (2.0 + lower) * scale, (2.0 + upper) * scale)
    np.testing.assert_allclose(ours / scale - 2, stats.truncnorm.ppf(levels, lower, upper), atol=1e-9)


def test_normal_draws_broadcast_and_follow_their_law():
    draws = jax.jit(truncated.draw_normal)(jax.random.key(0), jnp.full(DRAWS, 50.0), 1.0, upper=0.0)
    assert stats.kstest(draws, stats.truncnorm(-INF, -50, loc=50).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("a", "b", "lower", "upper"),
    [
        (1, 1, 0, 1),
        (0.2, 0.5, 0, 1),
        (1, 1700, 0, 0.02),
        (6, 112, 0, 0.1),
        (1947, 1, 0, 0.9),
        (20_000, 30, 0, 0.02),  # the interval's mass is about 1e-34000
        (3, 50_000, 0.5, 0.6),
        (40, 60, 0.399, 0.4),
    ],
)
def test_beta_draws_follow_their_law(a, b, lower, upper):
    draws = np.asarray(draw_beta(jax.random.key(1), np.full(DRAWS, float(a)), *map(float, (b, lower, upper))))
    assert lower <= draws.min() <= draws.max() <= upper
    odds = special.logit(draws)
    margin = np.ptp(odds)
    grid = np.linspace(
        *np.clip([odds.min() - margin, odds.max() + margin], *special.logit([lower, upper])), 10**5
    )
    log_density = a * special.log_expit(grid) + b * special.log_expit(-grid)
    cdf = integrate.cumulative_trapezoid(np.exp(log_density - log_density.max()), grid, initial=0)
    assert stats.kstest(np.interp(odds, grid, cdf / cdf[-1]), "uniform").pvalue > 1e-3


def test_impossible_beta_arguments_give_nan_and_do_not_hang():
    a, lower = np.array([np.nan, -1.0, 2.0, 2.0]), np.array([0.0, 0.0, 0.7, 0.5])
    np.testing.assert_array_equal(draw_beta(jax.random.key(0), a, 2.0, lower, 0.5), [np.nan] * 3 + [0.5])
