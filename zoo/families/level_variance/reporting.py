"""The tables and the chart that every model with a variance in levels reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from matplotlib.figure import Figure

from zoo.contract.content import Chart, Table
from zoo.diagnostics.classical import fitting_lags, inefficiency_factor
from zoo.kernels.tailored.path import VarianceLaw
from zoo.language.priors import Prior
from zoo.report.plots import legend_below, panels, plot_bands
from zoo.report.recessions import Recessions, shade_recessions, shading_note

if TYPE_CHECKING:
    from zoo.runs.fit import Fit

_PATH_TRIES = 64


def shortest_interval(draws: np.ndarray, mass: float = 0.9) -> tuple[float, float]:
    """The highest-density interval of a unimodal sample."""
    ordered = np.sort(draws, axis=None)
    inside = min(int(mass * len(ordered)), len(ordered) - 1)
    first = np.argmin(ordered[inside:] - ordered[: len(ordered) - inside])
    return float(ordered[first]), float(ordered[first + inside])


def posterior_row(draws: np.ndarray) -> dict[str, float]:
    """`draws` are (chain, draw)."""
    lower, upper = shortest_interval(draws)
    return {
        "mean": float(draws.mean()),
        "sd": float(draws.std()),
        "hpd_lower": lower,
        "hpd_upper": upper,
        "inefficiency": float(inefficiency_factor(draws, "parzen", fitting_lags(draws)).mean()),
    }


def parameter_table(
    fit: Fit, priors: Mapping[str, Prior], units: Mapping[str, tuple[float, float]] = {}
) -> Table:
    """`units` give (shift, factor) for a prior that is stated in other units than its result."""
    rows = {}
    for name, prior in priors.items():
        shift, factor = units.get(name, (0.0, 1.0))
        moments = {"prior_mean": shift + factor * prior.mean, "prior_sd": factor * prior.sd}
        rows[name] = moments | posterior_row(fit.posterior[name].to_numpy())
    note = "Intervals are 90% HPD. Inefficiency factors use a Parzen window of about ten times the factor."
    if units:
        note += " The priors are in the data's units here, and in standardised units among the options."
    return Table(
        "priors_and_posteriors",
        "Priors and posteriors",
        pd.DataFrame(rows).T.rename_axis("parameter"),
        note,
    )


def _statistics(values: np.ndarray) -> dict[str, np.ndarray]:
    """Over the last axis, where NaN is missing. The autocorrelation is Pearson's, on lagged pairs."""

    def centred(part: np.ndarray) -> np.ndarray:
        return part - np.nanmean(part, axis=-1, keepdims=True)

    paired = 0 * (values[..., 1:] + values[..., :-1])
    if np.isfinite(paired).sum(axis=-1).min() > 2:
        now, before = centred(values[..., 1:] + paired), centred(values[..., :-1] + paired)
        correlation = np.nansum(now * before, -1) / np.sqrt(np.nansum(now**2, -1) * np.nansum(before**2, -1))
    else:
        correlation = np.full(values.shape[:-1], np.nan)
    return {
        "mean": np.nanmean(values, axis=-1),
        "sd": np.nanstd(values, axis=-1, ddof=1),
        "min": np.nanmin(values, axis=-1),
        "max": np.nanmax(values, axis=-1),
        "autocorrelation": correlation,
        "kurtosis": np.nanmean(centred(values) ** 4, axis=-1) / np.nanvar(values, axis=-1) ** 2,
    }


def data_table(data: pd.DataFrame) -> Table:
    frame = pd.DataFrame(
        {name: _statistics(values.to_numpy()) for name, values in data.items()}, dtype=float
    ).T
    return Table("data", f"The data, {data.index[0]} to {data.index[-1]}", frame.rename_axis("series"))


def positive_path(key: Array, law: VarianceLaw, periods: int) -> Array:
    """A fresh relative variance path that stays positive; NaN if a fixed number of tries finds none."""
    paths = jax.vmap(law.path)(jax.random.normal(key, (_PATH_TRIES, periods)))
    positive = (paths > 0).all(axis=1)
    return jnp.where(positive.any(), paths[positive.argmax()], jnp.nan)


def predictive_table(data: pd.DataFrame, replicas: np.ndarray) -> list[Table]:
    """Statistics of the data beside those of `replicas` (draw, date, series). Nothing if none is finite."""
    usable = replicas[np.isfinite(replicas).all(axis=(1, 2))]
    rows = {}
    for column, (name, values) in enumerate(data.items() if len(usable) else ()):
        simulated = _statistics(np.where(values.notna(), usable[:, :, column], np.nan))
        for statistic, observed in _statistics(values.to_numpy()).items():
            draws = simulated[statistic]
            low, high = np.quantile(draws, [0.05, 0.95])
            above = (draws >= observed).mean() if np.isfinite(observed) else np.nan
            rows[name, statistic] = [float(observed), draws.mean(), low, high, above]
    if not rows:
        return []
    frame = pd.DataFrame(rows, ["data", "mean", "q05", "q95", "p_value"]).T.rename_axis(
        ["series", "statistic"]
    )
    note = (
        f"{len(usable)} samples, one a posterior draw, with new shocks and any volatility drawn anew. "
        "The p-value is the share at or above the data; near 0 or 1 it marks a misfit."
    )
    return [Table("predictive_checks", "Posterior predictive checks", frame, note)]


def path_chart(
    name: str, title: str, bands: pd.DataFrame, level: float, recessions: Recessions, unit: str = ""
) -> Chart:
    def draw() -> Figure:
        figure, (axes,) = panels(height=3.1)
        shade_recessions(axes, bands.index, recessions)
        plot_bands(axes, bands, label="posterior mean and 90% band")
        axes.axhline(level, color="black", linestyle=":", linewidth=1, label="steady state")
        axes.set_ylabel(unit)
        legend_below(figure, axes)
        return figure

    note = "Posterior mean and 90% band." + shading_note(recessions)
    return Chart(name, title, draw, bands, note)
