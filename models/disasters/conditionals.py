"""Conditionals that every sampler shares: the four probabilities, and the law of the short-run shock."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import log_ndtr
from jax.scipy.stats import beta

from zoo.families.nonconjugate import WIDENING, Stated, corrected
from zoo.kernels import truncated
from zoo.models.disasters.design import Design, Flags, Sites, previous
from zoo.models.disasters.options import Priors
from zoo.models.disasters.walks import Density

PROBABILITIES = ("p_world", "p_enter_given_world", "p_enter_alone", "p_stay")


def draw_probabilities(priors: Priors, design: Design, key: Array, sites: Sites) -> Sites:
    """Truncated betas from the transition counts; under a stated prior, as Metropolis-Hastings proposals."""
    world, now = sites["world_disaster"], sites["in_disaster"]
    before = previous(now)
    at_risk, exposed = (design.active & ~before).sum(1), (design.active & before).sum()
    entries, stays = (now & ~before).sum(1), (now & before).sum()
    trials = jnp.array([len(world), (at_risk * world).sum(), (at_risk * ~world).sum(), exposed])
    events = jnp.array([world.sum(), (entries * world).sum(), (entries * ~world).sum(), stays])
    own = priors.own(*PROBABILITIES)
    a, b, lower, upper = np.array(
        [_stand_in(own[name]) if name in own else (1, 1, *getattr(priors, name)) for name in PROBABILITIES],
        float,
    ).T
    drawn = dict(
        zip(
            PROBABILITIES,
            truncated.draw_beta(key, a + events, b + trials - events, lower, upper),
            strict=True,
        )
    )
    for at, name in enumerate(PROBABILITIES):
        if name in own:
            assumed = partial(beta.logpdf, a=a[at], b=b[at])
            drawn[name] = corrected(jax.random.fold_in(key, at), drawn[name], sites[name], own[name], assumed)
    return drawn


def _stand_in(prior: Stated) -> tuple[float, ...]:
    """A truncated beta like the stated prior, but wider."""
    mean, sd = prior.prior.mean, WIDENING * prior.prior.sd
    size = max(mean * (1 - mean) / sd**2 - 1, 1.0)
    return mean * size, (1 - mean) * size, *prior.bounds


def short_shock_density(counted: Flags, short_shock: Array) -> Density:
    """The likelihood of (φ*, σ*) from the `counted` short-run shocks."""
    shocks = jnp.where(counted, short_shock, 0)
    count, total, squares = counted.sum(), shocks.sum(), (shocks**2).sum()

    def density(values: Sites) -> Array:
        mean, sd = values["phi_star"], values["sigma_star"]
        spread = (squares - 2 * mean * total + count * mean**2) / sd**2
        return jnp.atleast_1d(-count * (jnp.log(sd) + log_ndtr(-mean / sd)) - 0.5 * spread)

    return density
