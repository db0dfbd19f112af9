"""Before sampling: can the priors of a model file produce data of this level and spread?

Data simulated at draws from the prior say what is too large, and which levels are out of reach. They cannot say
what is too small: a vague prior seldom draws a small value, although it has nothing against one. So the calmest
draw is made calmer still, by giving each parameter the least size that its prior finds plausible.
"""

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from zoo.base.errors import InputError, listed
from zoo.base.options import Options
from zoo.language.expressions import Expression
from zoo.language.priors import Prior, scatter
from zoo.language.scope import SAMPLE_SD, Scope, undated

Simulator = Callable[[dict[str, float], int], np.ndarray | None]
"""(parameters, seed) -> observables (date, series); None or NaN where the point has zero density."""

_DRAWS, _FEWEST_DRAWS = 200, 5
_TAIL = 0.01
_FAR = 4.0
# A value is plausible if its density is at least this share of the peak's: within 2.4 sds of a normal's mean.
_PLAUSIBLE = 0.05
_FEWEST_VALUES = 8
_FIRST_VALUES = 24
_MOST_NAMED = 3


class ScaleChecked(Options):
    """For a kind of file whose priors the user wrote."""

    check_scale: bool = True
    """Refuse to sample if a series' level or spread is far outside what the priors can produce."""


def independent_sd(data: pd.DataFrame, errors: Mapping[str, Expression], scope: Scope) -> np.ndarray:
    """The `sample_sd` to simulate with. An error that is a small share of it fits any units, and would hide them."""
    with np.errstate(all="ignore"):
        lookup = undated({SAMPLE_SD: 1.0} | scope.values(scope.centre(), np))
        shares = [errors[name].evaluate(lookup, np) if name in errors else 0.0 for name in data]
    return np.where(np.abs(shares) > 0.5, data.std().to_numpy(), 0.0)


class _Spread(NamedTuple):
    """Of each of some paths: the size of its changes, and of its distances from a straight line."""

    changes: np.ndarray
    levels: np.ndarray


class _Stretch:
    """Some dates of one series, and what its start leaves to be explained there."""

    def __init__(self, rows: np.ndarray, starts: np.ndarray) -> None:
        self.rows = rows
        free = np.column_stack([np.ones(len(rows)), rows, starts[rows]])
        self._bases = _basis(np.diff(free, axis=0)), _basis(free)
        self.freedom = len(rows) - self._bases[1].shape[1]

    def spread(self, paths: np.ndarray, size: Callable[[np.ndarray], np.ndarray]) -> _Spread:
        values = paths[..., self.rows]
        parts = zip((np.diff(values), values), self._bases, strict=True)
        return _Spread(*(size(part - part @ basis @ basis.T) for part, basis in parts))


def _basis(columns: np.ndarray) -> np.ndarray:
    left, sizes, _ = np.linalg.svd(columns / np.maximum(np.abs(columns).max(axis=0), 1e-300), False)
    return left[:, sizes > 1e-12 * sizes[0]]


def _sd(values: np.ndarray) -> np.ndarray:
    return values.std(axis=-1)


def _robust_sd(values: np.ndarray) -> np.ndarray:
    """A few outliers, such as 2020, do not move it."""
    return stats.median_abs_deviation(values, axis=-1, scale="normal")


def _least(prior: Prior) -> float:
    """The plausible value that is nearest to zero."""
    shares = special.expit(np.linspace(-25, 25, 501))
    values = prior.quantile(shares)
    density = np.nan_to_num(np.diff(shares) / np.diff(values), nan=0.0, posinf=0.0)
    plausible = np.flatnonzero(density >= _PLAUSIBLE * density.max())
    return float(np.clip(0.0, values[plausible[0]], values[plausible[-1] + 1]))


class _Series:
    """One observable, beside its simulations (draw, date) at `points`."""

    def __init__(
        self,
        data: pd.Series,
        priors: Mapping[str, Prior],
        points: list[dict[str, float]],
        paths: np.ndarray,
    ) -> None:
        self.values, self.priors, self.points, self.paths = data.to_numpy(), priors, points, paths
        self.rows = np.flatnonzero(data.notna())

    def _blamed(self, influence: Mapping[str, float], least: float) -> str:
        ranked = sorted(
            (name for name in influence if influence[name] > least), key=lambda name: -influence[name]
        )
        named = [f'{name} = "{self.priors[name].text}"' for name in ranked[:_MOST_NAMED]]
        if not named:
            return "No prior moves that much: the file's fixed numbers set it."
        return f"That comes mostly from the prior{'s' * (len(named) > 1)} {listed(named)}."

    def _behind(self, outcomes: np.ndarray) -> str:
        ranks = stats.rankdata(
            [outcomes, *([point[name] for point in self.points] for name in self.priors)], axis=1
        )
        influence = dict(zip(self.priors, np.abs(np.corrcoef(ranks)[0, 1:]), strict=True))
        return self._blamed(influence, min(3.5 / np.sqrt(len(outcomes)), 0.9))

    def out_of_reach(self, centres: np.ndarray) -> str | None:
        """Most values lie outside their date's band, by more than its width."""
        values, centres = self.values[self.rows], centres[:, self.rows]
        # A vague prior on a shock reaches any level, but only with a noise that the data do not have.
        noise = self.paths[:, self.rows] - centres
        needed = np.fmax(_sd(values) / _sd(noise), _sd(np.diff(values)) / _sd(np.diff(noise)))
        paths = centres + noise * np.fmin(needed if len(values) >= _FEWEST_VALUES else 1.0, 1.0)[..., None]
        low, high = np.quantile(paths, [_TAIL, 1 - _TAIL], axis=0)
        if (np.maximum(low - values, values - high) > high - low).mean() <= 0.5:
            return None
        return (
            f"lies around {np.median(values):.3g}, but the priors put it between {np.median(low):.3g} and "
            f"{np.median(high):.3g}. {self._behind(paths.mean(axis=1))}"
        )

    def too_large(self, stretch: _Stretch) -> str | None:
        own, drawn = (stretch.spread(paths, _robust_sd) for paths in (self.values, self.paths))
        most = _Spread(*np.quantile(drawn, 1 - _TAIL, axis=1))
        if not (own.changes > _FAR * most.changes and own.levels > most.levels):
            return None
        return (
            f"changes by about {own.changes:.2g} a period, but the priors hardly allow more than "
            f"{most.changes:.2g}. {self._behind(drawn.changes)}"
        )

    def too_small(
        self, stretch: _Stretch, path_at: Callable[[dict[str, float], int], np.ndarray]
    ) -> str | None:
        own, drawn = (stretch.spread(paths, _sd) for paths in (self.values, self.paths))
        calmest = int(drawn.changes.argmin())
        if _FAR * own.changes >= drawn.changes[calmest]:
            return None

        def spread(point: dict[str, float]) -> _Spread:
            return stretch.spread(path_at(point, calmest), _sd)

        point, least = self.points[calmest], spread(self.points[calmest])
        sizes = {name: _least(prior) for name, prior in self.priors.items()}
        before = None
        while point != before:  # again, because a large term masks the small ones
            before = point
            for name in [name for name in sizes if point[name] != sizes[name]]:
                if (found := spread(point | {name: sizes[name]})).changes < least.changes:
                    point, least = point | {name: sizes[name]}, found
        if not (_FAR * own.changes < least.changes and own.levels < least.levels):
            return None
        influence = {
            name: 1 - spread(point | {name: point[name] / 2}).changes / least.changes for name in point
        }
        return (
            f"changes by about {own.changes:.2g} a period, but the priors hardly allow less than "
            f"{least.changes:.2g}. {self._blamed(influence, 0.03)}"
        )


def require_plausible(
    data: pd.DataFrame,
    priors: Mapping[str, Prior],
    simulate: Simulator,
    *,
    centre: Simulator | None = None,
    calm: Simulator | None = None,
    starts: np.ndarray | None = None,
    floating: Collection[str] = (),
    wandering: bool = False,
) -> None:
    """Refuse `data` if a series is far outside what `simulate` gives under the priors.

    `centre` simulates without shocks and errors, and `calm` from the start's mean. `starts` (date, series,
    direction) says how the diffuse states move the series, and those in `floating` take their level from one. A
    `wandering` volatility may go anywhere from where its prior starts it, so a spread counts as wrong only if it
    is at the first dates too.
    """
    draws = scatter(priors, _DRAWS)
    points = [{name: float(row[at]) for name, row in draws.items()} for at in range(_DRAWS if priors else 0)]

    def simulated(simulator: Simulator, point: dict[str, float], seed: int) -> np.ndarray:
        found = simulator(point, seed)
        return np.full(data.shape, np.nan) if found is None else np.asarray(found)

    with np.errstate(all="ignore"):
        every = [simulated(simulate, point, seed) for seed, point in enumerate(points)]
        # Beyond this, squares overflow.
        usable = [at for at, path in enumerate(every) if (np.abs(path[data.notna()]) < 1e150).all()]
        if len(usable) < _FEWEST_DRAWS:
            return
        paths, faults = np.array(every)[usable], []
        centres = paths
        if centre and set(data) - set(floating):
            centres = np.array([simulated(centre, points[at], at) for at in usable])
        for column, name in enumerate(data):
            series = _Series(data[name], priors, [points[at] for at in usable], paths[..., column])

            def path_at(point: dict[str, float], draw: int, column: int = column) -> np.ndarray:
                return simulated(calm or simulate, point, usable[draw])[:, column]

            free = np.zeros((len(data), 0)) if starts is None else starts[:, column]
            fault = _wrong_spread(series, free, path_at, wandering)
            if fault := fault or (None if name in floating else series.out_of_reach(centres[..., column])):
                faults.append(f"The series {name!r} {fault}")
    if faults:
        raise InputError(
            "\n".join(faults[:_MOST_NAMED])
            + "\nThe priors would decide the result. Give the data in the units that they assume (percent or "
            "fractions, logs or levels), or change them. To go on regardless: --set check_scale=false."
        )


def _wrong_spread(
    series: _Series,
    starts: np.ndarray,
    path_at: Callable[[dict[str, float], int], np.ndarray],
    wandering: bool,
) -> str | None:
    ends = [None, _FIRST_VALUES + starts.shape[1]] if wandering else [None]
    if len(series.rows) < _FEWEST_VALUES:
        return None
    stretches = [_Stretch(series.rows[:end], starts) for end in ends]
    if stretches[0].freedom < _FEWEST_VALUES:
        return None
    large = [series.too_large(stretch) for stretch in stretches]
    faults = large if all(large) else [series.too_small(stretch, path_at) for stretch in stretches]
    return faults[0] if all(faults) else None
