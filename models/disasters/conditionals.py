"""The steps that the samplers share: the probabilities, a normal mean, and the law of the short-run shock."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr
from jax.scipy.stats import beta

from zoo.contract import Sites
from zoo.families.nonconjugate import WIDENING, NonconjugatePrior, corrected, normal_step
from zoo.kernels import truncated
from zoo.models.disasters.design import Flags, PanelDesign, entry_probability, following, previous
from zoo.models.disasters.options import Bounds, Priors
from zoo.models.disasters.walks import Density

PROBABILITIES = ("p_world", "p_enter_given_world", "p_enter_alone", "p_stay")


def draw_probabilities(priors: Priors, design: PanelDesign, key: Array, sites: Sites) -> Sites:
    """Truncated betas from the transition counts; under a non-conjugate prior, as Metropolis proposals."""
    world, now = sites["world_disaster"], sites["in_disaster"]
    before = previous(now)
    at_risk, exposed = (design.active & ~before).sum(1), (design.active & before).sum()
    entries, stays = (now & ~before).sum(1), (now & before).sum()
    trials = jnp.array([len(world), (at_risk * world).sum(), (at_risk * ~world).sum(), exposed])
    events = jnp.array([world.sum(), (entries * world).sum(), (entries * ~world).sum(), stays])
    a, b, lower, upper = np.array([_beta_prior(getattr(priors, name)) for name in PROBABILITIES], float).T
    values = truncated.draw_beta(key, a + events, b + trials - events, lower, upper)
    drawn = dict(zip(PROBABILITIES, values, strict=True))
    for name, prior in priors.nonconjugate(*PROBABILITIES).items():
        at = PROBABILITIES.index(name)
        assumed = partial(beta.logpdf, a=a[at], b=b[at])
        drawn[name] = corrected(jax.random.fold_in(key, at), drawn[name], sites[name], prior, assumed)
    return drawn


def _beta_prior(option: Bounds | str) -> tuple[float, ...]:
    """(a, b, lower, upper) of the uniform prior, or of a truncated beta like the non-conjugate one, but wider."""
    if not isinstance(option, str):
        return 1, 1, *option
    prior = NonconjugatePrior(option)
    mean, sd = prior.prior.mean, WIDENING * prior.prior.sd
    size = max(mean * (1 - mean) / sd**2 - 1, 1.0)
    return mean * size, (1 - mean) * size, *prior.bounds


def draw_mean(
    key: Array,
    prior: tuple | str,
    current: Array,
    score: Array,
    information: Array,
    normal: Array | None = None,
) -> Array:
    """A draw given the log likelihood's slope and curvature at `current`.

    `prior` is a normal's (mean, sd), or a non-conjugate one's text. The former uses the draw `normal`, if given.
    """
    if isinstance(prior, str):
        return normal_step(key, NonconjugatePrior(prior), current, score, information)
    normal = jax.random.normal(key, score.shape) if normal is None else normal
    mean, sd = prior
    precision = information + sd**-2
    return current + (score + (mean - current) / sd**2) / precision + normal * lax.rsqrt(precision)


def next_year_odds(active: Array, sites: Sites) -> Array:
    """How much likelier next year's indicator is after a disaster than after a calm year; 0 off the panel."""
    entry = entry_probability(sites, sites["world_disaster"])[:, None]
    odds = jnp.where(sites["in_disaster"], sites["p_stay"] / entry, (1 - sites["p_stay"]) / (1 - entry))
    return jnp.where(following(active), following(odds), 1) * active


def short_shock_density(counted: Flags, short_shock: Array) -> Density:
    """The likelihood of (φ*, σ*) from the `counted` short-run shocks."""
    shocks = jnp.where(counted, short_shock, 0)
    count, total, squares = counted.sum(), shocks.sum(), (shocks**2).sum()

    def density(values: Sites) -> Array:
        mean, sd = values["phi_star"], values["sigma_star"]
        spread = (squares - 2 * mean * total + count * mean**2) / sd**2
        return jnp.atleast_1d(-count * (jnp.log(sd) + log_ndtr(-mean / sd)) - 0.5 * spread)

    return density
