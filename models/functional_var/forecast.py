"""The VAR from the end of its sample on, and the distributions that its factors imply."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from zoo.contract import Problem, Sites, Tables
from zoo.data.columns import numeric
from zoo.forecasting import Forecaster, Span
from zoo.kernels import statespace, triangular_var, var
from zoo.kernels.predictive import advanced
from zoo.kernels.statespace import Start, System
from zoo.models.functional_var import responses
from zoo.models.functional_var.specification import Specification

if TYPE_CHECKING:
    from zoo.models.functional_var.model import FunctionalVar

_DENSITIES = (
    "The distributions' measures are free of seasonal means. After the sample the factors are inferred from the "
    "aggregates; newer cross-sections count only in a new fit."
)


def forecaster(model: FunctionalVar, problem: Problem) -> Forecaster:
    chosen = problem.context.chosen
    series = list(chosen.sample.aggregates.columns)
    factors = chosen.series.iloc[-chosen.lags :, len(series) :]
    references = [
        f"'{name} {responses.SHARE}' is the share below {responses.reference_level(model, chosen, name):.4g}."
        for name in chosen.factors
    ]
    return Forecaster(
        partial(_read, model, chosen),
        series,
        needs=["coefficient", "variance", *["factor"] * chosen.sample.latent],
        system=partial(_system, len(model.instruments), series),
        latent=list(factors.columns),
        design=factors.to_numpy(),
        first=chosen.series.index[-1] + 1,
        derive=partial(_distributions, model, chosen),
        notes=[_DENSITIES] * bool(chosen.factors) + references,
    )


def _read(model: FunctionalVar, chosen: Specification, tables: Tables) -> pd.DataFrame:
    used = chosen.sample.aggregates
    counted = [
        mass.column
        for name, mass in chosen.sample.point_masses.items()
        if not model.density_options(name).zero_share
    ]
    rows = numeric(tables["data"], [name for name in used if name not in counted]).join(used[counted])
    usable = rows.drop(columns=[*model.instruments, *counted]).notna().all(axis=1)
    for name in model.instruments:  # as in the fit, a missing value is no surprise
        inside = rows[name].bfill().notna() & rows[name].ffill().notna()
        rows.loc[rows[name].isna() & (inside | (usable & (model.missing_instruments == "zero"))), name] = 0.0
    return rows[list(used)]


def _system(instruments: int, series: list[str], key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    """The state is the latest rows, newest first. The sample's last ones are known, or are part of the draw."""
    lags, size = len(span.design), len(draw["variance"])
    weights = triangular_var.spread(draw["coefficient"], triangular_var.free_weights(size, lags, instruments))
    coefficients, root = triangular_var.reduced_form(triangular_var.Triangular(weights, draw["variance"]))
    system = System(
        design=jnp.eye(size, size * lags),
        transition=var.companion(coefficients, lags),
        selection=jnp.pad(root, ((0, size * (lags - 1)), (0, 0))),
        state_intercept=jnp.pad(coefficients[-1], (0, size * (lags - 1))),
    )
    factors = draw["factor"][-lags:] if "factor" in draw else span.design
    last = jnp.hstack([span.before(series, lags), factors])[::-1].ravel()
    return system, advanced(system, statespace.known(last, jnp.zeros((len(last), len(last)))))


def _distributions(
    model: FunctionalVar, chosen: Specification, paths: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Each density's percentiles and inequality, where every simulated future has them."""
    found: dict[str, np.ndarray] = {}
    first = len(chosen.sample.aggregates.columns)
    for name, factors in chosen.factors.items():
        own = np.stack(
            [paths[column] for column in chosen.series.columns[first:][: len(factors.loadings)]], -1
        )
        first += own.shape[-1]
        mass = chosen.sample.point_masses.get(name)
        share = (
            paths[mass.column] / mass.whole
            if mass
            else np.full(own.shape[:2], responses.steady_zero_share(chosen, name))
        )
        measures = responses.measures_at(model, chosen, name, own, share)
        if (measures["mean"] <= 0).any():
            del measures["gini"]
        found |= {f"{name} {label}": path for label, path in measures.items() if np.isfinite(path).all()}
    return found
