"""The tables and the chart that every model with a variance in levels reports."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from jax import Array
from matplotlib.figure import Figure

from zoo.contract import Fitted
from zoo.contract.content import Chart, Table
from zoo.diagnostics.classical import fitting_lags, inefficiency_factor
from zoo.kernels.tailored.path import VarianceLaw
from zoo.language.priors import Prior
from zoo.report.plots import legend_below, panels, plot_bands
from zoo.report.recessions import Recessions, shade_recessions, shading_note

_PATH_TRIES = 64


def posterior_row(draws: np.ndarray) -> dict[str, float]:
    """`draws` are (chain, draw)."""
    lower, upper = array_stats.hdi(draws.ravel(), 0.9)
    return {
        "mean": float(draws.mean()),
        "sd": float(draws.std()),
        "hpd_lower": lower,
        "hpd_upper": upper,
        "inefficiency": float(inefficiency_factor(draws, "parzen", fitting_lags(draws)).mean()),
    }


def parameter_table(
    fit: Fitted, priors: Mapping[str, Prior], units: Mapping[str, tuple[float, float]] = {}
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
    frame = pd.DataFrame(rows).T.rename_axis("parameter")
    return Table("priors_and_posteriors", "Priors and posteriors", frame, note)


def _statistics(data: pd.DataFrame) -> pd.DataFrame:
    """Of each column. The autocorrelation is Pearson's, on lagged pairs."""
    pairs = (data + data.shift()).count()
    return pd.DataFrame({"mean": data.mean(), "sd": data.std(), "min": data.min(), "max": data.max()}).assign(
        autocorrelation=data.corrwith(data.shift()).where(pairs > 2),
        kurtosis=((data - data.mean()) ** 4).mean() / data.var(ddof=0) ** 2,
    )


def data_table(data: pd.DataFrame) -> Table:
    title = f"The data, {data.index[0]} to {data.index[-1]}"
    return Table("data", title, _statistics(data).rename_axis("series"))


def positive_path(key: Array, law: VarianceLaw, periods: int) -> Array:
    """A fresh relative variance path that stays positive; NaN if a fixed number of tries finds none."""
    paths = jax.vmap(law.path)(jax.random.normal(key, (_PATH_TRIES, periods)))
    positive = (paths > 0).all(axis=1)
    return jnp.where(positive.any(), paths[positive.argmax()], jnp.nan)


def predictive_table(data: pd.DataFrame, replicas: np.ndarray) -> list[Table]:
    """Statistics of the data beside those of `replicas` (draw, date, series). Nothing if none is finite."""
    usable = replicas[np.isfinite(replicas).all(axis=(1, 2))]
    if not len(usable):
        return []
    rows = {}
    for column, (name, values) in enumerate(data.items()):
        simulated = _statistics(pd.DataFrame(np.where(values.notna(), usable[:, :, column], np.nan).T))
        for statistic, observed in _statistics(values.to_frame()).iloc[0].items():
            draws = simulated[statistic].to_numpy()
            above = (draws >= observed).mean() if np.isfinite(observed) else np.nan
            rows[name, statistic] = [observed, draws.mean(), *np.quantile(draws, [0.05, 0.95]), above]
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
