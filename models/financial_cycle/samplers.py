"""The three samplers, wired to the contract."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels.gibbs import Position
from zoo.models.financial_cycle import conditionals, pilot, program, sweeps
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.variant import Variant
from zoo.sampling.nuts import nuts_sampler

_SETTLING_SWEEPS = 50


def samplers(variant: Variant, search: pilot.Search) -> dict[str, Sampler]:
    def posterior(arrays: Arrays) -> Posterior:
        return Posterior(variant, arrays.design, arrays.observed["series"])

    def recover(key: Array, position: Position, arrays: Arrays) -> Sites:
        return program.to_sites(variant, position)

    def enter(key: Array, sites: Sites, arrays: Arrays) -> Position:
        return program.to_position(variant, arrays.design, sites)

    def dispersed(key: Array, chain: Array, arrays: Arrays) -> Position:
        return sweeps.dispersed_start(posterior(arrays), key)

    def from_pilot(key: Array, chain: Array, arrays: Arrays) -> Position:
        return jax.tree.map(lambda rows: rows[chain % len(rows)], arrays.pilot.starts)

    def settled(key: Array, chain: Array, arrays: Arrays) -> Sites:
        """NUTS cannot tune itself where the parameters do not yet fit the data at all."""
        start_key, sweep_key = jax.random.split(key)
        sweep = sweeps.paper_sweep(posterior(arrays))
        first = sweep.init(dispersed(start_key, chain, arrays))
        keys = jax.random.split(sweep_key, _SETTLING_SWEEPS)
        last = lax.scan(lambda state, key: (sweep.step(key, state)[0], None), first, keys)[0]
        return unit_free(key, program.to_sites(variant, last.position), arrays)

    def unit_free(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        units = program.site_units(variant, arrays.design)
        return sites | {name: sites[name] / unit for name, unit in units.items() if name in sites}

    def with_states(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        units = program.site_units(variant, arrays.design)
        sites = sites | {name: sites[name] * unit for name, unit in units.items() if name in sites}
        position = enter(key, sites, arrays) | {"gaps": jnp.zeros(len(arrays.design.gap_dates))}
        drawn = conditionals.draw_states_banded(posterior(arrays), key, position)
        return sites | {name: value for name, value in drawn.items() if value.size}

    return {
        "gibbs": Sampler(
            "The paper's five blocks, with date-by-date volatility draws and Carter and Kohn's state draw.",
            lambda arrays: sweeps.paper_sweep(posterior(arrays)),
            dispersed,
            recover,
            enter,
            warmup=2000,
            thin=5,
            first_draws=5000,
            max_draws=30_000,
        ),
        "nuts": nuts_sampler(
            partial(program.collapsed, variant, unit_free=True),  # type: ignore[arg-type]
            about="NUTS with trend and cycle integrated out.",
            recover=with_states,
            enter=unit_free,
            start=settled,
            max_doublings=8,
            warmup=600,
            first_draws=500,
            max_draws=4000,
        ),
        "fast": Sampler(
            "Banded state draws, whole volatility paths, collapsed moves and swaps, guided by a pilot.",
            lambda arrays: sweeps.fast_sweep(posterior(arrays), arrays.pilot.guide),
            from_pilot,
            recover,
            enter,
            lambda key, arrays: pilot.explore(posterior(arrays), key, search),
            warmup=200,
            thin=5,
            first_draws=5000 if variant.moving_var else 2000,
            max_draws=40_000,
            blank_pilot=lambda arrays: pilot.blank(posterior(arrays), search),
        ),
    }
