"""Fits that hold chosen draws, so that tests of forecasts need no sampler."""

import jax
import numpy as np
import xarray as xr

import zoo
from zoo.program import simulate
from zoo.runs.case import open_case
from zoo.sampling.engine import on_device


def fit_at(model, data, draws, **sample):
    """A one-chain fit. `draws` holds each result along a first axis, or makes them from the case."""
    case = open_case(model, data, **sample)
    draws = {name: np.asarray(values) for name, values in (draws(case) if callable(draws) else draws).items()}
    posterior = xr.Dataset(
        {
            name: (["chain", "draw", *(f"{name}_{axis}" for axis in range(1, values.ndim))], values[None])
            for name, values in draws.items()
        }
    )
    tree = xr.DataTree.from_dict({"posterior": posterior, "sample_stats": xr.Dataset()})
    return zoo.Fit({"model": model.name, "chains": 1, "converged": True}, tree, None, None, lambda: case)


def from_prior(case, count, seed=0, fixed=None):
    """Joint draws of the program: every site, and the results that a sampler would store."""
    model, arrays = case.model, on_device(case.problem.arrays)

    def one(key):
        sites, allowed = simulate(key, model.program, arrays.design, fixed)
        own = arrays._replace(observed={name: sites[name] for name in arrays.observed})
        return sites, model.results(sites, own), allowed

    keys = jax.random.split(jax.random.key(seed), count)
    sites, results, allowed = jax.device_get(jax.jit(lambda keys: jax.lax.map(one, keys))(keys))
    assert allowed.all()
    return sites, results
