"""The collapsed likelihoods and the state draws, against the dense joint normal law."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import matrix_normal, multivariate_normal

from zoo.contract import Arrays
from zoo.kernels import banded, elementary, particle
from zoo.models.financial_cycle import (
    FinancialCycle,
    collapsing,
    conditionals,
    hamiltonian,
    moves,
    one_sided,
    paper_cycles,
    program,
    states,
)
from zoo.models.financial_cycle.design import CycleDesign
from zoo.models.financial_cycle.priors import light_tailed
from zoo.models.financial_cycle.variant import Variant
from zoo.program import log_densities

DATES = 7


def case(lags, size=3, gaps=((3, 1), (6, 0), (6, 2)), seed=0):
    rng = np.random.default_rng(seed)
    cells = np.array(gaps, int).reshape(-1, 2).T
    design = CycleDesign(light_tailed(size, lags), rng.normal(size=(lags, size)), np.arange(DATES), *cells)
    position = {
        "coefficients": 0.3 / lags * rng.normal(size=(size * lags + 1, size)),
        "contemporaneous": np.eye(size) + np.tril(rng.normal(size=(size, size)), -1),
        "log_variance": rng.normal(size=(DATES + 1, size + 1)),
        "step_variance": rng.uniform(0.1, 1, size + 1),
        "gaps": np.zeros(len(gaps)),
    }
    return jax.device_put((design, position, rng.normal(size=(DATES, size))))


def without_floor(design):
    return design._replace(prior=design.prior._replace(least_variance=0 * design.prior.least_variance))


def dense_law(design, position):
    """The joint normal of (series, cycle), from the model's equations applied to each shock in turn."""
    design, position = jax.tree.map(np.asarray, (design, position))
    lags, size = design.start.shape

    def run(noise):
        rows = list(design.start.copy())
        for row, mean, shock in zip(rows, design.prior.cycle_mean, noise, strict=False):
            row[0] = mean + design.prior.cycle_variance**0.5 * shock
        variances = np.exp(position["log_variance"][1:]) + design.prior.least_variance
        shocks = noise[lags:].reshape(DATES, -1) * np.sqrt(variances)
        trend, series = design.start[-1, 0] - rows[-1][0], []
        for shock in shocks:
            expected = np.concatenate([*rows[: -lags - 1 : -1], [1]]) @ position["coefficients"]
            rows.append(expected + np.linalg.solve(position["contemporaneous"], shock[:-1]))
            trend += shock[-1]
            series += [rows[-1][0] + trend, *rows[-1][1:]]
        return np.array([*series, *(row[0] for row in rows)])

    count = lags + DATES * (size + 1)
    mean = run(np.zeros(count))
    root = np.array([run(unit) - mean for unit in np.eye(count)])
    return mean, root.T @ root


def dense_posterior(design, position, series):
    """The likelihood, and the law of (gaps, cycle)."""
    mean, covariance = dense_law(design, position)
    seen = np.pad(np.ravel(design.present()), (0, design.lags + DATES))
    values, own = np.ravel(series)[seen[: series.size]], covariance[seen][:, seen]
    slopes = np.linalg.solve(own, covariance[seen][:, ~seen]).T
    return SimpleNamespace(
        log_likelihood=multivariate_normal(mean[seen], own).logpdf(values),
        mean=mean[~seen] + slopes @ (values - mean[seen]),
        covariance=covariance[~seen][:, ~seen] - slopes @ covariance[seen][:, ~seen],
    )


@pytest.mark.parametrize("lags", [1, 2, 4])
@pytest.mark.parametrize("draw", [conditionals.draw_states_banded, conditionals.draw_states_carter_kohn])
def test_state_draws_equal_dense_algebra(draw, lags, monkeypatch):
    design, position, series = case(lags)

    def drawn(noise):
        # A draw is linear in its normals, so unit vectors in their place give its mean and covariance exactly.
        used = [0]

        def normal(key, shape):
            used.append(used[-1] + int(np.prod(shape)))
            return noise[used[-2] : used[-1]].reshape(shape)

        monkeypatch.setattr(jax.random, "normal", normal)
        monkeypatch.setattr(elementary, "normal", normal)
        found = draw(
            conditionals.Posterior(Variant(3, True, True), design, series), jax.random.key(0), position
        )
        return jnp.concatenate([found["gaps"], found["cycle"]])

    mean, *others = np.array(jax.jit(lambda rows: jax.lax.map(drawn, rows))(np.eye(201, 200, -1)))
    root, expected = others - mean, dense_posterior(design, position, series)
    np.testing.assert_allclose(mean, expected.mean, atol=1e-9)
    np.testing.assert_allclose(root.T @ root, expected.covariance, atol=1e-9)


@pytest.mark.parametrize(
    ("size", "gaps"), [(1, ()), pytest.param(3, ((3, 1), (6, 0)), marks=pytest.mark.smoke)]
)
def test_the_program_s_two_forms_equal_dense_algebra(size, gaps):
    design, position, series = case(2, size, gaps)
    model = FinancialCycle(auxiliaries=list("ab")[: size - 1])
    position |= {"cycle": jnp.linspace(-1, 1, DATES + 2), "gaps": jnp.full(len(gaps), 0.4)}

    @jax.jit
    def evaluate():
        return log_densities(
            model.program, Arrays(design, {"series": series}), program.to_sites(model.variant, position)
        )

    densities, expected = evaluate(), dense_posterior(design, position, series)
    point = np.concatenate([position["gaps"], position["cycle"]])
    assert densities["series"] == pytest.approx(expected.log_likelihood, abs=1e-9)
    assert densities["cycle"] + densities.get("gaps", 0) == pytest.approx(
        multivariate_normal(expected.mean, expected.covariance).logpdf(point), abs=1e-8
    )


@pytest.mark.parametrize("moving_var", [True, False])
def test_integrating_out_the_other_coefficients_obeys_bayes_rule(moving_var):
    """Likelihood x prior / conditional must give the marginal, up to one constant, at any parameters."""
    variant = Variant(3, moving_var, True)

    @jax.jit
    def integrate(design, position, series):
        whitener = variant.whitener(design.prior, position)
        data = collapsing.regression(design, series, position)
        return collapsing.integrate_others(design, data, position, whitener), whitener

    constants = []
    for seed in range(3):
        design, position, series = case(2, gaps=(), seed=seed)
        others, whitener = integrate(design, position, series)
        prior = matrix_normal(
            design.prior.coefficient_mean,
            np.linalg.inv(design.prior.coefficient_precision),
            np.linalg.inv(whitener.T @ whitener),
        )
        joint = dense_posterior(design, position, series).log_likelihood + prior.logpdf(
            position["coefficients"]
        )
        conditional = multivariate_normal(others.draw(0.0), np.linalg.inv(others.root @ others.root.T))
        constants.append(joint - conditional.logpdf(0 * conditional.mean) - others.log_marginal)
    assert np.ptp(constants) < 1e-8


def test_padding_changes_no_density_and_no_conditional_law():
    design, position, series = case(2)
    random, dates = np.random.default_rng(1), np.arange(DATES + 3)
    longer = (
        design._replace(dates=dates, inside=dates < DATES),
        position | {"log_variance": np.vstack([position["log_variance"], 30 * random.normal(size=(3, 4))])},
        np.vstack([series, random.normal(size=(3, 3))]),
    )

    @jax.jit
    def laws(design, position, series):
        data = collapsing.regression(design, series, position)
        others = collapsing.integrate_others(design, data, position, jnp.eye(3))
        cycle = banded.path(states.cycle_factor(design, series, position), 1.0)[: DATES + 2]
        return others, cycle, moves.coordinates(design, position)

    for padded, plain in zip(
        *map(jax.tree.leaves, (laws(*longer), laws(design, position, series))), strict=True
    ):
        np.testing.assert_allclose(padded, plain, atol=1e-10)


def test_the_waves_of_nuts_are_one_to_one_and_know_their_jacobian():
    design = case(1)[0]
    random = np.random.default_rng(0)
    shapes = {"first_log_variance": 4, "step_variance": 4, "volatility_steps": (DATES, 4)}
    free = {name: random.normal(size=shape) for name, shape in shapes.items()}
    coordinates = hamiltonian.Coordinates(Variant(3, True, True), Arrays(design, {}), free)

    @jax.jit
    def there_and_back(free):
        point = jnp.concatenate(coordinates.split(free))
        slopes = jax.jacfwd(lambda at: ravel_pytree(coordinates.joined(at[:8], at[8:])[0])[0])(point)
        return point, *coordinates.joined(point[:8], point[8:]), slopes

    point, back, log_jacobian, slopes = there_and_back(free)
    for name, value in free.items():
        np.testing.assert_allclose(back[name], value, atol=1e-12)
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian)
    steps = np.vstack(
        [free["first_log_variance"], np.exp(free["step_variance"] / 2) * free["volatility_steps"]]
    )
    np.testing.assert_allclose(point[:4], steps.cumsum(axis=0).mean(axis=0))


def test_a_shock_s_contribution_is_the_cycle_that_it_alone_would_have_made():
    design, position, _ = jax.tree.map(np.array, case(2, gaps=()))
    shocks = np.random.default_rng(2).normal(size=(DATES, 3))

    def path(shocks):
        rows = list(design.start)
        for residual in np.linalg.solve(position["contemporaneous"], shocks.T).T:
            rows.append(np.concatenate([rows[-1], rows[-2], [1]]) @ position["coefficients"] + residual)
        return np.array(rows)

    draw = {
        "coefficient": position["coefficients"],
        "contemporaneous": position["contemporaneous"][np.tril_indices(3, -1)],
        "volatility": np.ones((DATES + 2, 4)),
        "cycle": path(shocks)[:, 0],
    }
    problem = SimpleNamespace(
        arrays=Arrays(design, {}),
        context=SimpleNamespace(rows=pd.DataFrame(path(shocks) + np.array([50, 0, 0]))),
        coords={"date": range(DATES + 2), "equation": range(3)},
    )
    model = FinancialCycle(auxiliaries=["a", "b"], volatility="none")
    fit = SimpleNamespace(model=model, problem=problem, draws=lambda name, most: draw[name][None])
    expected = [(path(shocks * alone) - path(0 * shocks))[:, 0] for alone in np.eye(3)]
    np.testing.assert_allclose(paper_cycles.contributions(fit).T, expected, atol=1e-12)


@pytest.mark.parametrize("other", [0, 1, 2, 3])
def test_a_swap_undoes_itself_and_knows_its_jacobian(other):
    _, position, _ = case(1, size=4)
    free = np.tril_indices(4, -1)

    def swap(entries):
        return moves.swapped(position | {"contemporaneous": jnp.eye(4).at[free].set(entries)}, other, -1.7)[0]

    swapped = jax.jit(moves.swapped)
    there, log_jacobian = swapped(position, other, -1.7)
    back = swapped(there, other, 1 / -1.7)[0]
    for name, value in position.items():
        np.testing.assert_allclose(back[name], value, atol=1e-11)
    slopes = jax.jit(jax.jacfwd(swap))(position["contemporaneous"][free])["contemporaneous"][free]
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian)
    if other < 2:
        roots = [
            states.impact(one)[1:] * np.exp(one["log_variance"][3, :-1] / 2) for one in (position, there)
        ]
        np.testing.assert_allclose(roots[0] @ roots[0].T, roots[1] @ roots[1].T)


def test_rescaling_the_cycle_changes_only_the_trend_s_fit():
    design, position, series = case(2, gaps=())
    # The sampler integrates out the cycle's coefficients on the auxiliaries, so here they scale by hand.
    scaled, log_jacobian = jax.jit(moves.rescaled)(design, position, -1.5)
    scaled["coefficients"] = scaled["coefficients"].at[collapsing.other_rows(design), 0].multiply(-1.5)
    shocks, cycle = jax.jit(states.shocks), np.linspace(-1, 2, DATES + 2)
    before, after = (
        np.abs(shocks(design, series, one, factor * cycle)) / np.exp(one["log_variance"][1:] / 2)
        for one, factor in ((position, 1.0), (scaled, -1.5))
    )
    np.testing.assert_allclose(before[:, :-1], after[:, :-1])
    ratios = moves.coordinates(design, scaled)[:-1] / moves.coordinates(design, position)[:-1]
    assert np.log(np.abs(ratios)).sum() == pytest.approx(log_jacobian)


def test_without_volatility_of_volatility_the_particle_filter_is_the_kalman_filter():
    design, position, series = case(2)
    design = without_floor(design)  # the filters leave it out
    position |= {
        "log_variance": jnp.tile(position["log_variance"][0], (DATES + 1, 1)),
        "step_sd": jnp.zeros(4),
    }
    rows = pd.DataFrame(np.where(design.present(), series, np.nan))
    paths = one_sided.filter_at(jax.random.key(0), design, position, rows, 20).paths
    expected = dense_posterior(design, position, series)
    assert paths["log_likelihood"].sum() == pytest.approx(expected.log_likelihood, abs=1e-9)
    np.testing.assert_allclose(
        paths.iloc[-1][["cycle", "sd"]], [expected.mean[-1], expected.covariance[-1, -1] ** 0.5]
    )


def test_a_vanishing_cycle_shock_leaves_the_likelihood_smooth():
    design, position, series = case(2, gaps=())
    design = without_floor(design)

    @jax.jit
    def at(level):
        low = position | {"log_variance": position["log_variance"].at[:, 0].set(level)}
        quick = collapsing.log_likelihood(design, collapsing.regression(design, series, low), low)
        cycle = banded.path(states.cycle_factor(design, series, low), 0.0)
        return states.log_likelihood(design, series, low), quick, cycle

    for lower, low in zip(at(-60.0), at(-30.0), strict=True):
        np.testing.assert_allclose(lower, low, atol=1e-9)
    for level in (-60.0, 0.0):
        np.testing.assert_allclose(*at(level)[:2], atol=1e-9)


def test_tempering_keeps_the_families_and_each_one_s_own_filter():
    """Two families whose states stay at 0 and 1, seen through noise."""
    families, one = np.arange(100) // 50, np.ones((1, 1, 1))
    means = np.stack([1.0 * families, np.zeros(100)])
    cloud = particle.Cloud(np.zeros((1, 100)), means, np.zeros((2, 2, 1)))
    parts = np.diag([1.0, 0.0])[..., None], np.eye(2, 1, -1)[..., None], np.zeros((2, 1)), 0 * one[0]
    given = np.ones((1, 2)), particle.Dynamics(*parts), cloud, 4.5 * one[0], one[0] > 0, families
    run = jax.jit(particle.run_filter)
    for least, power in ((0.0, 1), (1.2, 1 / 2), (1.5, 1 / 4), (2.5, 0)):
        filtered, share = run(jax.random.key(0), *given, least), 1 / (1 + np.exp(-4 * power))
        np.testing.assert_allclose(filtered.mean[0], [share, 4.5 - share])
        assert filtered.effective_families[0] == pytest.approx(1 + 1 / np.cosh(4))
