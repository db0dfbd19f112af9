"""The priors against their formulas, and the grid's marginal data density against one QR at a time."""

from itertools import product

import jax
import numpy as np
import pytest

from zoo.families.var import search
from zoo.families.var.minnesota import Tightness, TriangularMinnesota, scales
from zoo.kernels import triangular_var
from zoo.models.functional_var.factors import compress, seasonal_means
from zoo.models.functional_var.specification import GRID

LAGS, SIZE = 2, 7
RANDOM_WALK = np.array([0, 0, 1, 1, 0, 0, 0], dtype=bool)
FREE = triangular_var.free_weights(SIZE, LAGS, 2)


def series_of(rows):
    noise = np.random.default_rng(0).standard_normal((rows, SIZE))
    noise[1:, 4:] += 0.5 * noise[:-1, 2:5]
    return np.where(RANDOM_WALK, 900 + noise.cumsum(0), noise)


def minnesota_of(series, inherited):
    block = np.array([0, 0, 0, 0, 1, 1, 1 if inherited else 2])
    return TriangularMinnesota(
        scale=scales(series, "ar1"),
        own_lag=1.0 * RANDOM_WALK,
        block=block,
        instruments=2,
        inherited=inherited,
    )


@jax.jit
def by_qr(prior, series):
    return triangular_var.posterior(prior, FREE, series).log_marginal.sum()


@pytest.mark.parametrize("inherited", [True, False])
def test_prior_follows_its_formula_term_by_term(inherited):
    minnesota = minnesota_of(series_of(30), inherited)
    relative = np.array([[1, 2, 3], [5, 1, 7], [11, 13, 1.0]])[: 3 - inherited, : 3 - inherited]
    prior, s, block = minnesota.by_equation(LAGS, Tightness(4.0, relative)), minnesota.scale, minnesota.block

    def mean(i, j, h):
        return float(i == j and h == 1 and RANDOM_WALK[i])

    def variance(i, j, h):
        return 1 / (4.0 * relative[block[i], block[j]] * s[j] ** 2 * h**2)

    for i, j, h in product(range(2, SIZE), range(SIZE), (1, 2)):
        above = sum(variance(k, j, h) + mean(k, j, h) ** 2 / s[k] ** 2 for k in range(i)) * inherited
        assert 1 / prior.precision[i, h * SIZE + j] == pytest.approx(variance(i, j, h) + above)
        assert prior.mean[i, h * SIZE + j] == mean(i, j, h)
    np.testing.assert_allclose(prior.precision[-1, : SIZE - 1], s[:-1] ** 2)
    np.testing.assert_allclose(1 / prior.precision[2:, -1], 1000 * np.arange(3, 8) ** inherited)


@pytest.mark.parametrize("rows", [60, 12], ids=["long", "fewer rows than regressors"])
def test_surface_equals_the_closed_form_out_to_the_grids_corners(rows):
    series, values = series_of(rows), GRID[::5]
    minnesota = minnesota_of(series, inherited=True)
    best = search.best_tightness(
        minnesota, series, LAGS, search.Grid(values, {(0, 1): values, (1, 0): np.array([2.0])})
    )
    expected = [
        [
            by_qr(minnesota.by_equation(LAGS, Tightness(first, np.array([[1, second], [2, 1]]))), series)
            for second in values
        ]
        for first in values
    ]
    np.testing.assert_allclose(best.surface, expected, atol=1e-3, rtol=0)
    assert best.log_evidence == pytest.approx(
        float(by_qr(minnesota.by_equation(LAGS, best.tightness), series)), abs=1e-7
    )


def test_block_search_finds_the_maximum_of_the_whole_grid():
    series, values = series_of(60), np.array([0.3, 30.0])
    minnesota, pairs = minnesota_of(series, inherited=False), [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)]
    best = search.best_tightness(minnesota, series, LAGS, search.Grid(values, dict.fromkeys(pairs, values)))
    every = []
    for first, *others in product(values, repeat=7):
        relative = np.ones((3, 3))
        relative[tuple(np.transpose(pairs))] = others
        every.append(float(by_qr(minnesota.by_equation(LAGS, Tightness(first, relative)), series)))
    assert best.log_evidence == pytest.approx(max(every), abs=1e-7)
    assert by_qr(minnesota.by_equation(LAGS, best.tightness), series) == pytest.approx(max(every), abs=1e-7)


def test_units_shift_the_density_by_their_jacobian_and_leave_the_choice():
    series, units = series_of(60), np.array([1e-7, 1e3, 1e3, 1e-7, 1, 1, 1])
    grid = search.Grid(GRID, {(0, 1): GRID})
    plain, rescaled = (
        search.best_tightness(minnesota_of(one, True), one, LAGS, grid) for one in (series, series * units)
    )
    np.testing.assert_allclose(rescaled.surface, plain.surface - 58 * np.log(units).sum(), atol=1e-6, rtol=0)


def test_scale_of_a_rarely_read_series_is_that_of_its_one_period_shocks():
    path = np.random.default_rng(1).standard_normal((40_000, 1))
    for t in range(1, len(path)):
        path[t] += 0.9 * path[t - 1]
    assert scales(path[::4], "ar1", spacing=4) == pytest.approx(1, abs=0.03)


def test_compression_drops_exact_collinearity_only():
    deviations = np.random.default_rng(2).standard_normal((50, 2)) @ np.array(
        [[1e3, 0, 1e3], [0, 1e-3, 1e-3]]
    )
    values, loadings = compress(deviations)
    np.testing.assert_allclose(values.T @ values / 50, np.eye(2), atol=1e-12)
    np.testing.assert_allclose(values @ loadings, deviations, atol=1e-9)


def test_monthly_seasonal_means_go_only_to_the_coefficient_that_has_them():
    season = np.arange(240) % 12
    coefficients = np.random.default_rng(3).standard_normal((240, 2)) + np.outer(season == 11, [0, 5])
    means, chosen = seasonal_means(coefficients, season, None)
    assert chosen.tolist() == [False, True]
    assert means[11, 1] == pytest.approx(coefficients[11::12, 1].mean())
    assert not seasonal_means(coefficients, season, False)[1].any()
