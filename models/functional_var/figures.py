"""The bands of the responses, and their figures."""

import re
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from zoo.contract.content import Chart
from zoo.families.var.figures import draw_responses
from zoo.families.var.responses import band_frame, bands
from zoo.models.functional_var.responses import Responses
from zoo.report.plots import panels

_FIXED = "Only the point mass moves"
_TITLES = {
    "gini": "Gini coefficient",
    "ratio_90_10": "90-10 ratio",
    "sd": "Std. deviation",
    "mean": "Mean",
    "share_below": "Share below, pts",
}


class Subject(NamedTuple):
    """What a figure shows: `kind` is aggregates, measures, fixed_shape or density."""

    shock: str
    kind: str
    density: str = ""


Bands = dict[Subject, pd.DataFrame]


def _arrays(found: Responses) -> dict[tuple[str, str], xr.DataArray]:
    arrays = {("aggregates", ""): found.aggregates}
    for name, one in found.distributions.items():
        parts = {"density": one.density, "measures": one.measures, "fixed_shape": one.fixed_shape}
        arrays |= {(kind, name): draws for kind, draws in parts.items() if draws is not None}
    return arrays


def response_bands(found: Responses, probability: float, at_mean: Responses | None = None) -> Bands:
    """The pointwise quantiles of every response, shock by shock."""
    paths = _arrays(at_mean) if at_mean else {}
    limits = {key: bands(draws, probability) for key, draws in _arrays(found).items()}
    result = {}
    for shock in found.aggregates["shock"].to_numpy():
        for (kind, name), all_shocks in limits.items():
            axes = ("horizon", "z") if kind == "density" else (str(all_shocks.dims[2]), "horizon")
            frame = result[Subject(str(shock), kind, name)] = band_frame(all_shocks.sel(shock=shock), *axes)
            if paths:
                frame["at_mean"] = paths[kind, name].sel(shock=shock)[0].transpose(*axes).to_numpy().ravel()
    return result


def file_name(*parts: str) -> str:
    return re.sub(r"\W+", "_", "_".join(filter(None, parts)))


def _measure_title(name: str) -> str:
    return _TITLES.get(name) or re.sub(r"^p(?=\d)", "Percentile ", name)


def _chart(
    subject: Subject, title: str, cases: Mapping[str, pd.DataFrame], note: str, prefix: str = ""
) -> Chart:
    shock, kind, name = subject
    if kind == "aggregates":
        units, draw = "In each series' own units.", partial(draw_responses, cases)
    elif kind == "density":
        units = "The change in the continuous part's density."
        draw = partial(draw_responses, cases, "change in density", title="Horizon {}".format, xlabel=name)
    else:
        units = "In percent of the steady state."
        draw = partial(draw_responses, cases, "percent of steady state", title=_measure_title)
    data = pd.concat(cases, names=["case"]) if len(cases) > 1 else next(iter(cases.values()))
    return Chart(file_name(prefix, "response", shock, name, kind), title, draw, data, f"{units} {note}")


def draw_steady_density(density: pd.Series, variable: str) -> Figure:
    figure, (axes,) = panels(height=2.4)
    axes.fill_between(density.index, density, alpha=0.2, linewidth=0)
    axes.plot(density)
    axes.margins(x=0)
    axes.set(xlabel=variable, ylabel="density", ylim=(0, None))
    return figure


def overlay_charts(
    cases: Mapping[str, Bands], note: str, *, shocks: list[str], prefix: str = ""
) -> list[Chart]:
    """A figure for each response that all the cases have."""
    charts = []
    for subject in next(iter(cases.values())):
        shock, kind, name = subject
        if shock not in shocks or kind == "fixed_shape" or any(subject not in one for one in cases.values()):
            continue
        of_density = "the density" if kind == "density" else "percentiles and inequality"
        what = f"{of_density} of {name}" if name else "the aggregates"
        compared = f": {' and '.join(cases)}" if len(cases) > 1 else ""
        title = f"Response of {what} to the {shock} shock{compared}"
        frames = {label: one[subject] for label, one in cases.items()}
        charts.append(_chart(subject, title, frames, note, prefix))
    return charts


def fixed_shape_charts(found: Bands, shock: str, note: str) -> list[Chart]:
    charts = []
    for subject in (one for one in found if (one.shock, one.kind) == (shock, "fixed_shape")):
        title = f"Response of {subject.density} to the {shock} shock, holding the continuous part fixed"
        cases = {"Full response": found[subject._replace(kind="measures")], _FIXED: found[subject]}
        charts.append(_chart(subject, title, cases, note))
    return charts
