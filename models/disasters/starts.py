"""The paper's two starting points. Even chains start calm, and odd chains in crisis."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.contract import Arrays, Sites
from zoo.families.nonconjugate import NonconjugatePrior
from zoo.models.disasters.design import Cells, PanelDesign, held_level, previous
from zoo.models.disasters.options import Moments, Priors
from zoo.models.disasters.program import OBSERVED, parameter_shapes

_DEEPEST_GAP = -0.5


def dispersed_start(priors: Priors, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """Calm: no disasters and no gap. Crisis: disasters throughout, and any shortfall from trend is the gap.

    The paper gives no first values for the parameters and shocks. Ours come from the middle of the uniform
    priors, the means of the normal ones, and the paths.
    """
    design, crisis = arrays.design, chain % 2 == 1
    shapes = parameter_shapes(design)
    sites = {}
    for part, (name, shape) in zip(jax.random.split(key, len(shapes)), shapes.items(), strict=True):
        prior = getattr(priors, name)
        if isinstance(prior, Moments):
            sites[name] = jnp.full(shape, prior.mean, float)
        elif isinstance(prior, str):
            quantiles = NonconjugatePrior(prior).prior.quantile(np.linspace(0.1, 0.9, 17))
            sites[name] = jax.random.choice(part, quantiles, shape)
        else:
            share = 0.1 + 0.8 * jax.random.uniform(part, shape)
            sites[name] = prior.lower + (prior.upper - prior.lower) * share

    level = held_level(design, arrays.observed[OBSERVED])
    gap = crisis * design.active * jnp.clip(level - kinked_trend(design, level), _DEEPEST_GAP, 0)
    return sites | {
        "world_disaster": jnp.zeros(len(level), bool),
        "in_disaster": crisis & design.active,
        "short_shock": jnp.minimum(gap - sites["rho_z"] * previous(gap), 0),
        "long_shock": jnp.zeros_like(level),
        "potential": jnp.concatenate([design.first_level[None], level - gap]),
        "gap": gap,
    }


def kinked_trend(design: PanelDesign, level: Cells) -> Cells:
    """Each country's least-squares line, with a kink wherever trend growth breaks."""
    regressors = jnp.column_stack([jnp.ones(len(level)), design.growth_era.cumsum(0)])

    def fitted(country: tuple[Array, Array]) -> Array:
        seen, path = country
        return regressors @ jnp.linalg.lstsq(regressors * seen[:, None], path * seen)[0]

    return jax.lax.map(fitted, (design.seen.T, level.T)).T
