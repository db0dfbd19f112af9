"""The conjugate regression prior as papers state it: its options, its sites, and its weight against the data."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
import numpyro
import pandas as pd
from jax import Array
from jaxtyping import ArrayLike
from numpyro import distributions as dist
from pydantic import PositiveFloat, model_validator

from zoo.kernels import conjugate
from zoo.options import Options
from zoo.report.content import Table
from zoo.restating import AnyPrior, Stated, or_prior, refuse_families

_SWAMPING_SHARE = 0.5

NoiseVariance = Annotated[float | str, or_prior(PositiveFloat, 0)]
NOT_CONJUGATE = (
    "Some priors are not conjugate, so there is no quadrature: no exact results and no sensitivity table."
)


class RegressionPriors(Options):
    """coefficients | σ² ~ N(means, σ² variance / noise_variance); σ² ~ IG(strength T, strength T noise_variance)."""

    variance: PositiveFloat = 1.0
    """V0: each coefficient's prior variance when σ² equals `noise_variance`."""
    noise_variance: NoiseVariance = 0.1
    """σ0²: the prior guess of the noise variance σ², in the target's squared units. Or its whole prior."""
    strength: PositiveFloat = 0.01
    """ν0: the weight of that guess, as a share of the sample size."""
    intercept: AnyPrior | None = None
    """The intercept's own prior, such as "Normal(mean=0, sd=1)", in place of the conjugate one."""

    @model_validator(mode="before")
    @classmethod
    def _families_where_they_fit(cls, values: Any) -> Any:
        numbers = [name for name, field in cls.model_fields.items() if field.annotation is float]
        others = ", ".join(name for name in cls.model_fields if name not in (*numbers, "means"))
        reason = f"It is a number that shapes the conjugate prior. These take a distribution: {others}."
        return refuse_families(
            values, set(values) - set(numbers) if isinstance(values, Mapping) else (), reason
        )

    @property
    def guess(self) -> float:
        """σ0². If the noise variance has a prior of its own, that prior's mean."""
        given = self.noise_variance
        return Stated(given).prior.centre if isinstance(given, str) else given

    @property
    def are_conjugate(self) -> bool:
        values = [
            one for _, value in self for one in (value.values() if isinstance(value, dict) else [value])
        ]
        return not any(isinstance(value, str) for value in values)

    def calibrated(self, means: ArrayLike, rows: int) -> conjugate.Prior:
        centre, shape = np.asarray(means, float), self.strength * rows
        precision = np.full(centre.shape, self.guess / self.variance)
        return conjugate.Prior(
            *map(jnp.asarray, (centre, precision, np.float64(shape), np.float64(shape * self.guess)))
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


def sample_noise_variance(prior: conjugate.Prior, own: Stated | None = None) -> Array:
    law = own.distribution() if own else dist.InverseGamma(prior.shape, prior.scale)
    return jnp.asarray(numpyro.sample("noise_variance", law))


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
