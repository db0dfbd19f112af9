"""What is settled before sampling: that the model can be solved, which states it needs, that the data fit it."""

from collections import Counter
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from zoo.base.errors import InputError, counted, listed
from zoo.declare import scale
from zoo.declare.correlations import NOT_DEFINITE
from zoo.declare.dsge.diagnose import require_solution
from zoo.declare.dsge.economy import Economy
from zoo.declare.parsed import PRIOR_DRAWS
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine import reduction
from zoo.kernels.affine.quadratic import Status
from zoo.language.scope import undated

_GENERIC_POINTS = 5
# A forecast variance this small beside the series' own is rounding error.
_DETERMINED = 1e-10

_FAULTS = {
    Status.INDETERMINATE: "indeterminate",
    Status.EXPLOSIVE: "no stable solution",
    Status.DEGENERATE: "unit root or rank failure",
    Status.UNDEFINED: "no steady state",
}
_INDEFINITE = f"with {NOT_DEFINITE}"


class DsgeDesign(NamedTuple):
    seen: Array
    """(date, observable): whether the cell has a value."""
    sample_sd: Array
    """Each observable's standard deviation in the data, frozen, for its measurement error."""
    plan: reduction.Plan


def _system_at(economy: Economy, point: dict[str, float], sample_sd: np.ndarray) -> tuple[kalman.System, str]:
    """The unshrunk system, and its fault if it has one. Floats of one type share one compilation."""
    system, status = economy.system(jax.tree.map(np.float64, point), sample_sd, reduction.Plan())
    return system, "" if int(status) == Status.UNIQUE else _FAULTS[Status(int(status))]


@np.errstate(all="ignore")
def _survey(economy: Economy, sample_sd: np.ndarray) -> tuple[list[kalman.System], Counter[str]]:
    """The systems at a few solvable draws from the prior, and how many draws have each fault."""
    systems: list[kalman.System] = []
    faults, correlations = Counter[str](), economy.equations.correlations
    for point in economy.equations.prior_points():
        if correlations.pairs and not correlations.are_definite(undated(economy.scope.values(point, np))):
            faults[_INDEFINITE] += 1
            continue
        system, fault = _system_at(economy, point, sample_sd)
        if fault:
            faults[fault] += 1
        elif len(systems) < _GENERIC_POINTS:
            systems.append(jax.device_get(system))
    if not systems:
        preface = f"None of {PRIOR_DRAWS} draws from the prior can be solved. At the prior means:\n"
        centre = economy.scope.centre()
        require_solution(economy, centre, economy.solve(centre), preface if economy.priors else "")
        raise InputError(
            "The model can be solved at the prior means, but at no draw from the prior. Narrow the priors."
        )
    return systems, faults


def checked_design(economy: Economy, data: pd.DataFrame) -> tuple[DsgeDesign, list[str]]:
    """The design, and what the user should know about it."""
    sample_sd = data.std().to_numpy()
    systems, faults = _survey(economy, sample_sd)
    plan = reduction.plan(systems, economy.layout.exogenous)
    require_density(systems[0], data)
    lagged = len(economy.layout.lagged)
    states = min((len(kept) for kept in plan if kept is not None), default=lagged)
    notes = [f"The filter carries {counted(states, 'state')}, for {counted(lagged, 'lagged variable')}."]
    if faults:
        causes = listed(f"{faults[why]} {why}" for why in (*_FAULTS.values(), _INDEFINITE) if faults[why])
        notes.append(
            f"{faults.total() / PRIOR_DRAWS:.0%} of {PRIOR_DRAWS} draws from the prior have no unique stable "
            f"solution ({causes}). Such points have zero density."
        )
    return DsgeDesign(data.notna().to_numpy(), sample_sd, plan), notes


def require_plausible(economy: Economy, data: pd.DataFrame) -> None:
    """Refuse data whose level or spread is far outside what the priors can produce."""
    sample_sd, nothing = scale.independent_sd(economy.equations, data), np.full(data.shape, np.nan)

    def simulate(point: dict[str, float], seed: int) -> np.ndarray:
        system, fault = _system_at(economy, point, sample_sd)
        return nothing if fault else np.asarray(_simulated(seed, system, np.ones(len(data))))

    def means(point: dict[str, float], seed: int) -> np.ndarray:
        system, fault = _system_at(economy, point, sample_sd)
        return nothing if fault else np.tile(np.asarray(system.intercept)[: len(sample_sd)], (len(data), 1))

    scale.require_plausible(economy.equations, data, simulate, means, simulate, np.zeros((*data.shape, 0)))


@jax.jit
def _simulated(seed: int, system: kalman.System, variance: Array) -> Array:
    return kalman.simulate(jax.random.key(seed), system, variance).observed


def require_density(system: kalman.System, data: pd.DataFrame) -> None:
    """Refuse observables that the model ties together exactly, for the data would have no density."""
    for name in data.columns[~np.isfinite(system.noise_variance)]:
        raise InputError(f"The measurement error of {name} is not finite.")
    seen, series = data.notna().to_numpy(), data.shape[1]
    innovations = jax.jit(kalman.innovations)(system, np.ones(len(seen)), 0.0 * seen, seen)
    precision = np.asarray(innovations.precision)
    loading, impact = system.loading[:series], system.impact[:series]
    own = (loading @ system.initial_covariance * loading).sum(axis=1) + (impact**2).sum(axis=1)
    with np.errstate(all="ignore"):
        determined = seen & ~((precision > 0) & (precision * own < 1 / _DETERMINED))
    exact, shocks = seen & (system.noise_variance == 0), int(system.impact.any(axis=0).sum())
    advice = "Drop a series, give one a measurement error, or add a shock."
    for date, column in np.argwhere(determined)[:1]:
        if exact[date].sum() > shocks:
            raise InputError(
                f"At {data.index[date]}, {exact[date].sum()} observables without measurement error "
                f"({listed(data.columns[exact[date]])}) are driven by {counted(shocks, 'shock')}. {advice}"
            )
        raise InputError(
            f"The model determines {data.columns[column]!r} at {data.index[date]} exactly from the other "
            f"observations. {advice}"
        )
