"""What is settled before sampling: that the model can be solved, which states it needs, that the data fit it."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import InputError, listed
from zoo.declare import scale
from zoo.declare.correlations import NOT_DEFINITE
from zoo.declare.dsge.diagnose import require_solution
from zoo.declare.dsge.economy import Economy
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine import reduction
from zoo.kernels.affine.quadratic import Status
from zoo.language.priors import scatter
from zoo.language.scope import undated

PRIOR_DRAWS = 500
_GENERIC_POINTS = 5
# A forecast variance this small beside the series' own is rounding error.
_DETERMINED = 1e-10

_VERDICTS = {
    Status.INDETERMINATE: "indeterminate",
    Status.EXPLOSIVE: "no stable solution",
    Status.DEGENERATE: "unit root or rank failure",
    Status.UNDEFINED: "no steady state",
}


class Survey(NamedTuple):
    """The model over its prior."""

    verdicts: Mapping[Status, int]
    systems: list[kalman.System]
    """Unshrunk, at a few solvable draws."""
    plan: reduction.Plan
    indefinite: int
    """The draws whose correlations cannot hold together. They are not among the `verdicts`."""

    @property
    def states(self) -> int:
        kept = [part for part in self.plan if part is not None]
        return len(kept[-1]) if kept else self.systems[0].loading.shape[1]

    def notes(self) -> list[str]:
        notes = [
            f"The filter carries {self.states} state(s), for {self.systems[0].loading.shape[1]} lagged variable(s)."
        ]
        counts = {words: self.verdicts[status] for status, words in _VERDICTS.items()}
        counts[f"with {NOT_DEFINITE}"] = self.indefinite
        if failures := [f"{count} {words}" for words, count in counts.items() if count]:
            total = sum(self.verdicts.values()) + self.indefinite
            notes.append(
                f"{1 - self.verdicts[Status.UNIQUE] / total:.0%} of {total} draws from the prior have no unique "
                f"stable solution ({listed(failures)}). Such points have zero density."
            )
        return notes


def survey(economy: Economy, sample_sd: np.ndarray) -> Survey:
    draws = scatter(economy.scope.priors, PRIOR_DRAWS)
    verdicts: Counter[Status] = Counter()
    systems: list[kalman.System] = []
    indefinite, correlations = 0, economy.equations.correlations
    for index in range(PRIOR_DRAWS if draws else 1):
        point = {name: values[index] for name, values in draws.items()}
        with np.errstate(all="ignore"):
            lookup = undated(economy.scope.values(point, np) if correlations else {})
            if np.isnan(correlations.root(correlations.shocks, lookup, np)).any():
                indefinite += 1
                continue
        system, status = economy.system(point, sample_sd, reduction.Plan())
        verdicts[Status(int(status))] += 1
        if int(status) == Status.UNIQUE and len(systems) < _GENERIC_POINTS:
            systems.append(jax.device_get(system))
    if not systems:
        preface = (
            f"None of {PRIOR_DRAWS} draws from the prior can be solved. At the prior means:\n"
            if draws
            else ""
        )
        centre = economy.scope.centre()
        require_solution(economy, centre, economy.solve(centre), preface)
        raise InputError(
            "The model can be solved at the prior means, but at no draw from the prior. Narrow the priors."
        )
    return Survey(verdicts, systems, reduction.plan(systems, economy.layout.exogenous), indefinite)


def require_plausible(economy: Economy, data: pd.DataFrame) -> None:
    """Refuse data whose level or spread is far outside what the priors can produce."""
    sample_sd = scale.independent_sd(data, economy.equations.errors, economy.scope)

    def system_at(point: dict[str, float]) -> kalman.System | None:
        # Typed as the survey's draws are, so that its compiled code serves.
        system, status = economy.system(jax.tree.map(np.float64, point), sample_sd, reduction.Plan())
        return system if int(status) == Status.UNIQUE else None

    def simulate(point: dict[str, float], seed: int) -> np.ndarray | None:
        system = system_at(point)
        return None if system is None else np.asarray(_simulated(seed, system, np.ones(len(data))))

    def means(point: dict[str, float], seed: int) -> np.ndarray | None:
        system = system_at(point)
        return (
            None
            if system is None
            else np.broadcast_to(np.asarray(system.intercept)[: len(sample_sd)], data.shape)
        )

    scale.require_plausible(data, economy.scope.priors, simulate, centre=means)


@jax.jit
def _simulated(seed: int, system: kalman.System, variance: jax.Array) -> jax.Array:
    return kalman.simulate(jax.random.key(seed), system, variance).observed


def require_density(system: kalman.System, data: pd.DataFrame) -> None:
    """Refuse observables that the model ties together exactly, for the data would have no density."""
    for name in data.columns[~np.isfinite(system.noise_variance)]:
        raise InputError(f"The measurement error of {name} is not finite.")
    seen, series = data.notna().to_numpy(), data.shape[1]
    precision = np.asarray(
        jax.jit(kalman.innovations)(system, np.ones(len(seen)), 0.0 * seen, seen).precision
    )
    loading = system.loading[:series]
    own = (loading @ system.initial_covariance * loading).sum(axis=1) + (system.impact[:series] ** 2).sum(
        axis=1
    )
    with np.errstate(all="ignore"):
        determined = seen & ~((precision > 0) & (precision * own < 1 / _DETERMINED))
    exact, shocks = seen & (system.noise_variance == 0), int(system.impact.any(axis=0).sum())
    advice = "Drop a series, give one a measurement error, or add a shock."
    for date, column in np.argwhere(determined)[:1]:
        if exact[date].sum() > shocks:
            raise InputError(
                f"At {data.index[date]}, {exact[date].sum()} observables without measurement error "
                f"({listed(data.columns[exact[date]])}) are driven by {shocks} shock(s). {advice}"
            )
        raise InputError(
            f"The model determines {data.columns[column]!r} at {data.index[date]} exactly from the other "
            f"observations. {advice}"
        )
