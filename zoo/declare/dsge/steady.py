"""The deterministic steady state: the declared one where it solves the equations, else Newton's from there."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.declare.dsge.equations import EXPECTATION, STEADY, Equations
from zoo.declare.expressions import evaluate
from zoo.declare.priors import scatter
from zoo.declare.scope import undated
from zoo.declare.syntax import Node
from zoo.kernels.newton import find_root

Values = Mapping[str, Any]


def at_rest(tree: Node, known: Values, xp: Any) -> Any:
    """An expression's value when nothing moves."""

    def plainly(argument: Node) -> Any:
        return at_rest(argument, known, xp)

    return evaluate(tree, undated(known), xp, {EXPECTATION: plainly, STEADY: plainly})


def declared(equations: Equations, constants: Values, xp: Any) -> dict[str, Any]:
    """The constants, with zero shocks and the variables as `[steady_state]` gives them."""
    known = {**constants, **dict.fromkeys(equations.shocks, 0.0)}
    for name, expression in equations.guess.items():
        known[name] = at_rest(expression.tree, known, xp)
    return known


def both_sides(equations: Equations, known: Values, xp: Any) -> Any:
    """The value of each equation's left and right side: (equation, side)."""
    return xp.asarray([[at_rest(side.tree, known, xp) for side in sides] for sides in equations.sides])


def is_closed_form(equations: Equations) -> bool:
    """Whether `[steady_state]` solves the equations at prior draws, and not merely at one point."""
    scope = equations.scope
    draws = scatter(scope.priors, 20, tail=0.05)
    verdicts = []
    for index in range(20 if draws else 1):
        with np.errstate(all="ignore"):
            constants = scope.values({name: values[index] for name, values in draws.items()}, np)
            known = declared(equations, constants, np)
            left, right = both_sides(equations, known, np).T
            gaps = np.abs(left - right)
            # Rounding is judged against what a small move of the variables does, which has no units.
            nudged = {
                name: known[name] + 1e-4 * np.sqrt(order + 1) * (abs(known[name]) or 1)
                for order, name in enumerate(equations.variables)
            }
            moved = np.abs(np.subtract(*both_sides(equations, known | nudged, np).T))
        if np.isfinite(gaps).all():
            verdicts.append((gaps <= 1e-7 * np.nan_to_num(moved) + 1e-11 * np.abs(left)).all())
    return bool(verdicts) and all(verdicts)


def search(equations: Equations, guess: Values) -> dict[str, Any]:
    """`guess`, with the variables moved to where Newton's method ends."""
    logged = np.array([name not in equations.in_levels for name in equations.variables])

    def known_at(point: Array) -> dict[str, Any]:
        levels = jnp.where(logged, jnp.exp(jnp.where(logged, point, 0.0)), point)
        return {**guess, **dict(zip(equations.variables, levels, strict=True))}

    def residuals(point: Array) -> Array:
        left, right = both_sides(equations, known_at(point), jnp).T
        return left - right

    levels = lax.stop_gradient(jnp.array([guess[name] for name in equations.variables], float))
    start = jnp.where(logged, jnp.log(levels), levels)
    return known_at(find_root(residuals, start, jnp.where(logged, 1.5, jnp.inf)))
