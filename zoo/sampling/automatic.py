"""Three samplers for any program, with no code of the model's own."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.infer.initialization import init_to_sample, init_to_uniform
from numpyro.infer.util import potential_energy, unconstrain_fn

from zoo.base.errors import InputError
from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import choose, or_impossible
from zoo.program import Program, conditioned, distributions
from zoo.sampling.conditional import continuous_block, discrete_block
from zoo.sampling.jumping import Jumps, across_modes
from zoo.sampling.nuts import can_be_summed_out, likeliest, nuts_sampler, suits_dense_metric
from zoo.sampling.program_modes import program_modes, program_space

_MOST_WALKED_ELEMENTS = 4
_MOST_NUTS_DRAWS = 10_000

OwnBlocks = Callable[[Arrays], Sequence[gibbs.Block]]


def automatic_samplers(program: Program, own_blocks: OwnBlocks | None = None) -> dict[str, Sampler]:
    """With `own_blocks`, `gibbs` runs them and then NUTS on any sites that they leave, and is `fast` too.

    All start in every mode that the pilot finds, and `fast` jumps between them.
    """
    start = partial(dispersed_sites, program)

    def piloted(sampler: Sampler, jumps: Jumps = "never") -> Sampler:
        sampler = replace(sampler, pilot=partial(program_modes, program))
        return across_modes(sampler, partial(program_space, program), jumps)

    nuts = piloted(_nuts(program, "NUTS with a diagonal metric.", dense=False, target_acceptance=0.8))
    if own_blocks:
        sweep = Sampler("Your blocks.", partial(_completed, program, own_blocks, None), start)
        own = piloted(sweep, "between sweeps")
        return {"gibbs": own, "nuts": nuts, "fast": own}
    about = "A Metropolis block for each small site, and NUTS for the long ones."
    fast = _nuts(program, "NUTS, with a dense metric if the model is small.", None, target_acceptance=0.9)
    return {
        "gibbs": piloted(Sampler(about, partial(_completed, program, partial(_walks, program), None), start)),
        "nuts": nuts,
        "fast": piloted(fast, "with nuts"),
    }


def dispersed_sites(program: Program, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """The likeliest of a few draws, from the prior and, in case that is vague, from (-2, 2) on the real line."""
    priors, model = distributions(program, arrays), conditioned(program, arrays)
    continuous = [name for name, prior in priors.items() if not prior.support.is_discrete]

    def drawn(key: Array, strategy: Any) -> Sites:
        trace = handlers.trace(
            handlers.substitute(handlers.seed(model, key), substitute_fn=strategy)
        ).get_trace()
        return {
            name: jnp.asarray(trace[name]["value"], float if name in continuous else int) for name in priors
        }

    def candidate(count: Array) -> tuple[Sites, Array]:
        own_key = jax.random.fold_in(key, count)
        sites = choose(count % 2 == 0, drawn(own_key, init_to_sample), drawn(own_key, init_to_uniform))
        given = handlers.condition(model, {name: sites[name] for name in priors if name not in continuous})
        free = unconstrain_fn(given, (), {}, {name: sites[name] for name in continuous})
        density = or_impossible(-potential_energy(given, (), {}, free))
        return sites, jnp.where(density < jnp.inf, density, -jnp.inf)

    return likeliest(candidate)


def _nuts(program: Program, about: str, dense: bool | None, target_acceptance: float) -> Sampler:
    """Discrete sites are summed out if their joint values are few, and otherwise get blocks."""
    start = partial(dispersed_sites, program)
    summed = nuts_sampler(program, start=start, dense=dense, target_acceptance=target_acceptance)
    blocked = Sampler(about, partial(_completed, program, lambda arrays: [], dense), start)

    def either(part: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            priors = distributions(program, arguments[-1])
            discrete = {name: prior for name, prior in priors.items() if prior.support.is_discrete}
            sums = len(discrete) < len(priors) and can_be_summed_out(discrete)
            return getattr(summed if sums else blocked, part)(*arguments)

        return call

    parts: dict[str, Any] = {part: either(part) for part in ("build", "start", "recover", "enter")}
    return replace(blocked, **parts, max_draws=_MOST_NUTS_DRAWS)


def _walks(program: Program, arrays: Arrays) -> list[gibbs.Block]:
    return [
        continuous_block(gibbs.metropolis, [name], program, arrays, steps=2 * math.prod(prior.shape()))
        for name, prior in distributions(program, arrays).items()
        if not prior.support.is_discrete and 0 < math.prod(prior.shape()) <= _MOST_WALKED_ELEMENTS
    ]


def _completed(program: Program, own_blocks: OwnBlocks, dense: bool | None, arrays: Arrays) -> gibbs.Sweep:
    blocks, priors = list(own_blocks(arrays)), distributions(program, arrays)
    left = {name: prior for name, prior in priors.items() if not any(name in block.draws for block in blocks)}
    if rest := [name for name, prior in left.items() if not prior.support.is_discrete]:
        dense = suits_dense_metric([left[name] for name in rest]) if dense is None else dense
        blocks.append(continuous_block(gibbs.nuts, rest, program, arrays, dense=dense, name="nuts"))
    blocks += [discrete_block(name, left[name], program, arrays) for name in left if name not in rest]
    try:
        return gibbs.compose(*blocks)
    except ValueError as error:
        raise InputError(str(error)) from None
