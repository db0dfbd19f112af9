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
from numpyro.infer.util import constrain_fn, potential_energy, unconstrain_fn

from zoo.base.errors import InputError
from zoo.contract import Arrays, Sampler, Sites
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import choose, or_impossible
from zoo.program import Program, conditioned, distributions, drawn_by
from zoo.sampling.discrete import can_be_summed_out, discrete_among, discrete_block
from zoo.sampling.jumping import Jumps, across_modes
from zoo.sampling.nuts import likeliest, nuts_sampler, suits_dense_metric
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
    discrete = discrete_among(distributions(program, arrays))

    def drawn(key: Array, strategy: Any) -> Sites:
        sites = drawn_by(strategy, key, program, arrays)
        return {name: value.astype(int if name in discrete else float) for name, value in sites.items()}

    def candidate(count: Array) -> tuple[Sites, Array]:
        own_key = jax.random.fold_in(key, count)
        sites = choose(count % 2 == 0, drawn(own_key, init_to_sample), drawn(own_key, init_to_uniform))
        given = handlers.condition(conditioned(program, arrays), {name: sites[name] for name in discrete})
        free = unconstrain_fn(given, (), {}, {name: sites[name] for name in sites if name not in discrete})
        density = or_impossible(-potential_energy(given, (), {}, free))
        return sites, jnp.where(density < jnp.inf, density, -jnp.inf)

    return likeliest(candidate)


def continuous_block(
    kernel: Callable[..., gibbs.Block],
    names: Sequence[str],
    program: Program,
    arrays: Arrays,
    **settings: Any,
) -> gibbs.Block:
    """`gibbs.metropolis` or `gibbs.nuts` on the program's conditional. Supports may depend on other sites."""

    def own(position: Sites) -> Sites:
        return {name: position[name] for name in names}

    def given(position: Sites) -> Callable[[], None]:
        others = {name: value for name, value in position.items() if name not in names}
        return handlers.condition(conditioned(program, arrays), others)

    def free(position: Sites) -> Sites:
        return position | unconstrain_fn(given(position), (), {}, own(position))

    inner = kernel(
        names, lambda position: -potential_energy(given(position), (), {}, own(position)), **settings
    )

    def step(key: Array, position: Sites, tuning: Any, clock: gibbs.Clock) -> tuple[Sites, Any, gibbs.Info]:
        values, tuning, info = inner.step(key, free(position), tuning, clock)
        return constrain_fn(given(position), (), {}, values), tuning, info

    return replace(inner, step=step, init=lambda position: inner.init(free(position)))


def _nuts(program: Program, about: str, dense: bool | None, target_acceptance: float) -> Sampler:
    """Discrete sites are summed out if their joint values are few, and otherwise get blocks."""
    start = partial(dispersed_sites, program)
    summed = nuts_sampler(program, start=start, dense=dense, target_acceptance=target_acceptance)
    blocked = Sampler(about, partial(_completed, program, lambda arrays: [], dense), start)

    def either(part: str) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            priors = distributions(program, arguments[-1])
            discrete = discrete_among(priors)
            sums = len(discrete) < len(priors) and can_be_summed_out(discrete)
            return getattr(summed if sums else blocked, part)(*arguments)

        return call

    parts: dict[str, Any] = {part: either(part) for part in ("build", "start", "recover", "enter")}
    return replace(blocked, **parts, form=summed.form, max_draws=_MOST_NUTS_DRAWS)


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
