"""Fits that hold chosen draws, so that tests of forecasts need no sampler."""

import jax
import numpy as np
import xarray as xr
from scipy.stats import binom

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
    record = {"model": model.name, "chains": 1, "converged": True, "warnings": []}
    return zoo.Fit(record, tree, None, None, lambda: case)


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


def assert_nominal(hits, rate):
    """`hits` is (independent replicate, cell). Every cell's count is binomial; 0.1% false alarms in all."""
    hits = np.asarray(hits).reshape(len(hits), -1)
    low, high = binom.interval(1 - 0.001 / hits.shape[1], len(hits), rate)
    counts = hits.sum(axis=0)
    print(f"{rate:.0%} bands cover {hits.mean():.1%} of {len(hits)} futures in {hits.shape[1]} cells")
    assert low <= counts.min() <= counts.max() <= high, counts / len(hits)
    # Cells of one future move together, so the pooled rate takes its error from the replicates.
    pooled = hits.mean(axis=1)
    assert abs(pooled.mean() - rate) <= 3.3 * pooled.std() / np.sqrt(len(pooled))


def assert_bands_cover(tables, futures):
    """Each forecast's table against the true values, by series and date."""
    truths = [future.unstack()[table.index].to_numpy() for table, future in zip(tables, futures, strict=True)]
    for lower, upper, rate in (("q05", "q95", 0.9), ("q16", "q84", 0.68)):
        inside = [(t[lower] <= truth) & (truth <= t[upper]) for t, truth in zip(tables, truths, strict=True)]
        assert_nominal(inside, rate)
