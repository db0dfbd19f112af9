"""What the marginal likelihood integrates: the collapsed program."""

from functools import partial

import jax.numpy as jnp

from zoo.contract import Arrays, Problem, Sites
from zoo.declare.statespace.diffuse import revealed
from zoo.declare.statespace.program import LOG_VARIANCE, collapsed, in_innovations
from zoo.declare.statespace.sample import VOLATILITY, survey
from zoo.declare.statespace.structure import Design, Structure
from zoo.evidence import Integrand
from zoo.language.scope import sample_sd_notes


def least_training(structure: Structure, design: Design) -> int:
    """How many first dates it takes for the observations to reveal every diffuse state."""
    return revealed(structure, survey(structure).typical, design).dates


def _sites(structure: Structure, draw: Sites, arrays: Arrays) -> Sites:
    sites = {name: draw[name] for name in structure.priors}
    if structure.volatile:
        sites[LOG_VARIANCE] = 2 * jnp.log(draw[VOLATILITY])
    return in_innovations(structure, arrays.design, sites)


def integrand(structure: Structure, problem: Problem) -> Integrand:
    arrays = problem.arrays
    return Integrand(
        partial(collapsed, structure),
        problem.context,
        [*structure.priors, *[VOLATILITY] * bool(structure.volatile)],
        sites=partial(_sites, structure),
        seeing=lambda seen: arrays._replace(design=arrays.design._replace(seen=seen)),
        diffuse=structure.starts.diffuse,
        least_training=least_training(structure, arrays.design),
        notes=sample_sd_notes(structure.equations.sds.values()),
    )
