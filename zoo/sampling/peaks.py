"""A density's local maxima, by climbs from many points. It runs on the host, around one compiled gradient.

Coordinates are in units of the prior's spread, so the data's units decide nothing.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import special

from zoo.base import budget
from zoo.base.errors import InputError
from zoo.sampling.explore import (
    Gradient,
    Pace,
    curvature,
    explore,
    logdensities,
    maximise,
    restricted,
    root_of_inverse,
)

MOST_PEAKS = 64

# Climbs over few coordinates are short, so there are more of them. Each peak makes another likelier.
_LEAST_CLIMBS, _SHORT_CLIMBS, _FURTHER_CLIMBS, _MOST_CLIMBS = 32, 96, 200, 1400
_FEWER_A_COORDINATE, _CLIMBS_A_PEAK = 6, 24
# This many start from what is known before any of them ends, so that they can run side by side.
_BUNCH = 8
_FIRST_STEP = 0.05  # a longer one would step over small hills
_FIRST_STEPS, _STEPS, _POLISHES = 15, 150, 4
_SCREENED = 40
_PROBE = 1e-7
# In log density: a peak this far below the best is not worth its curvature, and this much less mass is none.
_HOPELESS, _WEIGHTLESS = 40.0, 15.0
# A peak with this much less log mass is no reason to search longer.
_SLIGHT = 7.0
_LEAST_VALLEY, _LEAST_RISE, _SUMMIT = 0.5, 0.05, 2.0
# Close together at the ends, where a narrow peak has its valley.
_ALONG = special.expit(np.linspace(-7, 7, 28))
# Curvature beyond this means that a climb into a funnel has run out of digits.
_MOST_PRECISION = 1e18
_MOST_RUNAWAYS = 3
_SETTLING = ((20, 1), (30, 1), (40, 1))


class Peak(NamedTuple):
    point: np.ndarray
    logdensity: float
    root: np.ndarray
    """Of the inverse curvature, over the coordinates that climbed."""
    inverse: np.ndarray
    log_mass: float
    """Laplace's approximation, up to a constant."""


class Peaks(NamedTuple):
    weighty: list[Peak]
    """The heaviest first."""
    moving: np.ndarray
    """Which coordinates climbed."""
    has_traps: bool
    """Whether some climbs ended on other peaks, which could hold a chain."""
    complete: bool
    """Whether new peaks had ceased to turn up."""


def find_peaks(
    density: Gradient, draws: np.ndarray, moving: np.ndarray, random: np.random.Generator
) -> Peaks:
    """Climb over the `moving` coordinates, from prior `draws` (draw, coordinate) and from around the peaks found.

    The density of a hierarchy rises without end as a scale shrinks. Such scales are held where a short walk
    through the posterior finds them, and the search starts anew.
    """
    origin = np.median(draws, axis=0)
    while moving.any():
        search = _Search(restricted(density, origin, moving), draws[:, moving], random)
        if (runaway := search.run()) is None:
            return search.result(origin, moving)
        held, flight = moving.copy(), np.abs(runaway - origin[moving])
        held[moving] = flight >= flight.max() / 2
        start = origin.copy()
        start[moving] = search.draws[0]
        if (moving := moving & ~held).any():
            start = maximise(density, start, _STEPS, moving=moving)
            typical = explore(density, start, random, _SETTLING).points[-1]
            origin[held], draws = typical[held], np.vstack([draws, typical])
    return Peaks([], moving, False, True)


def joined(density: Gradient, one: np.ndarray, other: np.ndarray) -> bool:
    """Whether no valley lies on the line between two points."""
    ends = logdensities(density, one + np.outer([0, 0.382, 1], other - one))
    if np.isfinite(ends).all() and np.ptp(ends) < _LEAST_RISE:
        return True
    line = np.r_[ends[0], logdensities(density, one + np.outer(_ALONG, other - one)), ends[-1]]
    brim = np.minimum(np.maximum.accumulate(line), np.maximum.accumulate(line[::-1])[::-1])
    return bool((line >= brim - _LEAST_VALLEY).all())


class _ArrivedError(Exception):
    """The rest of this climb is known."""


class _Search:
    def __init__(self, density: Gradient, draws: np.ndarray, random: np.random.Generator) -> None:
        values = logdensities(density, draws)
        if not np.isfinite(values).any():
            raise ZeroDensity(
                f"The posterior density is zero at all of {len(draws)} draws from the prior. "
                "Check the priors, and that the data are in the model's units."
            )
        self.density, self.random, self.middle = density, random, np.median(draws, axis=0)
        self.draws = draws[np.argsort(-values)[: np.isfinite(values).sum()]]
        self.peaks: list[Peak] = []
        self.has_traps = self.complete = False
        self.pace = Pace(density, self.draws[0])

    def run(self) -> np.ndarray | None:
        """Climb until new peaks cease. If most climbs find no top, stop and return where the last one went."""
        fewer = _FEWER_A_COORDINATE * len(self.middle)
        needed, runaways = max(_LEAST_CLIMBS, _SHORT_CLIMBS - fewer), 0
        count = 0
        while count < _MOST_CLIMBS and len(self._weighty()) <= MOST_PEAKS:
            self.complete = count >= needed or (count >= _BUNCH and self.pace.is_late())
            if self.complete:
                if count < needed:
                    budget.cut_search_short()
                break
            bunch = range(count, count + int(np.clip(count, 2, _BUNCH)))
            ends = self.pace.map(self._climbed, [self._start(number) for number in bunch])
            for number, end in zip(bunch, ends, strict=True):
                if end is None or not self._is_promising(end):
                    continue
                peak, is_top = self._polished(end)
                if not is_top:
                    runaways += 1
                    if runaways >= max(_MOST_RUNAWAYS, number / 4):
                        return peak.point
                elif self._add(peak) and (found := len(self._weighty(_SLIGHT))) > 1:
                    further = np.clip(_CLIMBS_A_PEAK * found, _FURTHER_CLIMBS - fewer, _FURTHER_CLIMBS)
                    needed = int(further) + 3 * number
            count = bunch.stop
        return None

    def _is_promising(self, end: np.ndarray) -> bool:
        """Whether a climb ended neither on a known hill nor far below the best."""
        logdensity, gradient = self.density(end)
        is_hopeless = bool(self.peaks) and logdensity < self._weighty()[0].logdensity - _HOPELESS
        if is_hopeless and (self.has_traps or np.abs(gradient).max() >= 1):
            return False
        if (known := self._hill_of(end)) and logdensity < known.logdensity + _LEAST_VALLEY:
            return False
        self.has_traps |= is_hopeless
        return not is_hopeless

    def result(self, origin: np.ndarray, moving: np.ndarray) -> Peaks:
        weighty = []
        for peak in self._weighty():
            point = origin.copy()
            point[moving] = peak.point
            weighty.append(peak._replace(point=point))
        return Peaks(weighty, moving, self.has_traps or len(self.peaks) > 1, self.complete)

    def _weighty(self, within: float = _WEIGHTLESS) -> list[Peak]:
        ranked = sorted(self.peaks, key=lambda peak: -peak.log_mass)
        return [peak for peak in ranked if peak.log_mass > ranked[0].log_mass - within]

    def _start(self, count: int) -> np.ndarray:
        """Kinds of start take turns, since each misses modes that another finds."""
        random, peaks = self.random, self._weighty()
        turn, kind = divmod(count, 4)
        draw = self.draws[turn % len(self.draws) if kind == 0 else random.integers(len(self.draws))]
        if kind == 0 or not peaks:  # the likeliest draws, in order
            return draw
        one, other = (peaks[index].point for index in random.integers(len(peaks), size=2))
        taken = random.uniform(size=len(one)) < 0.5
        if kind == 1 and one is not other:  # separate causes of modes multiply them
            start = np.where(taken, one, other)
        elif kind == 1 and turn % 2:  # a mirror image
            start = np.where(taken | (turn % 4 == 1), -one, one)
        elif kind < 3 and turn % 2 == 0:
            start = self._scattered(one)
        else:
            start = max((self._scattered(one) for _ in range(_SCREENED)), key=self._novelty)
        return start if np.isfinite(self.density(start)[0]) else draw

    def _scattered(self, peak: np.ndarray) -> np.ndarray:
        """From the prior, beyond its usual reach, or near a peak, where a vague prior would seldom land."""
        random, size = self.random, len(peak)
        draw = self.draws[random.integers(len(self.draws), size=size), np.arange(size)]
        centre, factor = (
            (self.middle, 1.0),
            (self.middle, 3.0),
            (peak, random.uniform()),
            (peak, 10 ** random.uniform(-4, 0)),
        )[random.integers(4)]
        return centre + factor * (draw - centre)

    def _novelty(self, point: np.ndarray) -> float:
        """How far the slope points away from the known peaks. It tells a small hill for one gradient, not a climb."""
        gradient, cosines = self.density(point)[1], []
        for peak in self._nearest(point)[:4]:
            pull, way = gradient @ peak.root, peak.inverse @ (peak.point - point)
            cosines.append(pull @ way / np.sqrt((pull @ pull) * (way @ way)))
        return -max(cosines) if np.isfinite(cosines).all() else -np.inf

    def _nearest(self, point: np.ndarray) -> list[Peak]:
        points = np.reshape([peak.point for peak in self.peaks], (-1, len(point)))
        return [self.peaks[index] for index in np.abs(points - point).sum(axis=1).argsort()]

    def _climbed(self, start: np.ndarray) -> np.ndarray | None:
        """None on a known summit. The best peak's units speed a climb on its own hill, and may stall one elsewhere."""
        with suppress(_ArrivedError):
            end = maximise(self._watched, start, _FIRST_STEPS, root=_FIRST_STEP * np.eye(len(start)))
            for best in self._weighty()[:1]:
                end = maximise(self._watched, end, _STEPS, root=best.root)
                if self.density(end)[0] > best.logdensity - _HOPELESS:
                    return end
            return maximise(self._watched, end, _STEPS)
        return None

    def _watched(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The density, until a climb is on a known summit: near its peak, and as high as its curvature says."""
        value, gradient = self.density(point)
        if any(0 <= peak.logdensity - value < _SUMMIT for peak in self.peaks):
            peak = self._nearest(point)[0]
            drop = (np.einsum("ij,j->i", peak.inverse, point - peak.point) ** 2).sum() / 2
            if drop < _SUMMIT and abs(peak.logdensity - drop - value) < _LEAST_VALLEY:
                raise _ArrivedError
        return value, gradient

    def _hill_of(self, point: np.ndarray) -> Peak | None:
        return next(
            (peak for peak in self._nearest(point)[:2] if joined(self.density, point, peak.point)), None
        )

    def _polished(self, point: np.ndarray) -> tuple[Peak, bool]:
        """Climb on in the units of the local curvature. False if the density is still rising after that."""
        logdensity = self.density(point)[0]
        for _ in range(_POLISHES):
            precision = curvature(self.density, point, _PROBE)
            if not np.abs(precision).max() < _MOST_PRECISION:
                break
            root, before = root_of_inverse(precision), logdensity
            point = maximise(self.density, point, _STEPS, root=root)
            logdensity = self.density(point)[0]
            if logdensity - before < _LEAST_RISE:
                log_mass = logdensity + np.linalg.slogdet(root)[1]
                return Peak(point, logdensity, root, np.linalg.inv(root), log_mass), True
        return Peak(point, logdensity, np.eye(0), np.eye(0), -np.inf), False

    def _add(self, peak: Peak) -> bool:
        """Whether the peak is new and has more than a slight weight."""
        known = self._hill_of(peak.point)
        if known is None or known.logdensity < peak.logdensity:
            self.peaks = [*(other for other in self.peaks if other is not known), peak]
        return known is None and any(other is peak for other in self._weighty(_SLIGHT))


class ZeroDensity(InputError):
    """No climb could start."""
