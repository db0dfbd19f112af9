"""Data from a model's own program."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from zoo import program
from zoo.base.errors import InputError, unknown
from zoo.contract import Arrays, Sites, Tables
from zoo.runs.case import Data
from zoo.runs.request import ModelSpec, build_request
from zoo.sampling.compilation import use_persistent_cache
from zoo.sampling.engine import on_device


@dataclass(frozen=True)
class Simulation:
    """The result of `zoo.simulate`.

    Attributes:
        tables: Simulated tables that `zoo.fit` reads.
        truth: The results that a fit should recover.
    """

    tables: Tables
    truth: Mapping[str, np.ndarray]
    about: str

    @property
    def data(self) -> pd.DataFrame:
        """The model's main table."""
        return next(iter(self.tables.values()))


def simulate(
    model: ModelSpec,
    data: Data | None = None,
    *,
    fix: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> Simulation:
    """Simulate observations on the dates and regressors of `data`.

    Args:
        model, data, options, **arguments: As for `fit`, such as `seed`, `start` and `end`.
        fix: Values of the program's sample sites. The others are drawn from their priors.

    Returns:
        The simulated tables, and the true values behind them.

    Example:
        >>> zoo.simulate("predictive-regression", fix={"error_ar": 0.5}).data  # doctest: +SKIP
    """
    use_persistent_cache()
    request = build_request(model, options, data=data, **arguments)
    case = request.case()
    case.model.require_generative(case.problem)
    arrays = on_device(case.problem.arrays)

    @jax.jit
    def draw(key: jax.Array, arrays: Arrays) -> tuple[Sites, Sites, jax.Array, Sites]:
        fixed = _checked(fix or {}, program.distributions(case.model.program, arrays))
        sites, allowed = program.simulate(key, case.model.program, arrays.design, fixed)
        latent = {name: value for name, value in sites.items() if name not in arrays.observed}
        simulated = arrays._replace(observed={name: sites[name] for name in arrays.observed})
        densities = program.log_densities(case.model.program, simulated, latent)
        return (
            sites,
            case.model.results(latent, simulated),
            allowed,
            {name: densities[name] for name in fixed},
        )

    # NumPyro warns of a fixed value outside its support, which is refused below.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        sites, truth, allowed, densities = jax.device_get(draw(jax.random.key(request.settings.seed), arrays))
    for name, density in densities.items():
        if not np.isfinite(density):
            raise InputError(f"Cannot fix {name} at {(fix or {})[name]}: its prior gives that no density.")
    if not allowed:
        raise InputError(f"None of {program.MOST_REJECTIONS:,} simulations met the model's restrictions.")
    about = f"Simulated from {case.model.name} with seed {request.settings.seed}. Dates and regressors: {case.about}"
    return Simulation(case.model.simulated_tables(case.tables, case.problem, sites), truth, about)


def _checked(fix: Mapping[str, Any], priors: Mapping[str, Any]) -> dict[str, Any]:
    fixed = {}
    for name, value in fix.items():
        if name not in priors:
            raise unknown("site", name, priors, "the program")
        shape, kind = priors[name].shape(), int if priors[name].support.is_discrete else float
        try:
            fixed[name] = jax.numpy.asarray(np.broadcast_to(np.asarray(value, float), shape).astype(kind))
        except (TypeError, ValueError):
            wanted = f"a number, or an array of shape {shape}" if shape else "a number"
            raise InputError(f"Cannot fix {name} at {value!r}: it takes {wanted}.") from None
    return fixed
