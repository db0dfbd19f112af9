"""The small problem of the joint-distribution test, and simulations written as tables."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from zoo.contract import Arrays, Problem, Sites, Tables
from zoo.families.var.minnesota import Tightness
from zoo.kernels import inequality
from zoo.models.functional_var.factors import Factors
from zoo.models.functional_var.options import VarOptions
from zoo.models.functional_var.program import Readings, VarDesign, estimates
from zoo.models.functional_var.sample import RECORD_TABLES

_CHECK_PERIODS = 7


def check_arrays(model: VarOptions) -> Arrays:
    """The instruments, one aggregate and two factors, under the model's kind of prior made tight."""
    instruments, lags = len(model.instruments), min(model.lags or 2, 3)
    block = np.array([0] * (instruments + 1) + [1, 1 if model.prior == "asymmetric" else 2])
    scale = np.linspace(0.8, 1.5, len(block))
    random_walk = np.arange(len(block)) == instruments
    minnesota = model.minnesota(scale, block, random_walk, intercept_precision=2.0)
    relative = 1 + np.triu(np.ones((block.max() + 1,) * 2), 1)
    prior = minnesota.by_equation(lags, Tightness(10.0, relative))
    start = jnp.cos(jnp.arange(lags * len(block))).reshape(lags, -1)
    readings, observed = None, {}
    if model.latent:
        loading = np.tile([[2.0, 0.7], [0.0, 1.5]], (lags + _CHECK_PERIODS, 1, 1))
        loading[lags + 1 :: 2] = 0
        readings, start = Readings(jnp.asarray(loading), start[:, -2:]), start[:, :-2]
        observed = {"reading": jnp.zeros((_CHECK_PERIODS, 2))}
    origin = jnp.asarray(0.5 * random_walk * model.centred)
    shocked = jnp.zeros(1 + model.form.signs, dtype=int)
    design = VarDesign(prior, origin, start, jnp.arange(_CHECK_PERIODS), shocked, readings)
    return Arrays(design, {"series": jnp.zeros((_CHECK_PERIODS, start.shape[1])), **observed})


def simulated_tables(model: VarOptions, problem: Problem, sites: Sites) -> Tables:
    """The simulated aggregates, and for each cross-section evenly spaced quantiles of its simulated density.

    The program simulates the estimated factors, sampling error included, so the records add none of their own.
    """
    chosen, design = problem.context.chosen, problem.arrays.design
    dates, columns = chosen.series.index, chosen.sample.aggregates.columns
    series = np.vstack([design.start, sites["series"]])
    if readings := design.readings:
        reading = jnp.vstack([readings.start, sites["reading"]])
        series = np.hstack([series, estimates(readings.loading, reading)[0]])
    frame = pd.DataFrame(series, dates, chosen.series.columns)
    tables = {"data": frame[columns]}
    quantiles = jax.jit(jax.vmap(inequality.spline_quantiles, (None, 0, None)))
    for table, (name, factors) in zip(RECORD_TABLES, chosen.factors.items(), strict=False):
        kept, count = factors.sections.dates.isin(dates), round(factors.sections.count.mean())
        rows = frame.loc[factors.sections.dates[kept]]
        coefficients = factors.means[kept] + rows[factors.columns].to_numpy() @ factors.loadings
        x = quantiles(
            inequality.make_grid(factors.spline, None), coefficients, (np.arange(count) + 0.5) / count
        )
        share = np.full(len(rows), chosen.sample.zero_share(name, rows)).clip(0, 0.9)
        zeros = np.round(count * share / (1 - share)).astype(int)
        values = np.concatenate(
            [np.pad(one, (extra, 0)) for one, extra in zip(np.asarray(x), zeros, strict=True)]
        )
        tables[table] = _as_records(model, values, rows.index.repeat(count + zeros), factors)
        if (mass := chosen.sample.point_masses.get(name)) and mass.column == f"{name}_zero_share":
            tables["data"] = tables["data"].drop(columns=mass.column)
    return tables


def _as_records(model: VarOptions, x: np.ndarray, dates: pd.Index, factors: Factors) -> pd.DataFrame:
    """Values on the spline's scale, in the columns that the density's options expect."""
    name = factors.sections.name
    options = model.density_options(name)
    unit = options.divide_by if isinstance(options.divide_by, float) else 1.0
    theta = None if options.transformed else factors.sections.theta
    columns = {name: unit * np.asarray(inequality.to_level(x, theta))}
    helpers = [
        (options.weights, 1.0),
        (options.divide_by, 1.0),
        (options.top_code, unit * float(inequality.to_level(factors.spline.upper, theta))),
    ]
    neutral = {column: value for column, value in helpers if isinstance(column, str) and column != "none"}
    return pd.DataFrame({**columns, **neutral}, dates)
