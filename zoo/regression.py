"""The conjugate regression prior as papers state it: its options, its sites, and its weight against the data."""

from collections.abc import Iterator, Mapping
from typing import Self

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from jaxtyping import ArrayLike
from numpyro import distributions as dist
from pydantic import PositiveFloat

from zoo.kernels import conjugate
from zoo.options import Options
from zoo.report.content import Table

_SWAMPING_SHARE = 0.5


class RegressionPriors(Options):
    """coefficients | σ² ~ N(means, σ² variance / noise_variance); σ² ~ IG(strength T, strength T noise_variance)."""

    variance: PositiveFloat = 1.0
    """V0: each coefficient's prior variance when σ² equals `noise_variance`."""
    noise_variance: PositiveFloat = 0.1
    """σ0²: the prior guess of the noise variance σ², in the target's squared units."""
    strength: PositiveFloat = 0.01
    """ν0: the weight of that guess, as a share of the sample size."""

    def calibrated(self, means: ArrayLike, rows: int) -> conjugate.Prior:
        centre, shape = np.asarray(means, float), self.strength * rows
        precision = np.full(centre.shape, self.noise_variance / self.variance)
        return conjugate.Prior(
            *map(jnp.asarray, (centre, precision, np.float64(shape), np.float64(shape * self.noise_variance)))
        )

    def alternatives(self) -> Iterator[tuple[str, Self]]:
        """This prior and its neighbours, for a sensitivity table."""
        yield "as fitted", self
        for name in ("noise_variance", "strength", "variance"):
            for factor in (0.1, 10):
                yield self.scaled(name, factor)

    def scaled(self, name: str, factor: float) -> tuple[str, Self]:
        value = getattr(self, name) * factor
        return f"{name} = {value:.3g}", self.updated({name: value})


def sample_noise_variance(prior: conjugate.Prior) -> Array:
    return jnp.asarray(numpyro.sample("noise_variance", dist.InverseGamma(prior.shape, prior.scale)))


def sample_coefficients(prior: conjugate.Prior, variance: Array) -> Array:
    law = dist.Normal(prior.mean, jnp.sqrt(variance / prior.precision)).to_event(1)
    return jnp.asarray(numpyro.sample("coefficients", law))


def swamping_warnings(share: float, mean: float, priors: RegressionPriors) -> list[str]:
    """`share` is the part of the noise variance's posterior mean that the prior's scale supplies."""
    if share <= _SWAMPING_SHARE:
        return []
    return [
        f"The prior swamps the data: it supplies {share:.0%} of the noise variance's posterior mean ({mean:.3g}), "
        f"and every band widens with it. Check that priors.noise_variance = {priors.noise_variance:.3g} suits "
        "the target's units, and read the prior-sensitivity table."
    ]


def sensitivity_table(rows: Mapping[str, Mapping[str, float]]) -> Table:
    """Exact posterior figures, by the labels of `RegressionPriors.alternatives`."""
    note = "Posterior means by quadrature, without sampling error. Each row changes one option under priors."
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
    return Table("prior_sensitivity", "Prior sensitivity", frame, note)
