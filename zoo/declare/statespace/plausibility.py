"""A declared state-space model's side of the check of the data's scale: simulations on the host."""

from functools import partial

import jax
import numpy as np

from zoo.contract import Problem
from zoo.declare import scale
from zoo.declare.statespace.sample import constant_system, survey
from zoo.declare.statespace.structure import Design, Structure
from zoo.identification import responses
from zoo.kernels.statespace import Varying


def _simulate(
    structure: Structure,
    design: Design,
    point: dict[str, float],
    seed: int,
    *,
    calm: bool = False,
    shocks: bool = True,
) -> np.ndarray | None:
    """At the declared standard deviations. It is `numpy`, because compiling would take longer than running."""
    system, start = jax.device_get(constant_system(structure, point, design))
    if not np.isfinite(start.covariance).all():
        return None
    loadings, transition, selection, variance, noise, offset, intercept = (
        part.by_period if isinstance(part, Varying) else part for part in system
    )
    variance, noise = variance * shocks, noise * shocks
    random, periods = np.random.default_rng(seed), len(design.seen)
    sizes, axes = np.linalg.eigh(start.covariance)
    first = axes @ (np.sqrt(sizes.clip(0)) * random.normal(size=len(sizes)))
    pushes = intercept + (np.sqrt(variance) * random.normal(size=(periods, len(variance)))) @ selection.T
    states = [start.mean + (0.0 if calm else first)]
    for push in pushes[:-1]:
        states.append(transition @ states[-1] + push)
    signal = (loadings * np.array(states)[:, None]).sum(-1)
    return np.asarray(offset + signal + np.sqrt(noise) * random.normal(size=signal.shape))


def require_plausible(structure: Structure, problem: Problem) -> None:
    data, equations = problem.context, structure.equations
    errors = {
        observable: equations.sds[name]
        for name, observable in equations.errors.items()
        if name in equations.sds
    }
    design = problem.arrays.design._replace(sample_sd=scale.independent_sd(data, errors, structure.scope))
    system, start = jax.device_get(constant_system(structure, survey(structure).typical, design))
    diffuse = responses(system, start.diffuse, len(data))
    scale.require_plausible(
        data,
        structure.priors,
        partial(_simulate, structure, design),
        centre=partial(_simulate, structure, design, shocks=False),
        calm=partial(_simulate, structure, design, calm=True),
        starts=diffuse,
        floating=data.columns[diffuse.any(axis=(0, 2))],
        wandering=any(law.persistence is None for law in equations.laws.values()),
    )
