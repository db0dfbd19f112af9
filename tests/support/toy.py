"""A tiny model written as a user would, for tests of the machinery that all models share."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from numpyro import distributions as dist

import zoo
from zoo.data import columns
from zoo.kernels import gibbs
from zoo.program import log_joint, transforms


def table(seed=0, rows=20):
    values = np.random.default_rng(seed).normal(1.0, 2.0, rows)
    return pd.DataFrame({"y": values}, pd.period_range("2000Q1", periods=rows, freq="Q", name="date"))


class Toy(zoo.Model):
    """y ~ N(mean, sd), with mean ~ N(0, 1) and sd ~ LogNormal(0, 0.5)."""

    name = "toy"
    bias: float = 0.0
    """A planted bug: it shifts the Gibbs draw of the mean."""
    fault_rate: float = 0.0
    """How often that draw is NaN."""
    width: int = 0
    """The length of a further result, to give the draws some bulk."""

    def prepare(self, tables):
        frame = columns.numeric(tables["data"], ["y"])
        columns.require_complete(frame)
        arrays = zoo.Arrays(np.zeros(len(frame)), {"y": frame["y"].to_numpy()})
        return zoo.Problem(arrays, {"date": frame.index}, {"y": ["date"]})

    def program(self, design):
        mean, sd = numpyro.sample("mean", dist.Normal()), numpyro.sample("sd", dist.LogNormal(0, 0.5))
        numpyro.sample("y", dist.Normal(design + mean, sd))
        if self.width:
            numpyro.deterministic("bulk", mean + sd * jnp.arange(self.width))

    def monitored(self):
        return ["mean", "sd"]

    def samplers(self):
        def sweep(arrays):
            def draw_mean(key, position):
                y, (normal_key, fault_key) = arrays.observed["y"], jax.random.split(key)
                precision = 1 + y.size / position["sd"] ** 2
                noise = (self.bias + jax.random.normal(normal_key)) / jnp.sqrt(precision)
                mean = y.sum() / position["sd"] ** 2 / precision + noise
                return {"mean": jnp.where(jax.random.uniform(fault_key) < self.fault_rate, jnp.nan, mean)}

            return gibbs.compose(
                gibbs.exact(["mean"], draw_mean),
                gibbs.metropolis(
                    ["sd"],
                    lambda position: log_joint(self.program, arrays, position),
                    transforms=transforms(self.program, arrays),
                    covariance=arrays.pilot["covariance"],
                ),
            )

        def start(key, chain, arrays):
            return {"mean": 3 * jax.random.normal(key), "sd": 1.0 + chain}

        fast = zoo.Sampler(
            "Metropolis within Gibbs.",
            sweep,
            start,
            pilot=lambda key, arrays: {"covariance": np.eye(1) / 20},
            warmup=200,
            first_draws=200,
        )
        return {"fast": fast, "nuts": zoo.nuts_sampler(self.program, warmup=200)}

    def check_setup(self):
        return zoo.CheckSetup(self, self.prepare({"data": table(rows=5)}).arrays, replicates=1000)

    def dataset(self, which):
        return zoo.Dataset({"data": table()}, "Twenty normal draws.", simulated=True)
