"""What the marginal likelihood integrates: the collapsed program."""

from functools import partial

import jax.numpy as jnp
import numpy as np

from zoo.contract import Arrays, Problem, Sites
from zoo.declare.scope import sample_sd_notes
from zoo.declare.statespace.program import LOG_VARIANCE, collapsed, in_innovations
from zoo.declare.statespace.sample import VOLATILITY, constant_system, survey
from zoo.declare.statespace.structure import Design, Structure
from zoo.evidence import Integrand
from zoo.kernels.statespace import Varying


def least_training(structure: Structure, design: Design) -> int:
    """How many first dates it takes for the observations to reveal every diffuse state."""
    if not structure.starts.diffuse:
        return 0
    system, start = constant_system(structure, survey(structure).typical, design)
    reach, rows = np.asarray(start.diffuse), np.zeros((0, len(structure.starts.diffuse)))
    for date, seen in enumerate(design.seen):
        loadings = system.design.by_period[date] if isinstance(system.design, Varying) else system.design
        rows = np.vstack([rows, np.asarray(loadings)[seen] @ reach])
        # Rescaled, so that the units of series and states do not decide the rank.
        scaled = rows / np.maximum(np.abs(rows).max(axis=0, initial=0.0), 1e-300)
        scaled /= np.maximum(np.abs(scaled).max(axis=1, keepdims=True), 1e-300)
        if len(rows) and np.linalg.matrix_rank(scaled, tol=1e-6) == rows.shape[1]:
            return date + 1
        reach = np.asarray(system.transition) @ reach
    return len(design.seen)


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
