"""The generative program, in its augmented and its collapsed form."""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.scipy.special import log_ndtr
from numpyro import distributions as dist
from numpyro.distributions import constraints

from zoo.contract import Sites
from zoo.distributions import FromFunctions
from zoo.families.nonconjugate import NonconjugatePrior
from zoo.kernels import truncated
from zoo.models.disasters import filtering
from zoo.models.disasters.design import Cells, Flags, PanelDesign, by_year, entry_probability, previous
from zoo.models.disasters.options import PARAMETERS, Bounds, Moments, Priors

OBSERVED = "log_consumption"


def program(priors: Priors, design: PanelDesign, collapsed: bool = False) -> None:
    """Cells off the panel, and disaster shocks of calm years, are drawn but touch nothing.

    The collapsed form integrates them out, and all the normal shocks too.
    """
    sites = {}
    for name, shape in parameter_shapes(design).items():
        sites[name] = _sample(name, _law(getattr(priors, name)).expand(shape))

    world = _sample("world_disaster", dist.Bernoulli(sites["p_world"]).expand(design.active.shape[:1]))
    entry = entry_probability(sites, world)
    sites["in_disaster"] = _sample("in_disaster", _disaster_chain(design.active, entry, sites["p_stay"]))
    short = dist.TruncatedNormal(sites["phi_star"], sites["sigma_star"], high=0.0).expand(design.active.shape)

    if collapsed:
        sites["short_shock"] = _sample("short_shock", short.mask(sites["in_disaster"]))
        _sample(OBSERVED, _filtered_panel(design, sites))
        return
    sites["short_shock"] = _sample("short_shock", short)
    sites |= {name: _sample(name, law) for name, law in normal_shocks(design, sites).items()}
    potential, gap = paths(design, sites)
    _sample(OBSERVED, dist.Normal(potential + gap, noise_sd(design, sites)).mask(design.seen))


def _law(prior: Bounds | Moments | str) -> dist.Distribution:
    if isinstance(prior, str):
        return NonconjugatePrior(prior).distribution()
    return (dist.Normal if isinstance(prior, Moments) else dist.Uniform)(*map(float, prior))


def _sample(name: str, law: dist.Distribution) -> Array:
    return jnp.asarray(numpyro.sample(name, law))


def parameter_shapes(design: PanelDesign) -> dict[str, tuple[int, ...]]:
    countries = design.active.shape[1]
    return dict.fromkeys(PARAMETERS, ()) | {
        "mu": (design.growth_era.shape[1], countries),
        "sigma_epsilon": (design.noise_era.shape[1], countries),
        "sigma_eta": (countries,),
        "sigma_nu": (countries,),
    }


def normal_shocks(design: PanelDesign, sites: Sites) -> dict[str, dist.Distribution]:
    """The laws of what the Kalman filter integrates out."""
    cells = design.active.shape
    return {
        "initial_level": dist.Normal(design.first_level, design.initial_sd),
        "long_shock": dist.Normal(sites["theta"], sites["sigma_theta"]).expand(cells),
        "trend_shock": dist.Normal(0.0, sites["sigma_eta"]).expand(cells),
        "gap_shock": dist.Normal(0.0, sites["sigma_nu"]).expand(cells),
    }


def noise_sd(design: PanelDesign, sites: Sites) -> Cells:
    return by_year(design.noise_era, sites["sigma_epsilon"])


def draw_prior_shocks(key: Array, design: PanelDesign, sites: Sites) -> tuple[Sites, Cells]:
    """The normal shocks and the noise, as the program would draw them."""
    laws = normal_shocks(design, sites) | {"noise": dist.Normal(0.0, noise_sd(design, sites))}
    keys = jax.random.split(key, len(laws))
    shocks = {name: jnp.asarray(law.sample(key)) for key, (name, law) in zip(keys, laws.items(), strict=True)}
    noise = shocks.pop("noise")
    return shocks, noise


def paths(design: PanelDesign, sites: Sites) -> tuple[Cells, Cells]:
    """Potential consumption and the disaster gap."""
    struck = sites["in_disaster"]
    growth = design.active * (by_year(design.growth_era, sites["mu"]) + sites["trend_shock"])
    push = design.active * sites["gap_shock"] + struck * (sites["short_shock"] - sites["long_shock"])

    Both = tuple[Array, Array]

    def step(state: Both, year: Both) -> tuple[Both, Both]:
        state = state[0] + year[0], sites["rho_z"] * state[1] + year[1]
        return state, state

    start = sites["initial_level"], jnp.zeros_like(push[0])
    return lax.scan(step, start, (growth + struck * sites["long_shock"], push))[1]


def short_shock_moments(phi_star: Array, sigma_star: Array) -> tuple[Array, Array]:
    """The mean and sd of the short-run shock after its truncation at 0."""
    edge = -phi_star / sigma_star
    hazard = jnp.exp(jax.scipy.stats.norm.logpdf(edge) - log_ndtr(edge))
    return phi_star - sigma_star * hazard, sigma_star * jnp.sqrt(1 - edge * hazard - hazard**2)


def _disaster_chain(active: Flags, entry: Array, stay: Array) -> dist.Distribution:
    """Each country's indicator: calm before its first year, then a Markov chain until its last."""

    def step(before: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
        on_panel, chance, uniform = year
        now = on_panel & (uniform < jnp.where(before, stay, chance))
        return now, now

    def draw(key: Array) -> Flags:
        years = active, entry, truncated.open_uniform(key, active.shape)
        return lax.scan(step, jnp.zeros(active.shape[1], bool), years)[1]

    def logdensity(value: Flags) -> Array:
        value = value.astype(bool)
        after_disaster = jnp.where(value, jnp.log(stay), jnp.log1p(-stay))
        after_calm = jnp.where(value, jnp.log(entry[:, None]), jnp.log1p(-entry[:, None]))
        on_panel = jnp.where(previous(value), after_disaster, after_calm)
        return jnp.where(active, on_panel, jnp.where(value, -jnp.inf, 0)).sum()

    return FromFunctions(active.shape, draw, logdensity, constraints.boolean)


def _filtered_panel(design: PanelDesign, sites: Sites) -> dist.Distribution:
    """Log consumption given the parameters, the indicators and the short-run shocks."""

    def draw(key: Array) -> Cells:
        shocks, noise = draw_prior_shocks(key, design, sites)
        return sum(paths(design, sites | shocks), noise)

    def logdensity(value: Cells) -> Array:
        return filtering.log_likelihood(filtering.Panel.of(design, value), sites).sum()

    return FromFunctions(design.active.shape, draw, logdensity)
