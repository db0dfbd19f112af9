"""Simulated futures of every country, each from its own last year."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax

from zoo.contract import Problem, Sites, Tables
from zoo.forecasting import Forecaster, Span, continued
from zoo.kernels import truncated
from zoo.models.disasters import panel
from zoo.models.disasters.design import PanelDesign, by_year, entry_probability
from zoo.models.disasters.forms import LOG_POINTS
from zoo.models.disasters.options import PARAMETERS, DisasterOptions, Form

_STATES = ("in_disaster", "potential", "gap")


def forecaster(options: DisasterOptions, problem: Problem) -> Forecaster:
    def read(tables: Tables) -> pd.DataFrame:
        wide = panel.wide_table(tables["data"], options)
        dates = problem.coords["date"]
        return wide.reindex(dates.year).set_axis(dates).rename_axis(columns=None)

    return Forecaster(
        read,
        series=problem.coords["country"],
        needs=[*PARAMETERS, "world_disaster", *_STATES],
        simulate=partial(_simulate, problem.context.attrs["form"]),
        latent=["countries in disaster"],
        design=problem.arrays.design,
        notes=["Each country keeps the growth and the noise of the era in which its data end."],
    )


def _simulate(form: Form, key: Array, draw: Sites, span: Span) -> Array:
    design: PanelDesign = span.design
    world_key, entry_key, short_key, normal_key = jax.random.split(key, 4)
    years, countries = design.active.shape
    cells, year = (span.periods, countries), np.arange(span.periods)[:, None]
    last = years - 1 - jnp.argmax(design.active[::-1], axis=0)
    held = jnp.minimum(year, last), np.arange(countries)

    def next_world(key: Array, last: Array) -> Array:
        return jax.random.bernoulli(key, draw["p_world"])

    entry = entry_probability(draw, continued(world_key, draw["world_disaster"], span.periods, next_world))
    short = truncated.draw_normal(short_key, jnp.full(cells, draw["phi_star"]), draw["sigma_star"], upper=0.0)
    long, trend, cycle, noise = jax.random.normal(normal_key, (4, *cells))
    long = draw["theta"] + draw["sigma_theta"] * long
    growth = by_year(design.growth_era, draw["mu"])[held] + draw["sigma_eta"] * trend

    def step(before: tuple[Array, ...], now: tuple) -> tuple[tuple, tuple]:
        fitted, stored, entry, uniform, short, long, growth, cycle = now
        struck = uniform < jnp.where(before[0], draw["p_stay"], entry)
        potential = before[1] + growth + struck * long
        gap = draw["rho_z"] * before[2] + struck * (short - long) + draw["sigma_nu"] * cycle
        state = tuple(jnp.where(fitted, *pair) for pair in zip(stored, (struck, potential, gap), strict=True))
        return state, state

    stored = tuple(draw[name][held] for name in _STATES)
    inputs = year <= last, stored, entry, truncated.open_uniform(entry_key, cells), short, long, growth, cycle
    struck, potential, gap = lax.scan(step, tuple(path[0] for path in stored), inputs)[1]
    logs = potential + gap + by_year(design.noise_era, draw["sigma_epsilon"])[held] * noise
    logs = jnp.where(design.active[held], logs, jnp.nan)
    values = jnp.exp(logs) if form == "levels" else logs / LOG_POINTS[form]
    return jnp.column_stack([values, struck.sum(axis=1)])
