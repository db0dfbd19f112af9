import jax
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, quad

from zoo.kernels import inequality, logspline
from zoo.kernels.logspline import Spline, Statistics

RIGHT = Spline(np.array([0.6, 0.9, 1.3]), 0.0, 3.0), np.array([-12.5, 8.9, -3.6, 2.6])
LEFT = Spline(np.array([-0.5, 0.2, 1.0]), -5.0, 10.0, "left"), np.array([4.0, -1.1, 1.0, -9.0])
HOURS = Spline(np.array([30.0, 38.0, 45.0]), 1.05, 155.8), np.array([-7e-4, 9e-4, -4e-4, 0.12])
LEVELS = np.array([0.03, 0.1, 0.2, 0.5, 0.8, 0.9, 0.99])


def plain_basis(spline, x):
    first, second, last = spline.knots
    if spline.side == "right":
        return np.stack([*(np.clip(knot - x, 0, None) ** 3 for knot in spline.knots), spline.upper - x], -1)
    cubics = [(np.clip(x, knot, last) - knot) ** 3 for knot in (first, second)]
    return np.stack([x, *cubics, np.clip(x - last, 0, None)], -1)


def sample(spline, coefficients, uniform):
    x = np.linspace(spline.lower, spline.upper, 200_001)
    cumulative = cumulative_trapezoid(np.exp(plain_basis(spline, x) @ coefficients), x, initial=0)
    return np.interp(uniform * cumulative[-1], cumulative, x)


def statistics_of(spline, x, limit):
    below = x < limit
    basis_mean = plain_basis(spline, x[below]).sum(0) / len(x)
    return Statistics(basis_mean[None], np.array([1 - below.mean()]), np.array([limit]))


@pytest.mark.parametrize(("case", "limit"), [(RIGHT, 3.0), (RIGHT, 1.7), (LEFT, 10.0), (HOURS, 60.0)])
def test_fit_solves_the_likelihood_equations_and_recovers_the_truth(case, limit):
    spline, truth = case
    statistics = statistics_of(spline, sample(spline, truth, np.random.default_rng(0).random(50_000)), limit)
    found, information, log_likelihood, converged = (
        np.asarray(part[0]) for part in logspline.fit(spline, statistics)
    )
    assert converged

    def integral(weight):
        def integrand(x):
            return weight(plain_basis(spline, x)) * np.exp(plain_basis(spline, x) @ found)

        return quad(integrand, spline.lower, limit, points=spline.knots, epsrel=1e-12, epsabs=0)[0]

    mass, top = integral(lambda values: 1), statistics.top_share[0]
    mean = np.array([integral(lambda values, k=k: values[k]) for k in range(4)]) / mass
    np.testing.assert_allclose((1 - top) * mean, statistics.basis_mean[0], rtol=1e-9)
    cross = integral(lambda values: values[0] * values[3]) / mass - mean[0] * mean[3]
    assert information[0, 3] == pytest.approx((1 - top) * cross, rel=1e-8)
    shares = top * np.log(top) + (1 - top) * np.log(1 - top) if top else 0
    assert log_likelihood == pytest.approx(
        statistics.basis_mean[0] @ found - (1 - top) * np.log(mass) + shares
    )
    assert 50_000 * (found - truth) @ information @ (found - truth) < 18.5  # chi-squared(4) at 0.1%


@pytest.mark.parametrize("unit", [1e-7, 1e3])
def test_units_do_not_matter(unit):
    spline, truth = RIGHT
    x = sample(spline, truth, np.random.default_rng(1).random(2000))
    rescaled = Spline(spline.knots * unit, 0.0, 3 * unit)
    found = logspline.fit(rescaled, statistics_of(rescaled, x * unit, 2 * unit))
    expected = logspline.fit(spline, statistics_of(spline, x, 2.0))
    np.testing.assert_allclose(
        found.coefficients * unit ** np.array([3, 3, 3, 1]), expected.coefficients, rtol=1e-8
    )


def test_impossible_statistics_do_not_converge():
    spline, _ = RIGHT
    statistics = Statistics(np.array([[0.5, 0.1, 0.05, 2.0]]), np.zeros(1), np.array([3.0]))
    assert not logspline.fit(spline, statistics).converged[0]


@pytest.mark.smoke
@pytest.mark.parametrize(
    ("case", "theta", "zero_share"),
    [(RIGHT, 1.0, 0.0), (RIGHT, 1.0, 0.055), (LEFT, 0.5, 0.15), (HOURS, None, 0.06)],
)
def test_measures_equal_those_of_a_large_sample(case, theta, zero_share):
    spline, coefficients = case
    # A stratified sample: its error is of the order of one over its size.
    count, reference = 2_000_000, 1.0 if theta else 35.0
    spread = round(count * (1 - zero_share))
    x = sample(spline, coefficients, (np.arange(spread) + 0.5) / spread)
    z = np.sort(np.r_[np.sinh(theta * x) / theta if theta else x, np.zeros(count - spread)])
    grid = inequality.make_grid(spline, theta, reference)
    found = jax.jit(inequality.measures)(grid, coefficients, zero_share, LEVELS)
    np.testing.assert_allclose(found.quantiles, np.quantile(z, LEVELS), rtol=5e-5, atol=1e-5)
    gini = (2 * np.arange(count) + 1 - count) @ z / (count * z.sum())
    np.testing.assert_allclose(found[1:], [z.mean(), z.std(), gini, (z <= reference).mean()], rtol=5e-5)


def test_measures_of_a_wild_draw_stay_finite_and_ordered():
    spline, coefficients = RIGHT
    wild = coefficients + 1e4 * np.random.default_rng(3).standard_normal((200, 4))
    measures = jax.jit(jax.vmap(inequality.measures, (None, 0, None, None)))
    found = measures(inequality.make_grid(spline, 1.0), wild, 0.05, LEVELS)
    assert all(np.isfinite(part).all() for part in found)
    assert (np.diff(found.quantiles) >= 0).all()


def test_density_integrates_to_one():
    spline, coefficients = LEFT
    x = np.linspace(spline.lower, spline.upper, 150_001)
    height = jax.jit(inequality.density)(
        inequality.make_grid(spline, 1.0), coefficients, plain_basis(spline, x)
    )
    assert np.trapezoid(height, x) == pytest.approx(1, abs=1e-7)
