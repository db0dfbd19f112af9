"""The pilots' optimiser and Hamiltonian moves."""

import numpy as np
from scipy import optimize, stats

from zoo.sampling.explore import Point, hmc, maximise


def test_the_mode_is_found_behind_a_bend_and_beside_a_wall():
    def density(point):
        inside = point.max() < 1.01
        return (-optimize.rosen(point), -optimize.rosen_der(point)) if inside else (-np.inf, 0 * point)

    # As with SciPy's L-BFGS, a climb that heads straight into the wall may end there.
    starts = np.random.default_rng(0).uniform(-2, 1, (150, 3))
    assert np.mean([density(maximise(density, start, 200))[0] > -1e-3 for start in starts]) > 0.98
    start = np.array([-1.5, -2.0, 1.0])
    held = maximise(density, start, 200, moving=slice(2), root=np.diag([0.1, 0.01]))
    assert held[2] == 1
    assert np.abs(density(held)[1][:2]).max() < 0.1


def test_a_hamiltonian_move_keeps_a_skewed_law_even_under_a_wrong_force():
    def density(points):
        return (points - np.exp(points)).sum(axis=1), 0.7 - np.exp(points)

    random = np.random.default_rng(0)
    before = np.log(random.exponential(size=(40_000, 1)))
    steps = random.uniform(0.3, 1.0, before.shape)
    after, chances = hmc(density, Point(before, *density(before)), steps, 3, random)
    assert 0.5 < chances.mean() < 0.95
    assert abs((after.position != before).mean() - chances.mean()) < 0.01
    assert stats.kstest(np.exp(after.position[:, 0]), "expon").pvalue > 1e-3
    np.testing.assert_array_equal(after.gradient, density(after.position)[1])
