"""Small models with known posteriors and marginal likelihoods, for the samplers whose chains form a population."""

import numpy as np
import numpyro
from numpyro import distributions as dist
from scipy import special, stats

import zoo

FAR = 16 + np.random.default_rng(3).normal(size=20)
NEAR = np.random.default_rng(4).normal(0.8, size=12)


def two_modes(y):
    mu = numpyro.sample("mu", dist.Normal(0, 10))
    numpyro.sample("y", dist.Normal((mu - 5) ** 2, 1), obs=y)


def two_modes_by_quadrature():
    """The mean of `mu` and the log marginal likelihood, given `FAR`."""
    grid = np.linspace(-2, 12, 20_001)
    logs = stats.norm.logpdf(grid, 0, 10) + stats.norm.logpdf(FAR[:, None], (grid - 5) ** 2).sum(0)
    return special.softmax(logs) @ grid, special.logsumexp(logs) + np.log(grid[1] - grid[0])


def restricted(y):
    """A bounded parameter, an indicator, and a restriction that removes about a third of the prior."""
    mean = numpyro.sample("mean", dist.Normal(0, 1))
    sd = numpyro.sample("sd", dist.Uniform(0.5, 2.5))
    has_mean = numpyro.sample("has_mean", dist.Bernoulli(0.3))
    zoo.restrict("below", mean < 0.5)
    numpyro.sample("y", dist.Normal(has_mean * mean, sd), obs=y)


def restricted_by_quadrature():
    """The posterior means, and the log marginal likelihood under the rescaled prior, given `NEAR`."""
    has_mean, mean, sd = np.meshgrid(
        [0, 1], np.arange(-6, 0.5, 0.01) + 0.005, np.arange(0.5, 2.5, 0.01) + 0.005
    )
    prior = stats.bernoulli.logpmf(has_mean, 0.3) + stats.norm.logpdf(mean)
    logs = prior + sum(stats.norm.logpdf(value, has_mean * mean, sd) for value in NEAR)
    means = {"has_mean": has_mean, "mean": mean, "sd": sd}
    means = {name: (special.softmax(logs) * values).sum() for name, values in means.items()}
    return means, special.logsumexp(logs) - special.logsumexp(prior)


def with_indicators(y):
    """Too many discrete values to sum out, so they keep a Gibbs block."""
    gap = numpyro.sample("gap", dist.Gamma(8, 4))
    level = numpyro.sample("level", dist.Normal(0, 1))
    with numpyro.plate("row", len(y)):
        is_high = numpyro.sample("is_high", dist.Bernoulli(0.4))
        numpyro.sample("y", dist.Normal(level + gap * is_high, 1), obs=y)
