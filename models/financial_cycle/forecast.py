"""The trend-cycle model as a system over the sample and the horizon."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from zoo.contract import Problem, Sites
from zoo.data.columns import numeric
from zoo.forecasting import Forecaster, Span, continued
from zoo.kernels.predictive import advanced
from zoo.kernels.statespace import Start, System, Varying
from zoo.models.financial_cycle import states
from zoo.models.financial_cycle.options import CycleOptions


def forecaster(options: CycleOptions, problem: Problem) -> Forecaster:
    variant, (rows, means) = options.variant, problem.context
    optional = {"contemporaneous": variant.size > 1, "volatility_step_sd": variant.paths}
    return Forecaster(
        lambda tables: numeric(tables["data"], options.columns),
        series=options.columns,
        needs=["coefficient", "volatility", *(name for name, stored in optional.items() if stored)],
        system=partial(_system, options),
        latent=["cycle", "trend", *(f"volatility[{shock}]" for shock in problem.coords["moving_shock"])],
        design=(problem.arrays.design, means.to_numpy()),
        first=rows.index[options.lags],
    )


def _system(options: CycleOptions, key: Array, draw: Sites, span: Span) -> tuple[System, Start]:
    variant, (design, means) = options.variant, span.design
    design = design._replace(start=span.before(options.columns, options.lags) - means)
    contemporaneous, step_sd = jnp.eye(variant.size), jnp.zeros(variant.size + 1)
    if variant.size > 1:
        contemporaneous = contemporaneous.at[variant.free].set(draw["contemporaneous"])
    if variant.paths:
        step_sd = step_sd.at[variant.moving].set(draw["volatility_step_sd"])

    def step(key: Array, last: Array) -> Array:
        return last * jnp.exp(step_sd * jax.random.normal(key, last.shape) / 2)

    sd = continued(key, draw["volatility"][options.lags :], span.periods, step)
    system = states.state_space(
        design, {"coefficients": draw["coefficient"], "contemporaneous": contemporaneous}
    )
    start = advanced(system._replace(shock_variance=sd[0] ** 2), states.state_start(design))
    size = len(start.mean)
    rows = [system.design, jnp.eye(size)[jnp.array([0, -1])], jnp.zeros((variant.paths, size))]
    levels = jnp.tile(jnp.pad(means, (0, 2)), (span.periods, 1))
    return system._replace(
        design=jnp.vstack(rows),
        shock_variance=Varying(jnp.roll(sd, -1, axis=0) ** 2),
        observation_intercept=Varying(jnp.hstack([levels, sd[:, variant.moving]])),
    ), start
