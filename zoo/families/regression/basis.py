"""A regression on centred and scaled regressors, whose site `coefficients` stays in the data's units.

In the standard basis the intercept is the fitted value at the regressors' means. There the prior is independent
across coefficients, and neither rounding nor a sampler's tuning depends on the data's units or origins.

A design here has `regressors`, a conjugate `prior`, its `nonconjugate` sites, and a `basis`, which is None if the
prior is that of the coefficients themselves.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro
from jax import Array
from jaxtyping import Float
from numpyro import distributions as dist

from zoo.contract import Arrays, Sampler, Sites
from zoo.contract.sampler import Form
from zoo.distributions import FromFunctions


class Basis(NamedTuple):
    origin: Float[Array, " k"]  # the regressors' means, and zero for the constant
    unit: Float[Array, " k"]  # one for a coefficient whose prior is not conjugate
    constant: Float[Array, " k"]  # one in the intercept's place, and zero elsewhere


def _to_data(design: Any, sites: Sites, standard: Array) -> Float[Array, " k"]:
    origin, unit, constant = design.basis
    return standard * unit - constant * (origin @ design.nonconjugate.insert(standard * unit, sites))


def _to_standard(design: Any, sites: Sites, coefficients: Array) -> Float[Array, " k"]:
    origin, unit, constant = design.basis
    return (coefficients + constant * (origin @ design.nonconjugate.insert(coefficients, sites))) / unit


def sample_noise_variance(design: Any) -> Array:
    conjugate = dist.InverseGamma(design.prior.shape, design.prior.scale)
    return design.nonconjugate.sample("noise_variance", conjugate)


def sample_coefficients(design: Any, variance: Array) -> Array:
    """All that multiply `design.regressors`, conjugate or not."""
    prior, others = design.prior, design.nonconjugate
    law = dist.Normal(prior.mean, jnp.sqrt(variance / prior.precision)).to_event(1)
    if design.basis is None:
        return others.insert(jnp.asarray(numpyro.sample("coefficients", law)), others.sample_coefficients())
    sites = others.sample_coefficients()
    in_data_units = FromFunctions(
        law.event_shape,
        lambda key: _to_data(design, sites, law.sample(key)),
        lambda value: law.log_prob(_to_standard(design, sites, value)) - jnp.log(design.basis.unit).sum(),
    )
    return others.insert(jnp.asarray(numpyro.sample("coefficients", in_data_units)), sites)


def standardised(arrays: Arrays) -> Arrays:
    """The same regression in its standard basis. A row of zeros stays one."""
    design, basis = arrays.design, arrays.design.basis
    if basis is None:
        return arrays
    ones = (design.regressors * basis.constant).sum(axis=1, keepdims=True)
    regressors = (design.regressors - ones * basis.origin) * basis.unit
    return arrays._replace(design=design._replace(regressors=regressors, basis=None))


def to_data_matrix(design: Any) -> Float[Array, "k k"]:
    """What takes the coefficients of `standardised` to the data's units, if all are conjugate."""
    identity, basis = jnp.eye(design.regressors.shape[1]), design.basis
    return identity if basis is None else (identity - jnp.outer(basis.constant, basis.origin)) * basis.unit


def on_standard_basis(sampler: Sampler) -> Sampler:
    """A sampler of designs without a basis, for any design."""

    def converted(convert: Any, sites: Sites, design: Any) -> Sites:
        if design.basis is None:
            return sites
        return sites | {"coefficients": convert(design, sites, sites["coefficients"])}

    def recovered(recover: Any, key: Array, position: Sites, arrays: Arrays) -> Sites:
        sites = recover(key, position, standardised(arrays)) if recover else position
        return converted(_to_data, sites, arrays.design)

    def standard_form(form: Form) -> Form:
        return Form(
            lambda design: form.program(standardised(Arrays(design, {})).design),
            partial(recovered, form.recover),
        )

    def enter(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        return sampler.enter(key, converted(_to_standard, sites, arrays.design), standardised(arrays))

    return replace(
        sampler,
        build=lambda arrays: sampler.build(standardised(arrays)),
        start=lambda key, chain, arrays: sampler.start(key, chain, standardised(arrays)),
        recover=partial(recovered, sampler.recover),
        enter=enter,
        form=sampler.form and standard_form(sampler.form),
    )
