"""The generative program, in its augmented and its collapsed form."""

import jax
import jax.numpy as jnp
import numpyro
from jax import Array, lax
from jax.scipy.special import log_ndtr
from numpyro import distributions as dist
from numpyro.distributions import constraints

from zoo.contract import Sites
from zoo.distributions import many_draws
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
    sites["in_disaster"] = _sample("in_disaster", DisasterChain(design.active, entry, sites["p_stay"]))
    short = dist.TruncatedNormal(sites["phi_star"], sites["sigma_star"], high=0.0).expand(design.active.shape)

    if collapsed:
        sites["short_shock"] = _sample("short_shock", short.mask(sites["in_disaster"]))
        _sample(OBSERVED, FilteredPanel(design, sites))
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


class DisasterChain(dist.Distribution):
    """Each country's indicator: calm before its first year, then a Markov chain until its last."""

    pytree_data_fields = ("active", "entry", "stay")
    support = constraints.independent(constraints.boolean, 2)

    def __init__(self, active: Flags, entry: Array, stay: Array) -> None:
        self.active, self.entry, self.stay = active, entry, stay
        super().__init__(event_shape=active.shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def step(before: Array, year: tuple[Array, ...]) -> tuple[Array, Array]:
            active, entry, uniform = year
            now = active & (uniform < jnp.where(before, self.stay, entry))
            return now, now

        def one(key: Array) -> Array:
            years = self.active, self.entry, truncated.open_uniform(key, self.event_shape)
            return lax.scan(step, jnp.zeros(self.event_shape[1], bool), years)[1]

        return many_draws(one, key, sample_shape)

    def log_prob(self, value: Flags) -> Array:
        value, entry = value.astype(bool), self.entry[:, None]
        after_disaster = jnp.where(value, jnp.log(self.stay), jnp.log1p(-self.stay))
        after_calm = jnp.where(value, jnp.log(entry), jnp.log1p(-entry))
        on_panel = jnp.where(previous(value), after_disaster, after_calm)
        return jnp.where(self.active, on_panel, jnp.where(value, -jnp.inf, 0)).sum()


class FilteredPanel(dist.Distribution):
    """Log consumption given the parameters, the indicators and the short-run shocks."""

    pytree_data_fields = ("design", "sites")
    support = constraints.real_matrix

    def __init__(self, design: PanelDesign, sites: Sites) -> None:
        self.design, self.sites = design, sites
        super().__init__(event_shape=design.active.shape, validate_args=False)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        def one(key: Array) -> Array:
            shocks, noise = draw_prior_shocks(key, self.design, self.sites)
            return sum(paths(self.design, self.sites | shocks), noise)

        return many_draws(one, key, sample_shape)

    def log_prob(self, value: Cells) -> Array:
        return filtering.log_likelihood(filtering.Panel.of(self.design, value), self.sites).sum()
