"""Three samplers of one posterior."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import gibbs, truncated
from zoo.models.disasters import collapsed, filtering, single_site
from zoo.models.disasters.conditionals import PROBABILITIES, draw_probabilities, short_shock_density
from zoo.models.disasters.filtering import Panel
from zoo.models.disasters.indicators import DISASTERS, draw_indicators
from zoo.models.disasters.options import PARAMETERS, Priors
from zoo.models.disasters.program import OBSERVED, draw_prior_shocks, paths, program
from zoo.models.disasters.starts import dispersed_start
from zoo.models.disasters.walks import Density, scalar_walks
from zoo.program import log_joint, transforms

_WALKS = {
    "spreads": ("sigma_epsilon", "sigma_eta", "sigma_nu", "rho_z", "sigma_theta"),
    "short_shock_law": ("phi_star", "sigma_star"),
}

_HELD_VALUES = {"phi_star": -0.05, "sigma_star": 0.12}
_MOST_HELD_SWEEPS = 300
# The indicators mix slowest, so a sweep spends about as long on them as on all else.
_FAST_PASSES, _NUTS_PASSES = 3, 12


def paper_sweep(priors: Priors, arrays: Arrays) -> gibbs.Sweep:
    """Nakamura, Steinsson, Barro and Ursúa's Metropolised Gibbs sampler, one scalar at a time."""
    design, data = arrays.design, arrays.observed[OBSERVED]
    return _sweep(
        gibbs.move(["potential"], partial(single_site.draw_potential, design, data)),
        gibbs.move(["gap"], partial(single_site.draw_gap, design, data)),
        gibbs.exact(["world_disaster"], partial(single_site.draw_world, design)),
        gibbs.move(["in_disaster"], partial(single_site.draw_country_indicators, design)),
        gibbs.exact(["short_shock"], partial(single_site.draw_short_shocks, design)),
        gibbs.exact(["long_shock"], partial(single_site.draw_long_shocks, design)),
        gibbs.move(PROBABILITIES, partial(draw_probabilities, priors, design), name="probabilities"),
        gibbs.move(["mu", "theta"], partial(single_site.draw_means, priors, design)),
        _walks("spreads", priors, partial(single_site.spread_density, design, data)),
        _walks(
            "short_shock_law", priors, lambda sites: short_shock_density(design.active, sites["short_shock"])
        ),
    )


def fast_sweep(priors: Priors, arrays: Arrays) -> gibbs.Sweep:
    """The paths, the long-run shocks and the short-run shocks of calm years are integrated out throughout."""
    panel = Panel.of(arrays.design, arrays.observed[OBSERVED])

    def given_disasters(sites: Sites) -> Density:
        return short_shock_density(sites["in_disaster"], sites["short_shock"])

    return _sweep(
        gibbs.move(["mu", "theta"], partial(collapsed.draw_growth, priors, panel)),
        _walks(
            "spreads",
            priors,
            lambda sites: lambda new: filtering.log_likelihood(panel, sites | new),
            again=["sigma_theta"],  # it holds back the lengths of disasters
            humped=True,
        ),
        _disaster_block(priors, panel, _FAST_PASSES),
        _held_early(_walks("short_shock_law", priors, given_disasters, rounds=8)),
    )


def nuts_sweep(priors: Priors, arrays: Arrays) -> gibbs.Sweep:
    """NUTS on the collapsed program. The indicators cannot be summed out, since the gap recalls them all."""
    form = partial(program, priors, collapsed=True)
    logdensity, supports = partial(log_joint, form, arrays), transforms(form, arrays)
    return _sweep(
        _held_early(gibbs.nuts(PARAMETERS, logdensity, transforms=supports, max_doublings=6, name="nuts")),
        _disaster_block(priors, Panel.of(arrays.design, arrays.observed[OBSERVED]), _NUTS_PASSES),
    )


def _sweep(*blocks: gibbs.Block) -> gibbs.Sweep:
    return gibbs.compose(*map(gibbs.apart, blocks))


def _walks(
    name: str,
    priors: Priors,
    conditional: Callable[[Sites], Density],
    rounds: int = 1,
    again: Sequence[str] = (),
    humped: bool = False,
) -> gibbs.Block:
    names = _WALKS[name]
    return scalar_walks(
        name, priors.bounds(*names), conditional, rounds, priors.nonconjugate(*names), again, humped
    )


def _disaster_block(priors: Priors, panel: Panel, passes: int) -> gibbs.Block:
    """Passes over the indicators and short-run shocks, each followed by the probabilities."""
    names = (*DISASTERS, *PROBABILITIES)

    def draw(key: Array, position: Sites) -> Sites:
        def one_pass(sites: Sites, turn: tuple[Array, Array]) -> tuple[Sites, None]:
            keys, is_first = turn
            sites = sites | draw_indicators(panel, keys[0], position | sites, everywhere=is_first)
            return sites | draw_probabilities(priors, panel.design, keys[1], sites), None

        first = {name: position[name] for name in names}
        return lax.scan(one_pass, first, (jax.random.split(key, (passes, 2)), jnp.arange(passes) == 0))[0]

    return gibbs.move(names, draw, name="disasters")


def _held_early(block: gibbs.Block) -> gibbs.Block:
    """Keep φ* and σ* at their start for the first third of warm-up, or 300 sweeps if that is less.

    A chain that starts in crisis can otherwise fall into a mode of negligible mass, with σ* at its floor and
    tiny disasters in every other year, and never leave it.
    """

    def step(key: Array, position: Sites, tuning: Any, clock: gibbs.Clock) -> tuple[Sites, Any, gibbs.Info]:
        values, tuning, info = block.step(key, position, tuning, clock)
        held = clock.iteration < jnp.minimum(clock.warmup // 3, _MOST_HELD_SWEEPS)
        kept = {name: jnp.where(held, position[name], values[name]) for name in _HELD_VALUES}
        return values | kept, tuning, info

    return replace(block, step=step)


def _collapsed_start(priors: Priors, key: Array, chain: Array, arrays: Arrays) -> Sites:
    sites = dispersed_start(priors, key, chain, arrays)
    for name, (lower, upper) in priors.bounds(*_HELD_VALUES).items():
        held, margin = _HELD_VALUES[name], 0.1 * (upper - lower)
        sites[name] = jnp.array(
            held if lower < held < upper else np.clip(held, lower + margin, upper - margin)
        )
    return {name: sites[name] for name in (*PARAMETERS, *DISASTERS)}


def _as_flags(key: Array, sites: Sites, arrays: Arrays) -> Sites:
    return sites | {name: sites[name].astype(bool) for name in ("world_disaster", "in_disaster")}


def _prior_shocks(key: Array, sites: Sites, arrays: Arrays) -> tuple[Sites, Array]:
    short_key, normal_key = jax.random.split(key)
    shocks, noise = draw_prior_shocks(normal_key, arrays.design, sites)
    mean = jnp.broadcast_to(sites["phi_star"], noise.shape)
    shocks["short_shock"] = truncated.draw_normal(short_key, mean, sites["sigma_star"], upper=0.0)
    return shocks, noise


def _recover_collapsed(key: Array, position: Sites, arrays: Arrays) -> Sites:
    prior, noise = _prior_shocks(key, position, arrays)
    sites = position | prior
    sites["short_shock"] = jnp.where(position["in_disaster"], position["short_shock"], prior["short_shock"])
    return sites | collapsed.condition_shocks(arrays.design, arrays.observed[OBSERVED], sites, noise)


def _recover_single_site(key: Array, position: Sites, arrays: Arrays) -> Sites:
    """The program's shocks from the paths. Those off the panel were integrated out."""
    design, (prior, _) = arrays.design, _prior_shocks(key, position, arrays)
    on_panel = {
        "trend_shock": single_site.trend_shocks(design, position),
        "gap_shock": single_site.gap_shocks(design, position),
        "short_shock": position["short_shock"],
        "long_shock": position["long_shock"],
    }
    return (
        {name: position[name] for name in (*PARAMETERS, *DISASTERS)}
        | {name: jnp.where(design.active, shock, prior[name]) for name, shock in on_panel.items()}
        | {"initial_level": (single_site.initial_rows(design) * position["potential"]).sum(0)}
    )


def _enter_single_site(key: Array, sites: Sites, arrays: Arrays) -> Sites:
    potential, gap = paths(arrays.design, sites)
    potential = jnp.concatenate([sites["initial_level"][None], potential])
    return _as_flags(key, sites, arrays) | {"potential": potential, "gap": gap}


def samplers(priors: Priors) -> dict[str, Sampler]:
    """Each keeps at most 1,500 draws a chain by default, because every draw holds four panels of paths."""
    collapsed_sampler = partial(
        Sampler, start=partial(_collapsed_start, priors), recover=_recover_collapsed, enter=_as_flags
    )
    return {
        "gibbs": Sampler(
            "The paper's Metropolised single-site sampler. On the paper's data it mixes too slowly to use.",
            partial(paper_sweep, priors),
            partial(dispersed_start, priors),
            _recover_single_site,
            _enter_single_site,
            warmup=20_000,
            thin=400,
            first_draws=100_000,
            max_draws=600_000,
        ),
        "nuts": collapsed_sampler(
            "NUTS for all parameters on the Kalman likelihood, between collapsed passes over the indicators.",
            partial(nuts_sweep, priors),
            warmup=500,
            thin=10,
            first_draws=2500,
            max_draws=15_000,
        ),
        "fast": collapsed_sampler(
            "Collapsed Gibbs: indicators and parameters with the paths and long-run shocks integrated out.",
            partial(fast_sweep, priors),
            warmup=1500,
            thin=40,
            first_draws=10_000,
            max_draws=60_000,
        ),
    }
