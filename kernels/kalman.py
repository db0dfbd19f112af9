"""The Kalman filter, one series at a time.

The filter is linear in the data, so it carries several columns through one covariance recursion: the data,
one column for each diffuse state, and any regressors. A diffuse state is then a regression coefficient with
a flat prior (de Jong 1991), which is exact and needs no threshold on a variance.

Missing cells are those where `present` is false; whatever they hold is ignored. A NaN elsewhere is an error
upstream, and stays a NaN.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Float

from zoo.kernels import adjoint, elementary, sparse, statespace
from zoo.kernels.collapse import Problem, with_fewest_series
from zoo.kernels.linalg import matmul, matvec, sandwich, whitener
from zoo.kernels.passes import Pass, run_forward
from zoo.kernels.settling import with_steady_state
from zoo.kernels.sparse import Pattern
from zoo.kernels.statespace import Present, Start, System, entry, over_periods
from zoo.kernels.steps import LOG_2PI

__all__ = ["Filtered", "Moments", "Whitened", "log_likelihood", "run_filter", "whiten"]

Observations = Float[Array, "periods series"]


class Moments(NamedTuple):
    """The states' moments in each period.

    Attributes:
        mean: (periods, states).
        covariance: (periods, states, states).
    """

    mean: Float[Array, "periods states"]
    covariance: Float[Array, "periods states states"]


class Filtered(NamedTuple):
    """What the filter finds. Moments are NaN until the diffuse states are identified.

    Attributes:
        log_likelihood: A scalar.
        predicted: Given the earlier periods.
        filtered: Given the period's own observations too.
    """

    log_likelihood: Float[Array, ""]
    predicted: Moments
    filtered: Moments


class Whitened(NamedTuple):
    """A regression with independent standard normal errors. Missing cells are rows of zeros.

    Attributes:
        target: (periods * series,).
        regressors: (periods * series, regressors).
        log_jacobian: Add it to this regression's log-likelihood to get that of the data.
    """

    target: Float[Array, "cells"]
    regressors: Float[Array, "cells regressors"]
    log_jacobian: Float[Array, ""]


class DiffuseStates(NamedTuple):
    """The posterior of the diffuse states: the weights that combine a pass's columns, and their spread."""

    weights: Float[Array, "columns"]  # one for the data, then the diffuse states' means
    root: Float[Array, "flat columns"]  # root' root is the weights' covariance
    log_determinant: Float[Array, ""]  # of the information
    identified: Bool[Array, ""]


def log_likelihood(
    system: System,
    start: Start,
    observations: Observations,
    present: Present = None,
    pattern: Pattern | None = None,
) -> Array:
    """The log density of the observations; the diffuse one (Durbin and Koopman 2012, 7.2.2) if states are flat.

    Args:
        system, start: The model.
        observations: (periods, series).
        present: (periods, series), false in the missing cells. By default, none is missing.
        pattern: From `sparse.pattern`. By default, the zeros of NumPy matrices count.

    Returns:
        A scalar, differentiable in the system, the start and the observations.

    Example:
        >>> from zoo.kernels import kalman, statespace
        >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
        >>> round(float(kalman.log_likelihood(level, statespace.known(0.0, 1.0), np.zeros((1, 1)))), 4)
        -1.2655
    """
    problem = prepared(system, start, observations, present, pattern)
    return with_fewest_series(lambda problem, left_out: _differentiable_value(*problem) + left_out, problem)


def run_filter(system: System, start: Start, observations: Observations, present: Present = None) -> Filtered:
    """The log-likelihood, and each period's predicted and filtered moments.

    Args:
        system, start: The model.
        observations: (periods, series).
        present: (periods, series), false in the missing cells. By default, none is missing.

    Example:
        >>> from zoo.kernels import kalman, statespace
        >>> level = statespace.System(np.eye(1), np.eye(1), np.eye(1), noise_variance=1.0)
        >>> jax.jit(kalman.run_filter)(level, statespace.diffuse(1), np.ones((8, 1))).filtered.mean.shape
        (8, 1)
    """
    run = forward(system, start, observations, present)
    gram = jnp.einsum("tsc,tsd->tcd", run.innovation / run.variance[..., None], run.innovation)
    through_now = jnp.cumsum(gram, axis=0)
    before_now = jnp.concatenate([jnp.zeros_like(gram[:1]), through_now[:-1]])
    moments = jax.vmap(lambda seen, means, covariance: combine(diffuse_given(seen), means, covariance))
    return Filtered(
        _log_likelihood(run),
        Moments(*moments(before_now, run.predicted_mean, run.predicted_covariance)),
        Moments(*moments(through_now, run.filtered_mean, run.filtered_covariance)),
    )


def whiten(
    system: System,
    start: Start,
    observations: Observations,
    regressors: Float[Array, "periods series regressors"],
    present: Present = None,
) -> Whitened:
    """Turn a regression whose errors follow `system` into an ordinary one.

    Args:
        system, start: The errors' model, with mean zero. No state may be diffuse.
        observations: (periods, series).
        regressors: (periods, series, regressors).
        present: (periods, series), false in the missing cells. By default, none is missing.

    Example:
        >>> from zoo.kernels import kalman, statespace
        >>> errors = statespace.System(np.eye(1), 0.6 * np.eye(1), np.eye(1))
        >>> y, x = np.arange(8.0)[:, None], np.ones((8, 1, 1))
        >>> white = jax.jit(kalman.whiten)(errors, statespace.known(0.0, 1.5625), y, x)
        >>> generalised_least_squares = np.linalg.lstsq(white.regressors, white.target)[0]
    """
    if start.diffuse.shape[1]:
        raise ValueError("Whitening needs a proper start; enter a diffuse state as a regressor.")
    run = forward(system, start, observations, present, regressors=regressors)
    columns = _standardised(run)
    return Whitened(columns[:, 0], columns[:, 1:], -0.5 * elementary.log(run.variance).sum())


def prepared(
    system: System, start: Start, observations: Observations, present: Present, pattern: Pattern | None
) -> Problem:
    """The arguments, checked and complete."""
    whole = _checked(system, start, observations, present)
    pattern = sparse.pattern_of(system, pattern, len(start.mean))
    start = Start(*(jnp.asarray(part, float) for part in start))
    return sparse.restricted(whole, pattern), start, jnp.asarray(observations, float), present, pattern


def forward(
    system: System,
    start: Start,
    observations: Observations,
    present: Present = None,
    pattern: Pattern | None = None,
    *,
    regressors: Float[Array, "periods series regressors"] | None = None,
    **options: bool,
) -> Pass:
    """Filter the columns (data, diffuse states, regressors), with the `options` of `passes.run_forward`."""
    periods = len(observations)
    system = _checked(system, start, observations, present)
    series, states, _ = statespace.sizes(system)
    regressors = jnp.zeros((periods, series, 0)) if regressors is None else regressors
    data = jnp.asarray(observations, float) - over_periods(system.observation_intercept, periods)
    no_data = jnp.zeros((periods, series, start.diffuse.shape[1]))
    columns = jnp.concatenate([data[..., None], no_data, regressors], axis=-1)
    if present is not None:
        columns = jnp.where(present[..., None], columns, 0.0)
    first_means = jnp.vstack([start.mean, start.diffuse.T, jnp.zeros((regressors.shape[-1], states))])
    first = first_means, start.covariance + _diffuse_padding(system, start, periods)
    return run_forward(system, first, columns, present, pattern, **options)


def diffuse_states(run: Pass) -> DiffuseStates:
    """The diffuse states given all the data."""
    columns = _standardised(run)
    return diffuse_given(matmul(columns.T, columns))


def combine(
    flat: DiffuseStates, means: Float[Array, "columns states"], covariance: Float[Array, "states states"]
) -> tuple[Array, Array]:
    """One period's mean and covariance, with the diffuse states integrated out."""
    spread = matmul(flat.root, means)
    blank = jnp.where(flat.identified, 0.0, jnp.nan)
    return matvec(means.T, flat.weights) + blank, covariance + matmul(spread.T, spread) + blank


def natural_variances(system: System, periods: int, steps: int) -> Float[Array, "states"]:
    """The variance that an average period's shocks give each state within `steps` periods."""
    covariance = over_periods(statespace.state_covariance(system), periods).mean(0)
    transition, total = entry(system.transition, 0), covariance
    for _ in range(steps - 1):
        total = sandwich(transition, total) + covariance
    return jnp.diag(total)


def _checked(system: System, start: Start, observations: Observations, present: Present) -> System:
    periods = len(observations)
    system = statespace.complete(system, periods)
    series, states, _ = statespace.sizes(system)
    for name, cells in (("observations", observations), ("mask of present cells", present)):
        if cells is not None and jnp.shape(cells) != (periods, series):
            raise ValueError(f"The {name} must have shape {(periods, series)}, not {jnp.shape(cells)}.")
    if start.mean.shape != (states,) or start.covariance.shape != (states, states):
        raise ValueError(f"The start must describe {states} states, as the system does.")
    return system


def _value(*problem: Any, settle: bool) -> Array:
    return _log_likelihood(forward(*problem, settle=settle, only_gains=True))


def _value_and_gradient(*problem: Any, settle: bool) -> tuple[Array, tuple[System, Start, Array]]:
    run = forward(*problem, settle=settle)
    flat = diffuse_states(run)
    mixing = jnp.concatenate([flat.weights[None], flat.root])
    return _log_likelihood(run), adjoint.gradient(problem[0], run, problem[-1], mixing)


@jax.custom_jvp
def _differentiable_value(*problem: Any) -> Array:
    return with_steady_state(_value, *problem)


@_differentiable_value.defjvp
def _differentiate(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    value, gradient = with_steady_state(_value_and_gradient, *primals)
    system, start, observations, present = *tangents[:3], primals[3]
    if present is not None:  # a missing cell may hold anything, and so may its tangent
        observations = jnp.where(present, observations, 0.0)
    moves = jax.tree.map(jnp.multiply, gradient, (system, start, observations))
    return value, jnp.stack([move.sum() for move in jax.tree.leaves(moves)]).sum()


def _diffuse_padding(system: System, start: Start, periods: int) -> Array | float:
    # Flat plus normal is still flat, so this changes no result. It keeps the innovation variance positive
    # when a diffuse state is observed without noise.
    flat = start.diffuse.shape[1]
    if not flat:
        return 0.0
    # Each direction gets about the most variance that swamps none of its states, whatever their units.
    directions, natural = lax.stop_gradient((start.diffuse, natural_variances(system, periods, flat)))
    precisions = matvec(directions.T**2, jnp.where(natural > 0, 1 / natural, 0.0))
    shockless = _shockless_scales(*lax.stop_gradient((system, directions, natural)), periods)
    scales = jnp.where(precisions > 0, 1 / precisions, shockless)
    return matmul(directions * scales, directions.T)


def _shockless_scales(system: System, directions: Array, natural: Array, periods: int) -> Array:
    """A direction that no shock moves needs padding only if it reaches a series without noise, which then sets it."""
    reach, transition = directions**2, entry(system.transition, 0)
    for _ in range(directions.shape[1] - 1):
        directions = matmul(transition, directions)
        reach += directions**2
    squares, noise = over_periods(system.design, periods) ** 2, over_periods(system.noise_variance, periods)
    squares, exact = squares.mean(0), (noise == 0).any(0)
    effects, own = matmul(squares, reach), matvec(squares, natural) + noise.mean(0)
    precisions = matvec(effects.T, jnp.where(own > 0, 1 / own, 0.0))
    precisions = jnp.where(precisions > 0, precisions, effects.sum(0))
    return jnp.where(matvec(effects.T, 1.0 * exact) > 0, 1 / precisions, 0.0)


def _standardised(run: Pass) -> Float[Array, "cells columns"]:
    return (run.innovation / jnp.sqrt(run.variance)[..., None]).reshape(run.variance.size, -1)


def diffuse_given(gram: Float[Array, "columns columns"]) -> DiffuseStates:
    """The diffuse states given some of the data: the cross products of their standardised innovations."""
    if len(gram) == 1:
        return DiffuseStates(jnp.ones(1), jnp.zeros((0, 1)), jnp.zeros(()), jnp.array(True))
    root, kept = whitener(gram[1:, 1:])
    weights = jnp.concatenate([jnp.ones(1), -matvec(root.T, matvec(root, gram[1:, 0]))])
    log_determinant = -2 * jnp.log(jnp.where(kept, jnp.diag(root), jnp.nan)).sum()
    return DiffuseStates(weights, jnp.pad(root, ((0, 0), (1, 0))), log_determinant, kept.all())


def _log_likelihood(run: Pass) -> Array:
    flat = diffuse_states(run)
    seen = 1.0 if run.present is None else run.present
    # Residuals first: the difference of two sums of squares would cancel when the level is large.
    residual = (run.innovation * flat.weights).sum(-1)
    terms = seen * LOG_2PI + elementary.log(run.variance) + residual**2 / run.variance
    return -0.5 * (terms.ravel().sum() + flat.log_determinant)
