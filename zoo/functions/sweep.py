"""A user's list of steps as the blocks of a sweep."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from zoo.base.errors import InputError, unknown
from zoo.base.user_code import blamed
from zoo.blocks import Step
from zoo.contract import Arrays, Sites
from zoo.functions.arguments import parameters_of, wants_data
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import label
from zoo.program import Program, distributions
from zoo.sampling.automatic import continuous_block

Steps = Sequence[Step | gibbs.Block]


def _is_hand_written(step: Step | gibbs.Block) -> bool:
    """Whether the user worked the step out, so that it does not follow the program by itself."""
    return not isinstance(step, Step) or step.draw is not None


def still_valid(steps: Steps, replaced: Collection[str]) -> list[Step | gibbs.Block]:
    """The steps without those written for a prior that has since been replaced, and any that rely on them."""
    return [
        step
        for chain in _chains(steps)
        if not any(
            _is_hand_written(step) and {*step.draws, *step.integrates} & set(replaced) for step in chain
        )
        for step in chain
    ]


def blocks_of(steps: Steps, program: Program, arrays: Arrays) -> list[gibbs.Block]:
    priors, inputs = distributions(program, arrays), arrays.design.fixed.inputs
    data = {
        **arrays.observed,
        **replace(inputs, as_frame=False).keywords(arrays.design.arrays_at(arrays.observed)),
    }
    blocks = []
    for step in steps:
        title = label(step.draws, step.name)
        for name in {*step.draws, *step.integrates} - set(priors):
            raise unknown("latent site", name, priors, f"block {title!r}")
        if isinstance(step, gibbs.Block):
            blocks.append(replace(step, step=partial(_seeing_data, step.step, data)))
        elif step.draw is not None:
            draw = partial(_draw, step, _arguments(step, title, [*priors, *data]), data)
            blocks.append(step.kernel(step.draws, draw, integrates=step.integrates, name=title))
        elif discrete := [name for name in step.draws if priors[name].support.is_discrete]:
            raise InputError(f"Block {title!r} cannot move {discrete[0]!r}, which is discrete. Leave it out.")
        else:
            blocks.append(
                continuous_block(step.kernel, step.draws, program, arrays, name=title, **step.settings)
            )
    return blocks


def _chains(steps: Steps) -> Iterator[Steps]:
    """Runs of steps, each up to the one that draws again what the others integrated out."""
    first = 0
    for last, step in enumerate(steps, 1):
        if not step.integrates or last == len(steps):
            yield steps[first:last]
            first = last


def _seeing_data(
    step: Callable[..., Any], data: Mapping[str, Any], key: Array, position: Sites, *rest: Any
) -> Any:
    with blamed(step):
        return step(key, {**data, **position}, *rest)


def _arguments(step: Step, title: str, known: list[str]) -> list[str]:
    assert step.draw is not None
    parameters, known = parameters_of(step.draw), ["key", "rng_key", *known]
    for name, default in parameters.items():
        if name not in known and default is not None and wants_data(default):
            raise unknown("argument", name, known, f"block {title!r}")
        if name in step.integrates:
            raise InputError(f"Block {title!r} integrates {name!r} out, so it cannot take it as an argument.")
        if name in step.draws and step.kernel is gibbs.exact:
            raise InputError(
                f"Block {title!r} is exact, so it cannot take the old {name!r}. Use blocks.move."
            )
    return [name for name in parameters if name in known]


def _draw(step: Step, arguments: list[str], data: Mapping[str, Any], key: Array, position: Sites) -> Sites:
    assert step.draw is not None
    own_key, *keys = jax.random.split(key, 1 + len(step.draws))
    known = {"key": own_key, "rng_key": own_key, **data, **position}
    with blamed(step.draw):
        drawn = step.draw(**{name: known[name] for name in arguments})
        if not isinstance(drawn, Mapping):
            parts = drawn if isinstance(drawn, tuple) else (drawn,)
            drawn = dict(zip(step.draws, parts, strict=True)) if len(parts) == len(step.draws) else {}
        if set(drawn) != set(step.draws):
            raise ValueError(
                f"the block must return one value or distribution for each of {list(step.draws)}."
            )
        return {
            name: _value(name, drawn[name], k, position[name])
            for name, k in zip(step.draws, keys, strict=True)
        }


def _value(name: str, drawn: Any, key: Array, current: Array) -> Array:
    if isinstance(drawn, Distribution):
        drawn = drawn.expand(current.shape[: current.ndim - drawn.event_dim]).sample(key)
    if jnp.shape(drawn) != current.shape:
        raise ValueError(f"the block drew {name!r} with shape {jnp.shape(drawn)}, not {current.shape}.")
    return drawn
