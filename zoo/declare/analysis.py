"""What the report of every declared model says about its priors."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from zoo.base.errors import listed
from zoo.contract.content import Chart, Table
from zoo.language.priors import Prior
from zoo.report.plots import legend_below, panels, plot_densities

Draws = Mapping[str, np.ndarray]


def density_chart(name: str, table: Table, priors: Mapping[str, Prior], draws: Draws) -> Chart:
    draw = partial(_densities, priors, draws)
    note = "A posterior that lies on its prior has learnt little from the data."
    return Chart(name, "Priors and posteriors, overlaid", draw, table.frame, note)


def unused_warnings(unused: Sequence[str]) -> list[str]:
    warning = f"The likelihood does not depend on {listed(unused)}, so its posterior is its prior."
    return [warning] if unused else []


def _densities(priors: Mapping[str, Prior], draws: Draws) -> Figure:
    figure, grid = panels(len(priors), 4, height=1.45)
    shares = np.linspace(0.002, 0.998, 500)
    for axes, (name, prior) in zip(grid, priors.items(), strict=True):
        plot_densities(axes, {"posterior": draws[name]})
        (low, high), top = axes.get_xlim(), axes.get_ylim()[1]
        values = prior.quantile(shares)
        density = np.gradient(shares, values)
        axes.plot(values, density, color="0.35", linestyle="--", linewidth=1, label="prior")
        low, high = min(low, prior.quantile(0.05)), max(high, prior.quantile(0.95))
        pad = (high - low) / 20
        axes.set(xlim=(low - pad, high + pad), ylim=(0, max(top, min(density.max(), 2 * top))))
        axes.set_title(name)
    legend_below(figure, grid[0])
    return figure
