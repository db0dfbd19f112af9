"""Whether a panel holds levels, logs or growth rates, told from how consumption per head moves.

In Barro and Ursúa's data a country's median yearly change is 0.8% to 8%, and that of a panel 1.5% to 3%. Logs that
are taken for levels move several times less.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import linregress

from zoo.base.errors import InputError, listed
from zoo.models.disasters.options import Form, Priors

LOG_POINTS = {"ln": 1.0, "100ln": 0.01, "log10": math.log(10)}
"""One unit of each kind of logarithm, in natural logs."""

# Median yearly changes, in log points.
_TOO_SMOOTH, _SMOOTH, _CALM, _TOO_ROUGH = 0.004, 0.006, 0.012, 0.12
_ROUGHEST_LARGE_PANEL = 0.05
_LARGE_PANEL = 300  # changes
_FEWEST_CHANGES = 8
_FEWEST_ALONE = 25  # changes, for one country to contradict the others
_FEWEST_NEGATIVE = 10  # distinct values; fewer may be slips, or codes for missing ones
_LEAST_PERSISTENCE = 0.6

_SETTING = (
    "Say what the data are with the option 'logged': false for levels, true for natural logs, \"100ln\" for 100 "
    'times those, or "log10".'
)
_MIXED = "Give all countries in one form, or leave some out with the option 'countries'."


class _Statistics(NamedTuple):
    """Of one country, or of a panel."""

    changes: int
    step: float
    """The median absolute yearly change."""
    growth: float
    """The same of the logs."""
    slope: float
    """How the size of growth's swings falls with the level: near 0 for levels, and -1 or less for logs."""
    slope_error: float
    has_base: bool
    """Whether all countries equal 1 or 100 in some year, as indices do."""

    def moves_like(self, form: Form) -> bool:
        """Whether the changes have the size of such logs, or of the same multiple of base-10 logs."""
        return _CALM / LOG_POINTS["log10"] < self.step * LOG_POINTS[form] < _TOO_ROUGH

    @property
    def shaped_like_logs(self) -> bool:
        return self.slope < -0.8 and self.slope_error < min(-self.slope / 3, 1)

    @property
    def not_levels(self) -> bool:
        return self.growth < _SMOOTH or (self.growth < _CALM and self.shaped_like_logs)


def form_of(wide: pd.DataFrame, logged: bool | Form | None, priors: Priors) -> Form:
    """The form that the option `logged` gives, or else the one that the data show beyond doubt."""
    if logged is None:
        return _inferred(wide)
    if logged is True:
        _require_natural_logs(wide, priors)
    return logged if isinstance(logged, str) else "ln" if logged else "levels"


def doubts(wide: pd.DataFrame, form: Form) -> list[str]:
    """Warnings where the data contradict the form that they were taken to have."""
    if names := _growth_rates(wide):
        cause = f"The values of {listed(names, 6)} look like growth rates"
    elif form == "levels" and _statistics(wide).not_levels and not _statistics(wide).has_base:
        cause = "The data move too little for levels of consumption, as logs would"
    else:
        return []
    return [f"{cause}, but the option 'logged' has them read as {form}. If so, every estimate is wrong."]


def _inferred(wide: pd.DataFrame) -> Form:
    if names := _growth_rates(wide):
        raise InputError(
            f"The values of {listed(names, 6)} look like growth rates: they do not persist from year to year. "
            f"The model needs consumption itself, so cumulate them. If they are not growth rates: {_SETTING}"
        )
    panel, signed = _statistics(wide), len(np.unique(wide.to_numpy()[wide < 0])) >= _FEWEST_NEGATIVE
    if not signed and ((wide <= 0).any(axis=None) or panel.changes < _FEWEST_CHANGES):
        return "levels"  # whose check names the cells
    if not signed and _are_levels(panel):
        if odd := _logged_alone(wide, panel):
            raise InputError(
                f"The values of {listed(odd, 6)} move like logs, and the others like levels. {_MIXED} "
                "If all are levels, set logged=false."
            )
        return "levels"

    form: Form = "100ln" if panel.moves_like("100ln") else "ln"
    steps = _yearly_changes(wide).abs().median()
    if (signed or panel.not_levels) and panel.moves_like(form):
        if odd := list(steps.index[(steps > 2 * panel.step) | (steps < panel.step / 2)]):
            raise InputError(
                f"The data look like logs, but the yearly changes of {listed(odd, 6)} are of another size than "
                f"the other countries'. {_MIXED} If they are in one form: {_SETTING}"
            )
        # Base-10 logs of a lively panel look like natural logs of a calm one, unless that is too lively.
        roughest = _ROUGHEST_LARGE_PANEL if panel.changes >= _LARGE_PANEL else _TOO_ROUGH
        if panel.step * LOG_POINTS[form] * LOG_POINTS["log10"] > roughest:
            return form
    sizes = {} if signed else {"levels": panel.growth}
    sizes |= {name: panel.step * unit for name, unit in LOG_POINTS.items()}
    readings = [f"{100 * size:.3g}% as {name}" for name, size in sizes.items() if size < 1]
    raise InputError(
        f"The data may be logs already, and do not tell beyond doubt which. Consumption per head moves by about "
        f"2.5% in a typical year; these move by {listed(readings) or 'over 100%'}. {_SETTING}"
    )


def _are_levels(panel: _Statistics) -> bool:
    if panel.has_base or panel.growth > 2 * _TOO_ROUGH:  # positive logs never move that much
        return True
    if panel.moves_like("ln"):  # values near 1 move as much as their logs, so only the shape can tell
        return _SMOOTH < panel.growth < _TOO_ROUGH and panel.slope - 2 * panel.slope_error > -1
    if panel.moves_like("100ln"):
        too_calm = panel.growth < min(_CALM, panel.step * LOG_POINTS["100ln"] / 2)
        # Indices near 100 are common, and disasters also bring large swings at low levels.
        bent = panel.shaped_like_logs and panel.slope + 3 * panel.slope_error < -1
        return not (panel.not_levels or too_calm or bent)
    return not panel.growth < _TOO_SMOOTH


def _logged_alone(wide: pd.DataFrame, panel: _Statistics) -> list[str]:
    """The countries that move like logs in a panel of levels."""

    def is_logged(country: _Statistics) -> bool:
        if country.changes < _FEWEST_CHANGES or not (country.moves_like("ln") or country.moves_like("100ln")):
            return False
        if country.changes < _FEWEST_ALONE:
            return country.growth < _TOO_SMOOTH
        return country.not_levels or country.growth < panel.growth / 3

    if panel.has_base:
        return []
    calm = _yearly_changes(np.log(wide)).abs().median() < _CALM
    return [name for name in wide.columns[calm] if is_logged(_statistics(wide[[name]]))]


def _statistics(wide: pd.DataFrame) -> _Statistics:
    logs = np.log(wide.where(wide > 0))
    growth = _yearly_changes(logs)
    swings = (growth - growth.median()).abs()
    swings = np.log(swings.where(swings > 1e-6 * swings.mean()))
    levels = ((logs + logs.ffill().shift()) / 2).where(swings.notna())
    x, y = ((part - part.mean()).to_numpy()[swings.notna()] for part in (levels, swings))
    line = linregress(x, y) if len(x) >= _FEWEST_CHANGES and np.ptp(x) > 0 else None
    changes, rows = _yearly_changes(wide), wide[wide.count(axis=1) > 1]
    return _Statistics(
        int(changes.count().sum()),
        changes.abs().median().median(),
        growth.abs().median().median(),
        line.slope if line else 0.0,
        line.stderr if line else math.inf,
        any(((rows - base).abs().max(axis=1) < 1e-9 * base).any() for base in (1, 100)),
    )


def _yearly_changes(wide: pd.DataFrame) -> pd.DataFrame:
    """Since each country's latest value before, by year."""
    years = wide.notna().mul(np.arange(len(wide)), axis=0).where(wide.notna())
    return (wide - wide.ffill().shift()) / (years - years.ffill().shift())


def _growth_rates(wide: pd.DataFrame) -> list[str]:
    """The countries whose values do not persist, and lie around 0, 1 or 100 as net or gross rates do."""
    changes = _yearly_changes(wide)
    persistence = 1 - changes.var() / (2 * wide.var())
    centred = np.abs(wide.mean().to_numpy() - [[0], [1], [100]]).min(axis=0) < 5 * wide.std()
    # One wild cell also ends persistence, but not that of the ranks.
    ranks = wide.rank()
    persistence = np.maximum(persistence, 1 - _yearly_changes(ranks).var() / (2 * ranks.var()))
    fleeting = centred & (persistence < _LEAST_PERSISTENCE) & (changes.count() >= _FEWEST_CHANGES)
    # A stagnant country's levels may not persist much either, over a few years.
    sure = (fleeting.mean() > 0.5) | (persistence < changes.count() / _FEWEST_ALONE - 0.4)
    return list(wide.columns[fleeting & sure])


def _require_natural_logs(wide: pd.DataFrame, priors: Priors) -> None:
    """Second differences leave out trend growth, whose prior is wide."""
    swings = _yearly_changes(wide).diff().abs().median()
    most = 2 * sum(bounds.upper for bounds in priors.bounds("sigma_eta", "sigma_epsilon").values())
    if wild := list(swings.index[swings > most]):
        raise InputError(
            f"The values of {listed(wild, 6)} cannot be natural logs: their growth would swing by "
            f"{100 * swings[wild].min():.0f}% or more in a typical year, far beyond priors.sigma_eta and "
            'priors.sigma_epsilon. Set logged="100ln" for 100 times logs, false for levels, or "ln" to go on.'
        )
