"""The model is the file economy.toml, like any user's. Here it is read, and its equity premium worked out."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jax.numpy as jnp
from jax import Array

from zoo.base.options import merged
from zoo.contract import Sites
from zoo.declare.dsge.declaration import Declaration
from zoo.declare.dsge.economy import Economy
from zoo.language.scope import Formula

SOURCES = ("time preference", "investment", "technology", "volatility")


@cache
def as_written() -> dict[str, Any]:
    keys = tomllib.loads(files("zoo.models.dsge_sv").joinpath("economy.toml").read_text(encoding="utf-8"))
    return {key: value for key, value in keys.items() if key != "kind"}


def declaration(variant: str, parameters: Mapping[str, Formula]) -> Declaration:
    tie = {"volatility": {"sd": "rho_v"}} if variant == "tied" else {}
    return Declaration(**merged(as_written(), {"parameters": parameters, **tie}))


def premium_by_source(economy: Economy, parameters: Sites) -> Array:
    """The levered log equity premium at the mean variance, in percent a quarter, by `SOURCES`.

    Each part is minus the covariance of the discount factor with the return, less half the return's variance.
    """
    solved, variables = economy.solve(parameters), economy.equations.variables
    solution = solved.solution
    surprises = jnp.column_stack(
        [solution.impact @ solved.shock_root, solution.on_variance * economy.variance_law(parameters).sd]
    )
    equity = surprises[variables.index("r")] + surprises[variables.index("z")]
    discount = solved.linearised.lead[list(as_written()["equations"]).index("bond_price")] @ surprises
    leverage = economy.scope.values(parameters, jnp)["leverage"]
    return -100 * leverage * (equity**2 / 2 + discount * equity)


def premia(economy: Economy, results: Sites) -> Sites:
    parameters = {name: results[name] for name in economy.priors}
    parts = premium_by_source(economy, parameters)
    relative = economy.relative_variance(results)
    return {
        "equity_premium": parts.sum(),
        "equity_premium_by_shock": parts,
        "equity_premium_path": 4 * (relative * parts[:-1].sum() + parts[-1]),
    }
