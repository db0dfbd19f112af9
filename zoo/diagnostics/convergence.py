"""Summaries of draws, with ArviZ's R-hat and effective sample sizes, and the verdict that rests on them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from zoo.base.draws import SLAB_BYTES, Draws
from zoo.base.errors import unknown
from zoo.base.parallel import thread_map
from zoo.contract import Problem
from zoo.diagnostics.classical import geweke_p_value, inefficiency_factor
from zoo.diagnostics.modes import Visits
from zoo.diagnostics.nested import nested_ess, nested_r_hat
from zoo.diagnostics.ranks import normal_scores

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_INDICATOR_ERROR = 0.5 / math.sqrt(LEAST_ESS)
"""The Monte Carlo error of a probability of one half, at the least ESS."""

QUANTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
COLUMNS = ["mean", "sd", *QUANTILES, "mcse_mean", "ess_bulk", "r_hat", "inefficiency", "geweke_p"]

_PROBED_ELEMENTS = 12
_VALUES_AT_ONCE = 2**16
# Of a result that is not monitored. A panel has thousands, and each costs milliseconds.
_MOST_DIAGNOSED_ELEMENTS = 250
# A result that moves less than this, relative to its size, is a constant seen through rounding.
_CONSTANT = 1e-13


@dataclass(frozen=True)
class Verdict:
    converged: bool
    min_ess: float
    max_r_hat: float
    max_indicator_error: float
    causes: Sequence[str]
    """What stands in the way of convergence."""
    remarks: Sequence[str] = ()
    """What the user must know even of a converged run."""

    @property
    def shortfall(self) -> float:
        """Roughly how many times more draws would converge."""
        needs = [
            LEAST_ESS / max(self.min_ess, 1.0),
            (self.max_r_hat - 1) / (MOST_R_HAT - 1),
            (self.max_indicator_error / MOST_INDICATOR_ERROR) ** 2,
        ]
        return max([1.0, *(need for need in needs if not math.isnan(need))])

    def __str__(self) -> str:
        return f"R-hat {self.max_r_hat:.3f}, ESS {self.min_ess:,.0f}"


def verdict_of(summary: pd.DataFrame) -> Verdict:
    """Judge the monitored rows. Constants are skipped, and indicators go by their Monte Carlo error."""
    rows = summary[summary["monitored"]]
    moving = rows[rows["sd"] > 0]
    continuous, errors = moving[~moving["indicator"]], moving.loc[moving["indicator"], "mcse_mean"]
    r_hat, ess = continuous["r_hat"].fillna(np.inf), continuous["ess_bulk"].fillna(0.0)
    causes = [f"{name} is not finite in some draws" for name in rows.index[rows["mean"].isna()][:1]]
    if moving.empty and not causes:
        causes.append("no monitored quantity has moved")
    if r_hat.max() > MOST_R_HAT:
        causes.append(f"{r_hat.idxmax()} has R-hat {r_hat.max():.3f}, above {MOST_R_HAT}")
    if ess.min() < LEAST_ESS:
        causes.append(f"{ess.idxmin()} has a bulk ESS of {ess.min():.0f}, below {LEAST_ESS}")
    if errors.max() > MOST_INDICATOR_ERROR:
        causes.append(
            f"{errors.idxmax()} has a Monte Carlo error of {errors.max():.3f}, above {MOST_INDICATOR_ERROR}"
        )
    return Verdict(not causes, float(ess.min()), float(r_hat.max()), float(errors.max()), causes)


class Monitor:
    """Summarises a growing set of draws, and remembers what it has computed at their present number."""

    def __init__(self, problem: Problem, monitored: Sequence[str] | None, groups: int | None = None) -> None:
        """With `groups`, the chains are a population, and R-hat and ESS are the nested ones."""
        self._groups = groups
        self._problem, self._monitored = problem, problem.monitored if monitored is None else monitored
        self._count = 0
        self._known: dict[str, pd.DataFrame] = {}

    def forget(self) -> None:
        """For draws that begin anew."""
        self._known = {}

    def judge(self, draws: Draws) -> Verdict:
        """A few elements of each path come first: they are enough to say no."""
        names = self._monitored_names(draws)
        probe = verdict_of(pd.concat([self._describe(draws, name, _PROBED_ELEMENTS) for name in names]))
        return self.verdict(draws) if probe.converged else probe

    def verdict(self, draws: Draws) -> Verdict:
        """On all that is monitored, and on the modes if the pilot found several."""
        names = self._monitored_names(draws)
        summary = self._summary(draws, names)
        verdict = verdict_of(summary)
        if (visits := Visits.of(draws)) is None:
            return verdict
        quantities: dict[str, np.ndarray] = {}
        for name in names:
            labels = self._known[name].index
            chosen = _spread(len(labels), _PROBED_ELEMENTS)
            quantities |= zip(labels[chosen], draws.cells(("posterior", name), chosen), strict=True)
        causes = [*verdict.causes, *visits.causes]
        return replace(verdict, converged=not causes, causes=causes, remarks=visits.remarks(quantities))

    def summary(self, draws: Draws) -> pd.DataFrame:
        """One row for each element of each result."""
        return self._summary(draws, draws.names("posterior"))

    def _monitored_names(self, draws: Draws) -> Sequence[str]:
        names = draws.names("posterior")
        for name in set(self._monitored or ()) - set(names):
            raise unknown("monitored result", name, names)
        return names if self._monitored is None else self._monitored

    def _summary(self, draws: Draws, names: Sequence[str]) -> pd.DataFrame:
        if draws.count != self._count:
            self._count, self._known = draws.count, {}
        self._known |= {name: self._describe(draws, name) for name in names if name not in self._known}
        return pd.concat([self._known[name] for name in names])

    def _describe(self, draws: Draws, name: str, most: int | None = None) -> pd.DataFrame:
        (chains, *shape), dtype = draws.layout["posterior", name]
        size, indicator = math.prod(shape), dtype.kind == "b"
        chosen = _spread(size, most or size)
        monitored = name in self._monitored_names(draws)
        diagnosed = np.isin(chosen, chosen if monitored else _spread(size, _MOST_DIAGNOSED_ELEMENTS))
        at_once = max(1, SLAB_BYTES // (8 * chains * draws.count))
        parts = [slice(first, first + at_once) for first in range(0, max(1, len(chosen)), at_once)]
        slabs = ((draws.cells(("posterior", name), chosen[part]), diagnosed[part]) for part in parts)
        rows = np.concatenate([_described(*slab, indicator, self._groups) for slab in slabs])
        axes = [map(str, labels) for labels in self._problem.axis_labels(name, shape).values()]
        labels = [f"{name}[{', '.join(cell)}]" if shape else name for cell in itertools.product(*axes)]
        index = pd.Index([labels[cell] for cell in chosen], name="parameter")
        frame = pd.DataFrame(rows, index, COLUMNS, dtype=float)
        return frame.assign(variable=name, monitored=monitored, indicator=indicator)


def _described(values: np.ndarray, diagnosed: np.ndarray, indicator: bool, groups: int | None) -> np.ndarray:
    """The `COLUMNS` of draws given as (element, chain, draw). Elements not `diagnosed` get no diagnostics."""
    rows = np.full((len(values), len(COLUMNS)), np.nan)
    finite = np.flatnonzero(np.isfinite(values).all(axis=(1, 2)))
    pooled = values[finite].reshape(len(finite), values.shape[1] * values.shape[2])
    pooled.sort()
    mean = pooled.mean(axis=1)
    constant = pooled[:, -1] - pooled[:, 0] <= _CONSTANT * np.abs(mean)
    sd = np.where(constant, 0.0, pooled.std(axis=1, ddof=1))
    quantiles = np.quantile(pooled, list(QUANTILES.values()), axis=1, overwrite_input=True)
    first = COLUMNS.index("mcse_mean")
    rows[finite, : first + 1] = np.column_stack([mean, sd, *quantiles, np.where(constant, 0.0, np.nan)])
    moving = finite[~constant & diagnosed[finite]]
    if len(moving) and groups:
        rows[moving, first:] = thread_map(
            lambda one: _nested_diagnostics(groups, values[one], indicator), moving
        )
    elif len(moving):
        parts = np.array_split(
            moving, min(len(moving), math.ceil(len(moving) * values[0].size / _VALUES_AT_ONCE))
        )
        rows[moving, first:] = np.concatenate(
            thread_map(lambda part: _diagnostics(values[part], indicator), parts)
        )
    return rows


def _diagnostics(values: np.ndarray, indicator: bool) -> np.ndarray:
    """Of (element, chain, draw). The ranks are found here, once and for all elements: ArviZ's took most of the time."""
    sd = values.std(axis=(1, 2), ddof=1)
    # ArviZ takes tiny units for constants.
    standard = (values - values.mean(axis=(1, 2), keepdims=True)) / sd[:, None, None]
    chains = _two_or_more_chains(standard)
    with np.errstate(divide="ignore", invalid="ignore"):
        ess = ess_mean = array_stats.ess(standard, method="mean")
        if indicator:  # ranks tell nothing more about a quantity with two values
            r_hat = array_stats.rhat(chains, method="split")
        else:
            scores, halves = normal_scores(_in_halves(standard)), _in_halves(chains)
            ess = array_stats.ess(scores, method="mean")
            folded = normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
            bulk = scores if chains is standard else normal_scores(halves)
            r_hat = np.fmax(*(array_stats.rhat(one, method="split") for one in (bulk, folded)))
        factors = inefficiency_factor(standard)
        factor = np.nansum(factors, axis=1) / np.isfinite(factors).sum(axis=1)
    return np.column_stack([sd / np.sqrt(ess_mean), ess, r_hat, factor, geweke_p_value(standard[:, 0])])


def _in_halves(values: np.ndarray) -> np.ndarray:
    """Without the middle one of an odd number of draws, which splitting the chains leaves out."""
    count = values.shape[-1]
    return np.delete(values, count // 2, axis=-1) if count % 2 else values


def _nested_diagnostics(groups: int, values: np.ndarray, indicator: bool) -> list[float]:
    sd = values.std(ddof=1)
    standard = (values - values.mean()) / sd
    with np.errstate(divide="ignore", invalid="ignore"):
        ess_mean = nested_ess(standard, groups)
        ess = ess_mean if indicator else nested_ess(normal_scores(standard[None])[0], groups)
        r_hat = nested_r_hat(standard, groups, ranked=not indicator)
    return [sd / math.sqrt(ess_mean), ess, r_hat, values.size / ess_mean, np.nan]


def _spread(size: int, most: int) -> np.ndarray:
    return np.arange(size) if size <= most else np.linspace(0, size - 1, most).astype(int)


def _two_or_more_chains(values: np.ndarray) -> np.ndarray:
    """A lone chain is judged by its halves."""
    half = values.shape[2] // 2
    return values if values.shape[1] > 1 else values[:, 0, : 2 * half].reshape(len(values), 2, half)
