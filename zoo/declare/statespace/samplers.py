"""The three samplers of a declared state-space model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.contract import Arrays, Sampler, Sites
from zoo.declare.statespace import conditionals
from zoo.declare.statespace.conjugacy import Conjugacy
from zoo.declare.statespace.log_variance import LogVariance
from zoo.declare.statespace.modes import heeding_modes, transforms_of
from zoo.declare.statespace.program import (
    INNOVATIONS,
    LOG_VARIANCE,
    STATES,
    augmented,
    collapsed,
    draw_states,
    in_innovations,
    in_log_variances,
)
from zoo.declare.statespace.sample import survey
from zoo.declare.statespace.structure import Point, Structure
from zoo.declare.statespace.waves import Waves
from zoo.kernels import gibbs
from zoo.kernels.gibbs.blocks import or_impossible
from zoo.program import log_joint

# Beyond this many parameters, gradients pay for themselves.
_MOST_WALKING_PARAMETERS = 12
# Below this, a log variance has no slow waves that would repay their rotation.
_LEAST_WAVY_PERSISTENCE = 0.95
_START_CANDIDATES = 16
_START_INNOVATION_SD = 0.5


def _first_variances(structure: Structure, names: Sequence[str]) -> Array:
    """A guess at the unconstrained posterior variances that is in the parameters' own units."""
    transforms = transforms_of(structure)
    ends = [transforms[name].inv(structure.priors[name].quantile(np.array([0.4, 0.6]))) for name in names]
    return jnp.array([(high - low) ** 2 for low, high in ends])


def _walk(structure: Structure, names: Sequence[str], density: Any, steps: int, **labels: Any) -> gibbs.Block:
    covariance = jnp.diag(_first_variances(structure, names))
    return gibbs.metropolis(
        names, density, transforms=transforms_of(structure), steps=steps, covariance=covariance, **labels
    )


def _collapsed_density(structure: Structure, arrays: Arrays, position: Sites) -> Array:
    return log_joint(partial(collapsed, structure), arrays, position)


def _collapsed_walk(structure: Structure, arrays: Arrays, names: Sequence[str]) -> gibbs.Block:
    """Metropolis with the states integrated out. The log variances move along, for their innovations are held."""
    density = partial(_collapsed_density, structure, arrays)
    block = _walk(structure, names, density, len(names), integrates=[STATES], name="parameters")
    if not structure.volatile:
        return block

    def step(key: Array, position: Sites, tuning: Any, clock: gibbs.Clock) -> tuple[Sites, Any, gibbs.Info]:
        held = in_innovations(structure, arrays.design, position)
        values, tuning, info = block.step(key, held, tuning, clock)
        moved = in_log_variances(structure, arrays.design, held | values)
        return values | {LOG_VARIANCE: moved[LOG_VARIANCE]}, tuning, info

    return replace(block, draws=(*block.draws, LOG_VARIANCE), step=step)


def _law_walk(structure: Structure, arrays: Arrays, names: Sequence[str]) -> gibbs.Block:
    """Metropolis given the log variances themselves. With `_collapsed_walk`, it interweaves (Yu and Meng 2011)."""

    def density(position: Sites) -> Array:
        point = Point(structure, position, arrays.design)
        prior = sum(structure.priors[name].distribution().log_prob(position[name]) for name in names)
        return prior + LogVariance(point.laws(), point.periods).log_prob(position[LOG_VARIANCE])

    return _walk(structure, names, density, 3 * len(names), name="volatility laws")


def _log_variances(structure: Structure, arrays: Arrays) -> gibbs.Block:
    if not _volatile_and_correlated(structure):
        return gibbs.move([LOG_VARIANCE], partial(conditionals.draw_log_variances, structure, arrays))
    density = partial(log_joint, partial(augmented, structure), arrays)
    return gibbs.nuts([LOG_VARIANCE], density, name="log variances")


def _volatile_and_correlated(structure: Structure) -> bool:
    """Whether some log variance is informed by other shocks than its own, for which the mixture does not allow."""
    return any(name in structure.equations.correlated for name in structure.volatile)


def sweep(structure: Structure, arrays: Arrays) -> gibbs.Sweep:
    """Parameters without a conjugate block, states, conjugate blocks, log variances, their laws."""
    found = Conjugacy(structure)
    walking = [name for name in structure.priors if name not in found.conjugate]
    blocks = [_collapsed_walk(structure, arrays, walking)] if walking else []
    blocks.append(gibbs.exact([STATES], partial(draw_states, structure, arrays)))
    for names in found.regressions:
        blocks.append(gibbs.move(names, partial(conditionals.draw_coefficients, structure, names, arrays)))
    for scale in found.scales:
        blocks.append(gibbs.move([scale.name], partial(conditionals.draw_scale, structure, scale, arrays)))
    if structure.volatile:
        blocks.append(_log_variances(structure, arrays))
    if of_laws := [name for name in found.of_laws if name not in found.conjugate]:
        blocks.append(_law_walk(structure, arrays, of_laws))
    return gibbs.compose(*blocks)


def _nuts(structure: Structure, arrays: Arrays, *, in_waves: bool = False) -> gibbs.Sweep:
    names, transforms = list(structure.priors), transforms_of(structure)
    variances = _first_variances(structure, names)
    if structure.volatile:
        names.append(INNOVATIONS)
        periods = len(arrays.design.seen)
        paths = [np.ones(periods)] * len(structure.volatile)
        laws = _typical_laws(structure)
        if in_waves and max(persistence for _, persistence in laws) > _LEAST_WAVY_PERSISTENCE:
            transforms[INNOVATIONS] = waves = Waves(periods)
            paths = [waves.variances(*law) for law in laws]
        covariance = jnp.concatenate([variances, *paths])
    else:
        covariance = jnp.diag(variances)
    density = partial(_collapsed_density, structure, arrays)
    return gibbs.compose(
        gibbs.nuts(
            names, density, transforms=transforms, covariance=covariance, target_acceptance=0.9, name="nuts"
        )
    )


def _typical_laws(structure: Structure) -> list[tuple[float, float]]:
    """Each log variance's sd and persistence, near the middle of the prior."""
    lookup = structure.lookup(survey(structure).typical, np)
    return [
        (law.sd.evaluate(lookup, np), law.persistence.evaluate(lookup, np) if law.persistence else 1.0)
        for law in structure.equations.laws.values()
    ]


def _leaps(structure: Structure, arrays: Arrays) -> gibbs.Sweep:
    names = list(structure.priors)
    block = gibbs.leaping(
        names,
        partial(_collapsed_density, structure, arrays),
        transforms=transforms_of(structure),
        steps=len(names) + 1,
        covariance=jnp.diag(_first_variances(structure, names)),
        name="parameters",
    )
    return gibbs.compose(block)


def _collapsed_start(structure: Structure, key: Array, chain: Array, arrays: Arrays) -> Sites:
    """The likeliest of a few stable draws from the prior. They come from the host: a gamma draw compiles slowly."""
    points = survey(structure).stable
    row_key, path_key = jax.random.split(key)
    rows = (len(points) * jax.random.uniform(row_key, (_START_CANDIDATES,))).astype(int)
    candidates = {
        name: jnp.asarray(np.array([point[name] for point in points]))[rows] for name in structure.priors
    }
    if structure.volatile:
        shape = _START_CANDIDATES, len(structure.volatile), len(arrays.design.seen)
        candidates[INNOVATIONS] = _START_INNOVATION_SD * jax.random.normal(path_key, shape)
    if not candidates:
        return {}
    best = or_impossible(jax.lax.map(partial(_collapsed_density, structure, arrays), candidates)).argmax()
    return {name: values[best] for name, values in candidates.items()}


def _augmented(structure: Structure, about: str, build: Any, **defaults: Any) -> Sampler:
    def start(key: Array, chain: Array, arrays: Arrays) -> Sites:
        sites = in_log_variances(structure, arrays.design, _collapsed_start(structure, key, chain, arrays))
        # The sweep draws the states before it reads them.
        return sites | {STATES: jnp.zeros((len(arrays.design.seen), len(structure.layout.states)))}

    return Sampler(about, partial(build, structure), start, **defaults)


def _integrated(structure: Structure, about: str, build: Any, **defaults: Any) -> Sampler:
    def recover(key: Array, position: Sites, arrays: Arrays) -> Sites:
        sites = in_log_variances(structure, arrays.design, position)
        return sites | draw_states(structure, arrays, key, sites)

    def enter(key: Array, sites: Sites, arrays: Arrays) -> Sites:
        return in_innovations(structure, arrays.design, sites)

    start = partial(_collapsed_start, structure)
    return Sampler(about, partial(build, structure), start, recover, enter, **defaults)


def samplers(structure: Structure) -> dict[str, Sampler]:
    if not structure.priors and not structure.volatile:
        about = "Every parameter is fixed, so this is the simulation smoother."
        return dict.fromkeys(("gibbs", "nuts", "fast"), _augmented(structure, about, sweep, warmup=0))
    conjugate = ", ".join(Conjugacy(structure).conjugate) or "none"
    paths = "by NUTS" if _volatile_and_correlated(structure) else "from a mixture, corrected exactly"
    by_blocks = _augmented(
        structure,
        f"The simulation smoother, conjugate blocks ({conjugate}), and adaptive Metropolis for the other "
        f"parameters{f'; log variances {paths}' * bool(structure.volatile)}.",
        sweep,
        warmup=2000,
        thin=10,
        first_draws=5000,
        max_draws=200_000,
    )
    nuts = _integrated(
        structure,
        "NUTS, with the states integrated out by the Kalman filter.",
        _nuts,
        warmup=400,
        first_draws=500,
    )
    if structure.volatile:
        about = "The same NUTS. If a log variance is very persistent, its slow waves get coordinates of their own."
        fast = replace(nuts, about=about, build=partial(_nuts, structure, in_waves=True))
    elif len(structure.priors) > _MOST_WALKING_PARAMETERS:
        fast = nuts
    else:
        about = "Random-walk and independence Metropolis on all parameters together, with the states integrated out."
        fast = _integrated(structure, about, _leaps, warmup=500, first_draws=500)
    return heeding_modes(structure, {"gibbs": by_blocks, "nuts": nuts, "fast": fast})
