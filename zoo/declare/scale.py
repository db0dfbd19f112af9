"""Before sampling: can the priors of a model file produce data of this level and spread?

Data simulated at draws from the prior say what is too large, and which levels are out of reach. They cannot say
what is too small: a vague prior seldom draws a small value, although it has nothing against one. So the calmest
draw is made calmer still, by giving each parameter the least size that its prior finds plausible.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special, stats

from zoo.base.errors import InputError, listed
from zoo.declare.parsed import Parsed
from zoo.language.priors import Prior

Simulator = Callable[[dict[str, float], int], np.ndarray]
"""(parameters, seed) -> observables (date, series); NaN where the point has zero density."""

_DRAWS, _FEWEST_DRAWS = 200, 5
_TAIL = 0.01
_FAR = 4.0
# A value is plausible if its density is at least this share of the peak's: within 2.4 sds of a normal's mean.
_PLAUSIBLE = 0.05
_FEWEST_VALUES = 8
_FIRST_VALUES = 24
_MOST_NAMED = 3


def independent_sd(parsed: Parsed, data: pd.DataFrame) -> np.ndarray:
    """The `sample_sd` to simulate with. An error that is a small share of it fits any units, and would hide them."""
    shares = parsed.values_at(parsed.scope.centre(), list(parsed.error_sds.values()))
    large = [name for name, share in zip(parsed.error_sds, shares, strict=True) if abs(share) > 0.5]
    return np.where(data.columns.isin(large), data.std(), 0.0)


class _Spread(NamedTuple):
    """Of each of some paths: the size of its changes, and of its distances from a straight line."""

    changes: np.ndarray
    levels: np.ndarray


class _Window:
    """Some dates of one series, without what a line and the series' `diffuse` start explain there."""

    def __init__(self, rows: np.ndarray, diffuse: np.ndarray) -> None:
        self.rows = rows
        free = np.column_stack([np.ones(len(rows)), rows, diffuse[rows]])
        self._bases = _basis(np.diff(free, axis=0)), _basis(free)
        self.freedom = len(rows) - self._bases[1].shape[1]

    def spread(self, paths: np.ndarray, size: Callable[..., np.ndarray] = np.std) -> _Spread:
        values = paths[..., self.rows]
        parts = zip((np.diff(values), values), self._bases, strict=True)
        return _Spread(*(size(part - part @ basis @ basis.T, axis=-1) for part, basis in parts))


def _basis(columns: np.ndarray) -> np.ndarray:
    return linalg.orth(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300), rcond=1e-12)


def _least(prior: Prior) -> float:
    """The plausible value that is nearest to zero."""
    shares = special.expit(np.linspace(-25, 25, 501))
    values = prior.quantile(shares)
    density = np.nan_to_num(np.diff(shares) / np.diff(values), nan=0.0, posinf=0.0)
    plausible = np.flatnonzero(density >= _PLAUSIBLE * density.max())
    return float(np.clip(0.0, values[plausible[0]], values[plausible[-1] + 1]))


@dataclass
class _Series:
    """One observable, beside its simulations (draw, date) at `points`, which are listed by their seeds."""

    values: np.ndarray
    column: int
    priors: Mapping[str, Prior]
    points: dict[int, dict[str, float]]
    paths: np.ndarray
    calm: Simulator

    def _blamed(self, influence: Mapping[str, float], least: float) -> str:
        ranked = sorted(influence, key=lambda name: -np.nan_to_num(influence[name]))[:_MOST_NAMED]
        named = [f'{name} = "{self.priors[name].text}"' for name in ranked if influence[name] > least]
        if not named:
            return "No prior moves that much: the file's fixed numbers set it."
        return f"That comes mostly from the prior{'s' * (len(named) > 1)} {listed(named)}."

    def _behind(self, outcomes: np.ndarray) -> str:
        draws = pd.DataFrame(self.points.values()).rank()
        influence = draws.corrwith(pd.Series(outcomes).rank()).abs().to_dict()
        return self._blamed(influence, min(3.5 / np.sqrt(len(outcomes)), 0.9))

    def wrong_level(self, centres: np.ndarray) -> str | None:
        """Most values lie outside their date's band, by more than its width."""
        seen = ~np.isnan(self.values)
        values, centres = self.values[seen], centres[:, seen]
        # A vague prior on a shock reaches any level, but only with a noise that the data do not have.
        noise = self.paths[:, seen] - centres
        needed = np.fmax(values.std() / noise.std(1), np.diff(values).std() / np.diff(noise).std(1))
        paths = centres + noise * np.fmin(needed if len(values) >= _FEWEST_VALUES else 1.0, 1.0)[..., None]
        low, high = np.quantile(paths, [_TAIL, 1 - _TAIL], axis=0)
        if (np.maximum(low - values, values - high) > high - low).mean() <= 0.5:
            return None
        return (
            f"lies around {np.median(values):.3g}, but the priors put it between {np.median(low):.3g} and "
            f"{np.median(high):.3g}. {self._behind(paths.mean(axis=1))}"
        )

    def wrong_spread(self, diffuse: np.ndarray, random_walk_volatility: bool) -> str | None:
        rows = np.flatnonzero(~np.isnan(self.values))
        if len(rows) < _FEWEST_VALUES or (whole := _Window(rows, diffuse)).freedom < _FEWEST_VALUES:
            return None
        windows = [whole]
        if random_walk_volatility:  # it may go anywhere, so the first dates must be wrong too
            windows.append(_Window(rows[: _FIRST_VALUES + diffuse.shape[1]], diffuse))
        large = [self._too_large(window) for window in windows]
        faults = large if all(large) else [self._too_small(window) for window in windows]
        return faults[0] if all(faults) else None

    def _too_large(self, window: _Window) -> str | None:
        # A few outliers, such as 2020, do not move it.
        robust_sd = partial(stats.median_abs_deviation, scale="normal")
        own, drawn = window.spread(self.values, robust_sd), window.spread(self.paths, robust_sd)
        most = _Spread(*np.quantile(drawn, 1 - _TAIL, axis=1))
        if not (own.changes > _FAR * most.changes and own.levels > most.levels):
            return None
        return (
            f"changes by about {own.changes:.2g} a period, but the priors hardly allow more than "
            f"{most.changes:.2g}. {self._behind(drawn.changes)}"
        )

    def _too_small(self, window: _Window) -> str | None:
        own, drawn = window.spread(self.values), window.spread(self.paths)
        if _FAR * own.changes >= drawn.changes.min():
            return None
        seed, point = list(self.points.items())[drawn.changes.argmin()]

        def spread(point: dict[str, float]) -> _Spread:
            return window.spread(self.calm(point, seed)[:, self.column])

        sizes = {name: _least(prior) for name, prior in self.priors.items()}
        least, before = spread(point), None
        while point != before:  # again, because a large term masks the small ones
            before = point
            for name in [name for name in sizes if point[name] != sizes[name]]:
                if (found := spread(point | {name: sizes[name]})).changes < least.changes:
                    point, least = point | {name: sizes[name]}, found
        if not (_FAR * own.changes < least.changes and own.levels < least.levels):
            return None
        halved = {name: spread(point | {name: value / 2}).changes for name, value in point.items()}
        influence = {name: 1 - changes / least.changes for name, changes in halved.items()}
        return (
            f"changes by about {own.changes:.2g} a period, but the priors hardly allow less than "
            f"{least.changes:.2g}. {self._blamed(influence, 0.03)}"
        )


@np.errstate(all="ignore")
def require_plausible(
    parsed: Parsed,
    data: pd.DataFrame,
    simulate: Simulator,
    centre: Simulator,
    calm: Simulator,
    diffuse: np.ndarray,
    random_walk_volatility: bool = False,
) -> None:
    """Refuse `data` if a series is far outside what `simulate` gives under the priors.

    `centre` simulates without shocks and errors, and `calm` from the start's mean. `diffuse` (date, series,
    direction) says how the diffuse states move the series. A series that they move may have any level.
    """
    draws = parsed.prior_points(_DRAWS) if parsed.priors else []
    every = [simulate(point, seed) for seed, point in enumerate(draws)]
    # Beyond this, squares overflow.
    points = {seed: draws[seed] for seed, path in enumerate(every) if (abs(path[data.notna()]) < 1e150).all()}
    if len(points) < _FEWEST_DRAWS:
        return
    paths, faults = np.array(every)[list(points)], []
    any_level = np.array([diffuse[:, column].any() for column in range(data.shape[1])])
    centres = paths if any_level.all() else np.array([centre(point, seed) for seed, point in points.items()])
    for column, name in enumerate(data):
        series = _Series(data[name].to_numpy(), column, parsed.priors, points, paths[..., column], calm)
        fault = series.wrong_spread(diffuse[:, column], random_walk_volatility)
        if fault := fault or (None if any_level[column] else series.wrong_level(centres[..., column])):
            faults.append(f"The series {name!r} {fault}")
    if faults:
        raise InputError(
            "\n".join(faults[:_MOST_NAMED])
            + "\nThe priors would decide the result. Give the data in the units that they assume (percent or "
            "fractions, logs or levels), or change them. To go on regardless: --set check_scale=false."
        )
