"""Conditionals that every sampler shares: the four probabilities, and the law of the short-run shock."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr

from zoo.kernels import truncated
from zoo.models.disasters.design import Design, Flags, Sites, previous
from zoo.models.disasters.options import Priors
from zoo.models.disasters.walks import Density

PROBABILITIES = ("p_world", "p_enter_given_world", "p_enter_alone", "p_stay")


def draw_probabilities(priors: Priors, design: Design, key: Array, sites: Sites) -> Sites:
    """Truncated betas from the transition counts."""
    world, now = sites["world_disaster"], sites["in_disaster"]
    before = previous(now)
    at_risk, exposed = (design.active & ~before).sum(1), (design.active & before).sum()
    entries, stays = (now & ~before).sum(1), (now & before).sum()
    trials = jnp.array([len(world), (at_risk * world).sum(), (at_risk * ~world).sum(), exposed])
    events = jnp.array([world.sum(), (entries * world).sum(), (entries * ~world).sum(), stays])
    lower, upper = np.array(list(priors.bounds(*PROBABILITIES).values()), float).T
    return dict(
        zip(
            PROBABILITIES,
            truncated.draw_beta(key, 1 + events, 1 + trials - events, lower, upper),
            strict=True,
        )
    )


def short_shock_density(counted: Flags, short_shock: Array) -> Density:
    """The likelihood of (φ*, σ*) from the `counted` short-run shocks."""
    shocks = jnp.where(counted, short_shock, 0)
    count, total, squares = counted.sum(), shocks.sum(), (shocks**2).sum()

    def density(values: Sites) -> Array:
        mean, sd = values["phi_star"], values["sigma_star"]
        spread = (squares - 2 * mean * total + count * mean**2) / sd**2
        return jnp.atleast_1d(-count * (jnp.log(sd) + log_ndtr(-mean / sd)) - 0.5 * spread)

    return density
