"""A regression on centred and scaled regressors, whose site `coefficients` stays in the data's units.

In the standard basis the intercept is the fitted value at the regressors' means. There the prior is independent
across coefficients, and neither rounding nor a sampler's tuning depends on the data's units or origins.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import distributions as dist

from zoo.contract import Arrays, Sampler, Sites
from zoo.families.regression.nonconjugate import OwnPriors


class Basis(NamedTuple):
    """A design holds one as `basis`, or None if its `prior` is that of the coefficients themselves."""

    origin: Float[Array, " k"]  # the regressors' means, and zero for the constant
    unit: Float[Array, " k"]  # one for a coefficient with a prior of its own
    constant: Float[Array, " k"]  # one in the intercept's place, and zero elsewhere

    def to_data(self, standard: Array, own: OwnPriors, sites: Sites) -> Float[Array, " k"]:
        centred = standard * self.unit
        return centred - self.constant * (self.origin @ own.placed(centred, sites))

    def to_standard(self, coefficients: Array, own: OwnPriors, sites: Sites) -> Float[Array, " k"]:
        return (coefficients + self.constant * (self.origin @ own.placed(coefficients, sites))) / self.unit


class _InDataUnits(dist.Distribution):
    """The law of the coefficients, from that of the standard ones and the `sites` with priors of their own."""

    pytree_data_fields = ("standard", "basis", "own", "sites")
    support = dist.constraints.real_vector

    def __init__(self, standard: dist.Distribution, basis: Basis, own: OwnPriors, sites: Sites) -> None:
        self.standard, self.basis, self.own, self.sites = standard, basis, own, sites
        super().__init__(event_shape=standard.event_shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._each(self.basis.to_data, self.standard.sample(key, sample_shape))

    def log_prob(self, value: Array) -> Array:
        standard = self._each(self.basis.to_standard, value)
        return self.standard.log_prob(standard) - jnp.log(self.basis.unit).sum()

    def _each(self, convert: Any, values: Array) -> Array:
        return jnp.vectorize(lambda one: convert(one, self.own, self.sites), signature="(k)->(k)")(values)


def sample_coefficients(design: Any, variance: Array) -> Array:
    """All that multiply `design.regressors`, those with priors of their own included."""
    prior, own = design.prior, design.own
    law = dist.Normal(prior.mean, jnp.sqrt(variance / prior.precision)).to_event(1)
    if design.basis is None:
        return own.placed(jnp.asarray(numpyro.sample("coefficients", law)), own.sample_coefficients())
    sites = own.sample_coefficients()
    drawn = numpyro.sample("coefficients", _InDataUnits(law, design.basis, own, sites))
    return own.placed(jnp.asarray(drawn), sites)


def standardised(arrays: Arrays) -> Arrays:
    """The same regression in its standard basis. A row of zeros stays one."""
    design, basis = arrays.design, arrays.design.basis
    if basis is None:
        return arrays
    ones = (design.regressors * basis.constant).sum(axis=1, keepdims=True)
    regressors = (design.regressors - ones * basis.origin) * basis.unit
    return arrays._replace(design=design._replace(regressors=regressors, basis=None))


def to_data_matrix(design: Any) -> Float[Array, "k k"]:
    """What takes the coefficients of `standardised` to the data's units, if none has a prior of its own."""
    identity, basis = jnp.eye(design.regressors.shape[1]), design.basis
    return identity if basis is None else (identity - jnp.outer(basis.constant, basis.origin)) * basis.unit


def on_standard_basis(sampler: Sampler) -> Sampler:
    """A sampler of designs without a basis, for any design."""

    def converted(convert: Any, sites: Sites, design: Any) -> Sites:
        if design.basis is None:
            return sites
        return sites | {"coefficients": convert(design.basis, sites["coefficients"], design.own, sites)}

    return replace(
        sampler,
        build=lambda arrays: sampler.build(standardised(arrays)),
        start=lambda key, chain, arrays: sampler.start(key, chain, standardised(arrays)),
        recover=lambda key, position, arrays: converted(
            Basis.to_data, sampler.recover(key, position, standardised(arrays)), arrays.design
        ),
        enter=lambda key, sites, arrays: sampler.enter(
            key, converted(Basis.to_standard, sites, arrays.design), standardised(arrays)
        ),
    )
