"""The deterministic steady state as a function of the parameters.

It is the declared one where that solves the equations. Otherwise a thorough search on the host finds it at a few
parameter points, once, and compiled code follows it from those anchors to any other.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.declare.dsge.blocks import Block
from zoo.declare.dsge.equations import Equations
from zoo.declare.dsge.search import STARTS, Found, regular_inverse, search
from zoo.declare.dsge.terms import Sized, Values, at_rest, gains_and_losses, given, sized
from zoo.kernels.newton import Route, follow_root, holds, row_weights
from zoo.language.priors import scatter

_TRIAL_DRAWS = 500
_ANCHOR_DRAWS, _ANCHOR_STARTS = 16, 4


def declared(equations: Equations, constants: Values, xp: Any) -> dict[str, Any]:
    """The constants, with zero shocks and the variables as `[steady_state]` gives them."""
    known = {**constants, **dict.fromkeys(equations.shocks, 0.0)}
    for name, expression in equations.guess.items():
        known[name] = at_rest(expression.tree, known, xp)
    return known


def sized_constants(equations: Equations, parameters: Values, xp: Any) -> dict[str, Sized]:
    scope = equations.scope
    numbers = {**scope.fixed, **{name: parameters[name] for name in scope.priors}}
    known = {name: given(value) for name, value in (numbers | dict.fromkeys(equations.shocks, 0.0)).items()}
    for name, expression in scope.constants.items():
        known[name] = sized(expression.tree, known, xp)
    return known


def sized_declared(equations: Equations, parameters: Values, xp: Any) -> dict[str, Sized]:
    known = sized_constants(equations, parameters, xp)
    for name, expression in equations.guess.items():
        known[name] = sized(expression.tree, known, xp)
    return known


def balance(equations: Equations, known: dict[str, Sized], xp: Any) -> tuple[Any, Any]:
    """Each equation's residual, and the size of its terms."""
    residuals, sizes = zip(*(sized(gap, known, xp) for gap in equations.gaps), strict=True)
    return xp.asarray(residuals, float), xp.asarray(sizes, float)


def whole(equations: Equations, known: dict[str, Sized]) -> Block:
    return Block(equations, range(len(equations.gaps)), equations.variables, known)


def is_closed_form(equations: Equations) -> bool:
    """Whether `[steady_state]` solves the equations at prior draws, and not merely at one point."""
    draws = scatter(equations.scope.priors, _TRIAL_DRAWS, tail=1e-3)
    with np.errstate(all="ignore"):
        known = sized_declared(equations, draws, np)
        parts = [part for gap in equations.gaps for part in sized(gap, known, np)]
        both = np.array([np.broadcast_to(part, _TRIAL_DRAWS) for part in parts], float)
        usable = np.flatnonzero(np.isfinite(both).all(axis=0))
        # Stricter than later checks, which must then pass. Numbers that underflow lose their digits.
        if not len(usable) or not holds(both[::2, usable], both[1::2, usable] / 100 + 1e-290).all():
            return False
        known = sized_declared(equations, {name: values[usable[0]] for name, values in draws.items()}, np)
        point = np.array([known[name].value for name in equations.variables], float)
        return whole(equations, known).is_smooth(point)


def guess_at(equations: Equations, parameters: Values, xp: Any) -> Any:
    known = declared(equations, equations.scope.values(parameters, xp), xp)
    return xp.asarray([known[name] for name in equations.variables], float)


class Anchor(NamedTuple):
    """A solved point, in NumPy's arrays or JAX's."""

    parameters: Any
    root: Any
    guess: Any


class Searched:
    """A steady state without a closed form."""

    def __init__(self, equations: Equations) -> None:
        self.equations, self.priors = equations, equations.scope.priors
        self.logged = np.array([name not in equations.in_levels for name in equations.variables])

    def _named(self, parameters: Any) -> dict[str, Any]:
        return dict(zip(self.priors, parameters, strict=True))

    def on_host(self, parameters: Values, start: np.ndarray | None = None, starts: int = STARTS) -> Found:
        with np.errstate(all="ignore"):
            start = guess_at(self.equations, parameters, np) if start is None else start
            return search(self.equations, sized_constants(self.equations, parameters, np), start, starts)

    @cached_property
    def at_centre(self) -> Found:
        return self.on_host(self.equations.scope.centre())

    @cached_property
    def anchors(self) -> list[Anchor]:
        """The steady state at the prior means and at draws from the prior, wherever there is one."""
        centre = np.array([prior.centre for prior in self.priors.values()])
        anchors: list[Anchor] = []
        with np.errstate(all="ignore"):
            first = Anchor(centre, self.at_centre.point, guess_at(self.equations, self._named(centre), np))
            if self.at_centre.stuck is None:
                anchors.append(first)
            for draw in np.transpose(list(scatter(self.priors, _ANCHOR_DRAWS).values())):
                guess = guess_at(self.equations, self._named(draw), np)
                start = None
                if anchors:
                    root, drift = anchors[0].root, _drift(anchors[0], guess, self.logged, np)
                    start = np.where(self.logged, root * np.exp(drift), root + drift)
                found = self.on_host(self._named(draw), start, _ANCHOR_STARTS)
                if found.stuck is None:
                    anchors.append(Anchor(draw, found.point, guess))
        return anchors or [first]

    def _orientation(self, anchor: Anchor) -> float:
        """The sign of the Jacobian's determinant, or zero if the equations leave the steady state open."""
        with np.errstate(all="ignore"):
            block = whole(self.equations, sized_constants(self.equations, self._named(anchor.parameters), np))
            jacobian, sizes = block.jacobian(anchor.root), block.balance(anchor.root)[1]
            if regular_inverse(block, anchor.root, jacobian, sizes) is None:
                return 0.0
            return float(np.linalg.slogdet(jacobian * row_weights(jacobian, sizes, np)[:, None])[0])

    def __call__(self, parameters: Values) -> tuple[Array, Array]:
        """The steady state, and whether there is one."""
        equations = self.equations
        target = jnp.array([parameters[name] for name in self.priors], float)
        anchors = Anchor(*map(np.stack, zip(*self.anchors, strict=True)))
        orientation = self._orientation(self.anchors[0])

        # First along the branch of the first anchor, and only then from the two that are nearest.
        spreads = np.array([prior.spread for prior in self.priors.values()])
        distances = (((anchors.parameters - target) / spreads) ** 2).sum(axis=1)
        nearest = jnp.argmin(distances.at[0].set(jnp.inf))
        second = jnp.argmin(distances.at[0].set(jnp.inf).at[nearest].set(jnp.inf))
        chosen = Anchor(*(jnp.asarray(part)[jnp.array([0, 0, nearest, second])] for part in anchors))
        one_sign = (anchors.root > 0).all(axis=0) | (anchors.root < 0).all(axis=0)
        logged = jnp.stack([one_sign, self.logged] * 2)
        # Every other route is plain: straight, and without the guess, in case that misleads.
        bold = np.c_[[True, False] * 2]
        routes = Route(
            chosen.parameters,
            bold & (chosen.parameters * target > 0),
            chosen.root,
            logged,
            bold * _drift(chosen, guess_at(equations, parameters, jnp), logged, jnp),
            orientation * np.array([1, 1, 0, 0]),
        )

        as_terms = whole(equations, {}).as_terms()

        def both(point: Array, parameters: Array, logged: Array | None) -> tuple[Array, Array]:
            known = sized_constants(equations, self._named(parameters), jnp)
            known |= zip(equations.variables, map(given, point), strict=True)
            residuals, sizes = balance(equations, known, jnp)
            if logged is None:
                return residuals, sizes
            values = {name: found.value for name, found in known.items()}
            gains, losses = jnp.array([gains_and_losses(gap, values, jnp) for gap in equations.gaps], float).T
            # Far from the root, the log of the ratio leads Newton's method better than the difference does.
            ratios, weights = jnp.log(gains / losses), lax.stop_gradient(gains + losses) / 2
            far = ~(as_terms & ~logged).any(axis=1) & jnp.isfinite(ratios) & (jnp.abs(ratios) > 1e-8)
            return jnp.where(far, weights * ratios, residuals), sizes

        return follow_root(both, target, jax.tree.map(jnp.asarray, routes), singular=orientation == 0)


def _drift(anchor: Anchor, guess: Any, logged: Any, xp: Any) -> Any:
    """How far the declared guess has moved since the anchor: exactly right for the part that is a closed form."""
    moved = xp.where(logged, xp.log(guess / anchor.guess), guess - anchor.guess)
    return xp.where(xp.isfinite(moved), moved, 0.0)
