"""The pilot for a posterior that may have several modes: find them, fit a shape to each, and weigh them.

Nothing here needs to be exact. The weights only decide where chains start and how often a mode is proposed.
"""

from collections.abc import Sequence
from functools import cache
from timeit import timeit
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from zoo.base import budget
from zoo.kernels.gibbs.jumps import Shapes
from zoo.sampling.explore import Gradient, Pace, explore, logdensities, maximise
from zoo.sampling.peaks import MOST_PEAKS, Peak, Peaks, find_peaks, joined

# A mode of less weight than the second moves no mean by more than 0.03 posterior sds.
_LEAST_LISTED, _LEAST_WEIGHT = 1e-4, 1e-3
_MOST_OF_TOO_MANY = 8
_MOST_SHAPE_CELLS = 2**22
_STARTS, _OVERDISPERSION = 16, 1.5
_WEIGHING_DRAWS, _TRIAL_DRAWS = 120, 12
_ROUNDS, _LIGHT_ROUNDS = ((30, 2), (50, 3), (160, 8)), ((20, 1), (40, 2))
# Up to this many coordinates, a short walk's own moments describe a mode better than its curvature does.
_MOST_EMPIRICAL = 8
# The sd of a log density ratio, below which two shapes are alike.
_ALIKE = 0.4
# In log mass: a walk seldom stays on a hill that is this much lighter than its own.
_RIVAL = 5.0
_LEAST_GRADIENTS, _BEARABLE_SECONDS = 1000, 10.0


class Modes(NamedTuple):
    starts: np.ndarray
    """(start, coordinate). Consecutive ones are in different modes."""
    shapes: Shapes | None = None
    """None if only one mode has weight."""
    weighty: np.ndarray | None = None
    """This many of the first modes surely have weight."""
    log_chances: np.ndarray | None = None
    """Of each mode to be proposed. None if the modes are too many to list: jumps among some would hide the rest."""


class Found(NamedTuple):
    best: np.ndarray
    """The peak of the heaviest mode or, if no climb found a top, the likeliest draw."""
    modes: Modes | None
    """None if all climbs ended on one hill."""


class _Mode(NamedTuple):
    peak: np.ndarray
    centre: np.ndarray
    root: np.ndarray
    draws: np.ndarray
    """Roughly from the mode itself."""

    def times(self, unit: np.ndarray) -> "_Mode":
        return _Mode(unit * self.peak, unit * self.centre, unit[:, None] * self.root, unit * self.draws)


def find_modes(density: Gradient, draws: np.ndarray, random: np.random.Generator, path: int = 0) -> Found:
    """From prior `draws` (draw, coordinate) of all but the last `path` coordinates, which climb only afterwards.

    Those are a path in units of its innovations, whose joint peak with its own parameters would be a poor guide.
    """
    low, high = np.quantile(draws, special.ndtr([-0.5, 0.5]), axis=0)
    unit = np.r_[np.where(high > low, high - low, 1.0), np.ones(path)]

    def scaled(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = density(unit * point)
        return value, unit * gradient

    with np.errstate(all="ignore"):
        points = np.pad(draws, ((0, 0), (0, path))) / unit
        if _is_out_of_reach(scaled, points[0]):
            budget.cut_search_short()
            return Found(unit * next((one for one in points if np.isfinite(scaled(one)[0])), points[0]), None)
        peaks = find_peaks(scaled, points, np.arange(len(unit)) < draws.shape[1], random)
        if not peaks.weighty:
            return Found(unit * points[logdensities(scaled, points).argmax()], None)
        if len(peaks.weighty) == 1:
            starts = unit * _around(scaled, peaks, random) if peaks.has_traps else None
            return Found(unit * peaks.weighty[0].point, None if starts is None else Modes(starts))
        most = max(2, min(MOST_PEAKS, _MOST_SHAPE_CELLS // len(unit) ** 2))
        complete = peaks.complete and len(peaks.weighty) <= most
        chosen = peaks.weighty[: most if complete else min(most, _MOST_OF_TOO_MANY)]
        randoms, pace = random.spawn(len(chosen)), Pace(scaled, chosen[0].point)

        @cache
        def fit(index: int) -> _Mode:
            peak = chosen[index]
            is_large = not path and len(peak.root) == len(unit) > _MOST_EMPIRICAL
            is_light = is_large and peak.log_mass < chosen[0].log_mass - _RIVAL
            own = _confined(scaled, peak, peaks.weighty) if is_large else scaled
            return _fitted(own, peak, path, randoms[index], _LIGHT_ROUNDS if is_light else _ROUNDS).times(
                unit
            )

        # The second may turn out to be an image of the first, but its core would idle.
        pace.map(fit, range(2 if pace.is_dear else 0))
        modes: list[_Mode] = []
        fitted: list[_Mode] = []
        for index, peak in enumerate(chosen):
            images = (_image(density, mode, unit * peak.point) for mode in fitted[:3])
            if (mode := next(filter(None, images), None)) is None:
                fitted.append(mode := fit(index))
            # Two peaks' masses may turn out to lie on one hill.
            nearest = np.argsort([np.abs((other.centre - mode.centre) / unit).sum() for other in modes])
            if not any(joined(density, mode.centre, modes[near].centre) for near in nearest[:2]):
                modes.append(mode)
        return _listed(density, *_weighed(density, modes, random), complete, random)


def _is_out_of_reach(density: Gradient, point: np.ndarray) -> bool:
    """Whether even the shortest search would take longer than the fit's budget has left."""
    allowed = max(budget.seconds_left(), _BEARABLE_SECONDS) / _LEAST_GRADIENTS
    return allowed < np.inf and all(timeit(lambda: density(point), number=1) > allowed for _ in range(2))


def _listed(
    density: Gradient,
    modes: list[_Mode],
    weights: np.ndarray,
    sure: int,
    complete: bool,
    random: np.random.Generator,
) -> Found:
    started = [mode for mode, weight in zip(modes, weights, strict=True) if weight >= _LEAST_WEIGHT]
    starts = [
        _widened(density, mode.centre, random.choice(mode.draws), mode.peak)
        for mode in started * -(-_STARTS // len(started))
    ]
    if len(modes) == 1:
        return Found(modes[0].peak, Modes(np.array(starts)))
    centres, roots = np.array([mode.centre for mode in modes]), np.array([mode.root for mode in modes])
    shapes: Any = centres, roots, np.linalg.inv(roots), np.linalg.slogdet(roots)[1]
    # Flatter than the weights, which may be wrong.
    chances = special.log_softmax(np.log(np.maximum(weights, _LEAST_WEIGHT)) / 2) if complete else None
    return Found(
        modes[weights.argmax()].peak, Modes(np.array(starts), Shapes(*shapes), np.array(sure), chances)
    )


def _around(density: Gradient, peaks: Peaks, random: np.random.Generator) -> np.ndarray:
    """Starts at the one peak that has weight."""
    peak, shifts = peaks.weighty[0], np.zeros((_STARTS, len(peaks.moving)))
    shifts[:, peaks.moving] = random.standard_normal((_STARTS, len(peak.root))) @ peak.root.T
    return np.array([_widened(density, peak.point, peak.point + shift) for shift in shifts])


def _widened(density: Gradient, centre: np.ndarray, draw: np.ndarray, *others: np.ndarray) -> np.ndarray:
    choices = centre + _OVERDISPERSION * (draw - centre), draw, *others
    return next((point for point in choices if np.isfinite(density(point)[0])), centre)


def _confined(density: Gradient, peak: Peak, peaks: list[Peak]) -> Gradient:
    """Zero beyond a plane towards each rival peak, so that a walk cannot cross a shallow valley and fit that hill.

    A plane is Fisher's discriminant of the two peaks' normals, at as many sds from the one as from the other.
    """
    normals, limits = [], []
    for other in (other for other in peaks if other is not peak and other.log_mass > peak.log_mass - _RIVAL):
        way = other.point - peak.point
        normal = np.linalg.solve(peak.root @ peak.root.T + other.root @ other.root.T, way)
        near, far = (np.linalg.norm(normal @ one.root) for one in (peak, other))
        normals.append(normal)
        limits.append(normal @ (peak.point + way * near / (near + far)))
    size = len(peak.point)
    planes, outside = np.reshape(normals, (-1, size)), (-np.inf, np.zeros(size))
    return lambda point: density(point) if (planes @ point < limits).all() else outside


def _fitted(
    density: Gradient, peak: Peak, path: int, random: np.random.Generator, rounds: Sequence[tuple[int, int]]
) -> _Mode:
    """The normal at the peak if it fits, and else one from a short walk."""
    start, size = peak.point.copy(), len(peak.point)
    if len(peak.root) == size:
        normals = random.standard_normal((_WEIGHING_DRAWS, size))
        draws = start + normals @ peak.root.T
        if (logdensities(density, draws) + (normals**2).sum(axis=1) / 2).std() < _ALIKE:
            return _Mode(start, start, _triangular(peak.root.T), draws)
    if path:
        start = maximise(density, start, 30, moving=slice(size - path, None))
    draws, covariance = explore(density, start, random, rounds)
    centre = draws.mean(axis=0)
    if size <= _MOST_EMPIRICAL and len(np.unique(draws[:, 0])) > 4 * size:
        return _Mode(peak.point, centre, _triangular((draws - centre) / len(draws) ** 0.5), draws)
    # The gradient's mean is zero, and in a normal it cancels all the noise of the draws' mean.
    centre = centre + covariance @ np.mean([density(point)[1] for point in draws], axis=0)
    centre = centre if density(centre)[0] > logdensities(density, draws).min() else draws.mean(axis=0)
    values, vectors = np.linalg.eigh(covariance)
    return _Mode(peak.point, centre, _triangular((vectors * np.maximum(values, 1e-30) ** 0.5).T), draws)


def _triangular(rows: np.ndarray) -> np.ndarray:
    """The Cholesky root of rows' rows. Like modes get like roots, so a jump keeps a point's place in its mode."""
    upper = np.asarray(np.linalg.qr(rows, mode="r"))
    return upper.T * np.sign(np.diag(upper))


def _image(density: Gradient, mode: _Mode, peak: np.ndarray) -> _Mode | None:
    """`mode` moved to another peak, if the density there is the same but for signs and labels.

    Jumps between such twins succeed in any dimension, and whatever their shape.
    """
    trials = mode.draws[:: len(mode.draws) // _TRIAL_DRAWS]
    values, same = logdensities(density, trials), np.arange(len(peak))
    # The tiny bonus leaves ties, such as a flat path's, in place.
    costs = (np.abs(peak)[:, None] - np.abs(mode.peak)) ** 2 - 1e-8 * np.eye(len(peak))
    relabelled = optimize.linear_sum_assignment(costs)[1]
    for order, mirrored in ((same, False), (same, True), (relabelled, False), (relabelled, True)):
        signs = np.where(mirrored & (peak * mode.peak[order] < 0), -1.0, 1.0)
        shift = peak - signs * mode.peak[order]
        if (logdensities(density, shift + signs * trials[:, order]) - values).std() < _ALIKE:
            centre, draws = shift + signs * mode.centre[order], shift + signs * mode.draws[:, order]
            return _Mode(peak, centre, signs[:, None] * mode.root[order], draws)
    return None


def _weighed(
    density: Gradient, modes: list[_Mode], random: np.random.Generator
) -> tuple[list[_Mode], np.ndarray, int]:
    """The modes that may have weight, their weights, and how many of the first surely have some.

    Importance sampling from a mode's normal errs low, and the reverse, from its own draws, errs high.
    """
    normals = random.standard_normal((_WEIGHING_DRAWS, len(modes[0].centre)))

    def bounds(mode: _Mode) -> list[float]:
        def log_ratios(standard: np.ndarray) -> np.ndarray:
            values = logdensities(density, mode.centre + standard @ mode.root.T)
            return values + (standard**2).sum(axis=1) / 2 + np.linalg.slogdet(mode.root)[1]

        outward = log_ratios(normals)
        inward = log_ratios(np.linalg.solve(mode.root, (mode.draws - mode.centre).T).T)
        inward = inward[np.isfinite(inward)]
        high = -special.logsumexp(-inward, b=1 / len(inward))
        low = special.logsumexp(outward, b=1 / len(outward))
        return sorted([low if np.isfinite(low) else high - np.log(len(outward)), high])

    low, high = np.array(Pace(density, modes[0].peak).map(bounds, modes)).T
    order = [i for i in np.argsort(-low) if high[i] - special.logsumexp(low) > np.log(_LEAST_LISTED)]
    sure = (low - special.logsumexp(high) > np.log(_LEAST_WEIGHT)).sum()
    return [modes[i] for i in order], special.softmax((low + high)[order] / 2), int(sure)
