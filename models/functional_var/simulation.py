"""The small problem of the joint-distribution test, and simulations written as tables."""

from __future__ import annotations

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from zoo.contract import Arrays, Problem, Sites, Tables
from zoo.kernels import inequality
from zoo.models.functional_var.factors import Factors
from zoo.models.functional_var.prior import Beliefs, Tightness
from zoo.models.functional_var.program import Design, Readings
from zoo.models.functional_var.responses import steady_zero_share

if TYPE_CHECKING:
    from zoo.models.functional_var.model import FunctionalVar

_CHECK_PERIODS = 7


def check_arrays(model: FunctionalVar) -> Arrays:
    """The instruments, one aggregate and two factors, under the model's kind of prior made tight."""
    instruments, lags = len(model.instruments), min(model.lags or 2, 3)
    block = np.array([0] * (instruments + 1) + [1, 1 if model.prior == "asymmetric" else 2])
    scale = np.linspace(0.8, 1.5, len(block))
    random_walk = np.arange(len(block)) == instruments
    beliefs = Beliefs(
        scale,
        block,
        random_walk,
        instruments,
        model.prior == "asymmetric",
        intercept_precision=2.0,
        **model.priors.numbers,
    )
    relative = 1 + np.triu(np.ones((block.max() + 1,) * 2), 1)
    prior = beliefs.prior(lags, Tightness(10.0, relative))
    start = jnp.cos(jnp.arange(lags * len(block))).reshape(lags, -1)
    readings, observed = None, {}
    if model.latent:
        loading = np.tile([[2.0, 0.7], [0.0, 1.5]], (lags + _CHECK_PERIODS, 1, 1))
        loading[lags + 1 :: 2] = 0
        readings, start = Readings(jnp.asarray(loading), start[:, -2:]), start[:, :-2]
        observed = {"reading": jnp.zeros((_CHECK_PERIODS, 2))}
    origin, shocked = (
        jnp.asarray(0.5 * random_walk * model.centred),
        jnp.zeros(1 + model.form.signs, dtype=int),
    )
    design = Design(prior, origin, start, jnp.arange(_CHECK_PERIODS), shocked, readings)
    return Arrays(design, {"series": jnp.zeros((_CHECK_PERIODS, start.shape[1])), **observed})


def simulated_tables(model: FunctionalVar, problem: Problem, sites: Sites) -> Tables:
    """The simulated aggregates, and for each cross-section evenly spaced quantiles of its simulated density.

    The program simulates the estimated factors, sampling error included, so the records add none of their own.
    """
    chosen, design = problem.context.chosen, problem.arrays.design
    dates, columns = chosen.series.index, chosen.sample.aggregates.columns
    series = np.vstack([design.start, sites["series"]])
    data = pd.DataFrame(series[:, : len(columns)], dates, columns)
    estimates = series[:, len(columns) :]
    if design.readings is not None:
        loading = np.asarray(design.readings.loading)
        unread = (np.diagonal(loading, axis1=1, axis2=2) == 0)[..., None] * np.eye(loading.shape[1])
        estimates = np.linalg.solve(
            loading + unread, np.vstack([design.readings.start, sites["reading"]])[..., None]
        )[..., 0]

    tables = {}
    for table, section in zip(("micro", "micro2"), chosen.sample.sections, strict=False):
        name, factors = section.name, chosen.factors[section.name]
        own, estimates = np.hsplit(estimates, [len(factors.loadings)])
        kept = factors.dates.isin(dates)
        rows = dates.get_indexer(factors.dates[kept])
        mass = chosen.sample.point_masses.get(name)
        zero_share = (
            data[mass.column].to_numpy()[rows] / mass.whole
            if mass
            else np.full(len(rows), steady_zero_share(chosen, name))
        )
        count = round(section.count.mean())
        coefficients = factors.means[kept] + own[rows] @ factors.loadings
        quantiles = jax.jit(jax.vmap(inequality.spline_quantiles, (None, 0, None)))
        x = np.asarray(
            quantiles(
                inequality.make_grid(factors.spline, None), coefficients, (np.arange(count) + 0.5) / count
            )
        )
        share = np.clip(zero_share, 0, 0.9)
        zeros = np.round(count * share / (1 - share)).astype(int)
        values = np.concatenate([np.pad(one, (extra, 0)) for one, extra in zip(x, zeros, strict=True)])
        tables[table] = _as_records(model, name, values, dates[rows].repeat(count + zeros), factors)
        if mass and mass.column == f"{name}_zero_share":
            data = data.drop(columns=mass.column)
    return {"data": data, **tables}


def _as_records(
    model: FunctionalVar, name: str, x: np.ndarray, dates: pd.Index, factors: Factors
) -> pd.DataFrame:
    """Values on the spline's scale, in the columns that the density's options expect."""
    options = model.density_options(name)
    unit = options.divide_by if isinstance(options.divide_by, float) else 1.0
    theta = None if options.transformed else factors.theta
    columns = {name: unit * np.asarray(inequality.to_level(x, theta))}
    helpers = [
        (options.weights, 1.0),
        (options.divide_by, 1.0),
        (options.top_code, unit * float(inequality.to_level(factors.spline.upper, theta))),
    ]
    neutral = {column: value for column, value in helpers if isinstance(column, str) and column != "none"}
    return pd.DataFrame({**columns, **neutral}, dates)
