"""The three samplers, wired to the contract."""

from dataclasses import replace

import jax
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels.gibbs import Position
from zoo.models.financial_cycle import hamiltonian, pilot, program, sweeps
from zoo.models.financial_cycle.conditionals import Posterior
from zoo.models.financial_cycle.variant import Variant


def samplers(variant: Variant, search: pilot.Search, engine_of: pilot.EngineOf) -> dict[str, Sampler]:
    def posterior(arrays: Arrays) -> Posterior:
        return Posterior(variant, arrays.design, arrays.observed["series"])

    def recover(key: Array, position: Position, arrays: Arrays) -> Sites:
        return program.to_sites(variant, position)

    def enter(key: Array, sites: Sites, arrays: Arrays) -> Position:
        return program.to_position(variant, arrays.design, sites)

    def start(key: Array, chain: Array, arrays: Arrays) -> Position:
        if arrays.pilot is None:  # a stored run that had none
            return sweeps.dispersed_start(posterior(arrays), key)
        return jax.tree.map(lambda rows: rows[chain % len(rows)], arrays.pilot.starts)

    fast = Sampler(
        "Banded state draws, whole volatility paths, collapsed moves and swaps, guided by a pilot.",
        lambda arrays: sweeps.fast_sweep(posterior(arrays), arrays.pilot.guide),
        start,
        recover,
        enter,
        # A refit brings what the fit before it has handed on, in the pilot's place.
        lambda key, arrays: pilot.explore(posterior(arrays), engine_of, key, search, arrays.pilot),
        warmup=200,
        thin=5,
        first_draws=3000 if variant.moving_var else 2000,
        max_draws=40_000,
        retune=lambda results, arrays: pilot.retuned(posterior(arrays), arrays.pilot, results),
        blank_pilot=lambda arrays: pilot.blank(posterior(arrays), search),
    )
    gibbs = replace(
        fast,
        about="The paper's five blocks, with date-by-date volatility draws and Carter and Kohn's state draw.",
        build=lambda arrays: sweeps.paper_sweep(posterior(arrays)),
        warmup=2000,
        first_draws=5000,
        max_draws=30_000,
        retune=None,
    )
    return {
        "gibbs": gibbs,
        "nuts": hamiltonian.nuts_with_jumps(variant, search, engine_of, fast),
        "fast": fast,
    }
