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
    step_sd = jnp.zeros(variant.size + 1).at[variant.moving].set(draw.get("volatility_step_sd", 0.0))

    def step(key: Array, last: Array) -> Array:
        return last * jnp.exp(step_sd * jax.random.normal(key, last.shape) / 2)

    sd = continued(key, draw["volatility"][options.lags :], span.periods, step)
    position = {"coefficients": draw["coefficient"], "contemporaneous": variant.contemporaneous(draw)}
    system = states.state_space(position)
    start = advanced(system._replace(shock_variance=sd[0] ** 2), states.state_start(design))
    size = len(start.mean)
    rows = [system.design, jnp.eye(size)[jnp.array([0, -1])], jnp.zeros((variant.paths, size))]
    levels = jnp.tile(jnp.pad(means, (0, 2)), (span.periods, 1))
    return system._replace(
        design=jnp.vstack(rows),
        shock_variance=Varying(jnp.roll(sd, -1, axis=0) ** 2),
        observation_intercept=Varying(jnp.hstack([levels, sd[:, variant.moving]])),
    ), start
