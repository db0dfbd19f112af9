"""Random state-space systems, and two independent answers for them: dense algebra and statsmodels."""

import numpy as np
from scipy.linalg import block_diag
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.simulation_smoother import SimulationSmoother

from zoo.kernels import statespace
from zoo.kernels.statespace import System, Varying


def random_system(seed, periods, states, series, shocks, varying=(), noise=True):
    rng = np.random.default_rng(seed)

    def stable():
        matrix = rng.normal(size=(states, states))
        return 0.9 * matrix / np.linalg.norm(matrix, 2)

    makers = System(
        design=lambda: rng.normal(size=(series, states)),
        transition=stable,
        selection=lambda: rng.normal(size=(states, shocks)),
        shock_variance=lambda: rng.uniform(0.5, 2, shocks),
        noise_variance=lambda: rng.uniform(0.2, 1, series) * noise,
        observation_intercept=lambda: rng.normal(size=series),
        state_intercept=lambda: rng.normal(size=states),
    )
    parts = [
        Varying(np.array([make() for _ in range(periods)])) if name in varying else make()
        for name, make in makers._asdict().items()
    ]
    return System(*parts), rng.normal(size=(periods, series)) * 2


def by_period(system, periods):
    return System(*(np.array(statespace.over_periods(part, periods)) for part in statespace.complete(system)))


def dense_posterior(system, start, observations, present=None):
    """Log-likelihood, mean and covariance of all the states at once, by generalised least squares."""
    periods, states = len(observations), len(start.mean)
    each = by_period(system, periods)
    pushes = [r * q @ r.T for r, q in zip(each.selection, each.shock_variance, strict=True)]
    difference = np.eye(periods * states)
    for t in range(1, periods):
        difference[t * states : (t + 1) * states, (t - 1) * states : t * states] = -each.transition[t - 1]
    cumulate = np.linalg.inv(difference)
    mean = cumulate @ np.concatenate([start.mean, *each.state_intercept[:-1]])
    covariance = cumulate @ block_diag(start.covariance, *pushes[:-1]) @ cumulate.T
    flat = cumulate[:, :states] @ np.array(start.diffuse)

    seen = np.ones(observations.size, bool) if present is None else np.ravel(present)
    design = block_diag(*each.design)[seen]
    gap = np.ravel(observations - each.observation_intercept)[seen] - design @ mean
    precision = np.linalg.inv(design @ covariance @ design.T + np.diag(each.noise_variance.ravel()[seen]))
    loadings = design @ flat
    information = loadings.T @ precision @ loadings
    level = np.linalg.solve(information, loadings.T @ precision @ gap)
    residual = gap - loadings @ level
    gain = covariance @ design.T @ precision
    left = flat - gain @ loadings
    log_determinants = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
    return (
        -0.5 * (seen.sum() * np.log(2 * np.pi) + log_determinants + residual @ precision @ residual),
        (mean + flat @ level + gain @ residual).reshape(periods, states),
        covariance - gain @ design @ covariance + left @ np.linalg.solve(information, left.T),
    )


def diagonal_blocks(covariance, states):
    return np.array([covariance[i : i + states, i : i + states] for i in range(0, len(covariance), states)])


def in_statsmodels(system, start, observations, present=None):
    """The same system in statsmodels. Diffuse states must come first."""
    periods = len(observations)
    series, states, shocks = statespace.sizes(system)
    each = by_period(system, periods)
    model = SimulationSmoother(series, states, shocks, tolerance=0)
    model.bind(
        np.ascontiguousarray(observations if present is None else np.where(present, observations, np.nan))
    )
    matrices = {
        "design": each.design,
        "transition": each.transition,
        "selection": each.selection,
        "state_cov": each.shock_variance[:, None] * np.eye(shocks),
        "obs_cov": each.noise_variance[:, None] * np.eye(series),
        "obs_intercept": each.observation_intercept,
        "state_intercept": each.state_intercept,
    }
    for name, matrix in matrices.items():
        model[name] = np.moveaxis(matrix, 0, -1)
    flat = start.diffuse.shape[1]
    blocks = Initialization(states)
    if flat:
        blocks.set((0, flat), "diffuse")
    if flat < states:
        proper = {
            "constant": np.array(start.mean[flat:]),
            "stationary_cov": np.array(start.covariance[flat:, flat:]),
        }
        blocks.set((flat, states), "known", **proper)
    model.initialize(blocks)
    return model
