"""Before sampling: does a state-space system give these data a density?"""

from collections.abc import Sequence

import jax
import numpy as np

from zoo.base.errors import InputError, listed
from zoo.kernels import kalman, statespace
from zoo.kernels.kalman import Present
from zoo.kernels.statespace import Start, System, Varying

# A forecast variance this small beside the series' natural one is rounding error.
_DETERMINED = 1e-10


def check_system(
    system: System, start: Start, series: Sequence[str], dates: Sequence[object], present: Present = None
) -> None:
    """Refuse a system with too few shocks, a series that the others determine, or an unseen diffuse state."""
    periods = len(dates)
    system = statespace.complete(system, periods)
    seen = np.ones((periods, len(series)), bool) if present is None else np.asarray(present)
    variance, scale, identified = map(np.asarray, _forecast_variances(system, start, seen))
    determined = np.argwhere(seen & ~(variance > _DETERMINED * scale))
    if len(determined):
        period, column = determined[0]
        exact = seen[period] & (np.asarray(statespace.entry(system.noise_variance, period)) == 0)
        shocks = int((np.asarray(statespace.entry(system.shock_variance, period)) > 0).sum())
        cause = (
            f"Series {series[column]!r} is determined exactly by the other observations at {dates[period]}."
        )
        if exact.sum() > shocks:
            cause += (
                f" There, {exact.sum()} observables without measurement error ({listed(np.asarray(series)[exact])})"
                f" are driven by {shocks} shock{'s' * (shocks != 1)}."
            )
        raise InputError(f"{cause} Drop a series, give one a measurement error, or add a shock.")
    if not identified:
        raise InputError(
            "The data do not determine the level of every state with a diffuse start. "
            "Observe one more series, or give such a state a known start."
        )


def responses(system: System, directions: np.ndarray, periods: int) -> np.ndarray:
    """(date, series, direction): how the series move with the first states, under a constant transition."""
    states = [directions]
    for _ in range(periods - 1):
        states.append(system.transition @ states[-1])
    loadings = system.design.by_period if isinstance(system.design, Varying) else system.design
    return np.asarray(loadings) @ np.array(states)


@jax.jit
def _forecast_variances(system: System, start: Start, seen: jax.Array) -> tuple[jax.Array, ...]:
    periods = len(seen)
    run = kalman.forward(system, start, 0.0 * seen, seen)
    natural = kalman.reach(system, periods, len(start.mean))
    scale = statespace.over_periods(system.design, periods) ** 2 @ natural
    return run.variance, scale, kalman.flat_states(run).identified
