"""A declared model as a function of its parameters: steady state, Jacobians, solution, state space."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.declare.dsge import steady
from zoo.declare.dsge.declaration import Declaration
from zoo.declare.dsge.equations import STEADY, Equations, Row
from zoo.declare.dsge.layout import Layout, Slot
from zoo.declare.dsge.terms import Values, at_rest
from zoo.kernels.affine.filter import System
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.affine.reduction import Measurement, Plan, state_space
from zoo.kernels.affine.solution import Linearised, Solution, solve
from zoo.kernels.fuse import as_one_kernel
from zoo.kernels.newton import holds
from zoo.kernels.tailored.path import VarianceLaw
from zoo.language.expressions import evaluate
from zoo.language.scope import SAMPLE_SD, undated

_LOG_TOLERANCE = 1e-8
Parameters = Mapping[str, Any]


class Solved(NamedTuple):
    """A model at one parameter point."""

    steady_state: Array
    at_rest: Array
    """Whether `steady_state` solves the equations."""
    linearised: Linearised
    measures: Measurement
    """The observables, then the reported quantities, without errors."""
    shock_root: Array
    """The lower Cholesky factor of the shocks' covariance, at the mean variance."""
    solution: Solution


class Economy:
    """What a declaration means. Get one from `economy_of`, so that what JAX has traced is shared."""

    def __init__(self, declaration: Declaration) -> None:
        self.equations = Equations(declaration)
        self.scope = self.equations.scope
        self.layout = Layout(self.equations)
        self.closed_form = steady.is_closed_form(self.equations)
        self.searched = steady.Searched(self.equations)
        self.has_volatility = declaration.volatility is not None
        self._has_levels = bool(declaration.levels)
        self.solve = jax.jit(self._solve)
        self.system = jax.jit(self._system)
        """(parameters, sample sds, plan) -> the observables' state space, and the model's `Status`."""
        self._fused = as_one_kernel(self._linearise)

    def variance_law(self, parameters: Parameters) -> VarianceLaw:
        """The law of the variance relative to its mean."""
        if not self.has_volatility:
            return VarianceLaw(jnp.zeros(()), jnp.zeros(()))
        persistence, sd, scale = (self._volatility(key, parameters) for key in ("persistence", "sd", "scale"))
        return VarianceLaw(persistence, sd / scale**2)

    def volatility_scale(self, parameters: Parameters) -> Array:
        return jnp.abs(self._volatility("scale", parameters))

    def _volatility(self, key: str, parameters: Parameters) -> Array:
        lookup = undated(self.scope.values(parameters, jnp))
        return jnp.asarray(self.equations.volatility[key].evaluate(lookup, jnp), float)

    def noise_sd(self, parameters: Parameters, sample_sd: Array) -> Array:
        constants = self.scope.values(parameters, jnp)
        errors = zip(self.equations.errors.values(), sample_sd, strict=True)
        return jnp.array(
            [error.evaluate(undated({SAMPLE_SD: sd, **constants}), jnp) for error, sd in errors], float
        )

    def _system(self, parameters: Parameters, sample_sd: Array, plan: Plan) -> tuple[System, Array]:
        solved = self.solve(parameters)
        return self.state_space(parameters, solved, sample_sd, plan), solved.solution.status

    def state_space(self, parameters: Parameters, solved: Solved, sample_sd: Array, plan: Plan) -> System:
        solution = solved.solution
        if not self.has_volatility:
            solution = solution._replace(on_variance=jnp.zeros_like(solution.mean))
        observed = Measurement(*(part[: len(sample_sd)] for part in solved.measures))
        observed = observed._replace(noise_variance=self.noise_sd(parameters, sample_sd) ** 2)
        return state_space(solution, observed, solved.shock_root, self.layout.lagged, plan)

    def _differentiate(self, row: Row, slots: list[Slot], known: Values) -> tuple[Array, list[Array]]:
        """A row's value at the steady state, and its derivative in each slot's log or level."""

        def value(moving: list[Array]) -> Array:
            by_slot = dict(zip(slots, moving, strict=True))
            special = {STEADY: lambda tree: at_rest(tree, known, jnp)}
            found = evaluate(
                row.tree, lambda name, shift: by_slot.get((name, shift), known[name]), jnp, special
            )
            return jnp.asarray(found, float)

        levels = [jnp.asarray(known[name], float) for name, _ in slots]
        resting, slopes = jax.value_and_grad(value)(levels)
        return resting, [
            slope if name in self.equations.in_levels else slope * level
            for (name, _), slope, level in zip(slots, slopes, levels, strict=True)
        ]

    def _linearise(self, parameters: Parameters) -> tuple[Array, ...]:
        """The steady state, the shocks' root, every row's value, the list of derivatives, and 1 if at rest."""
        equations = self.equations
        known = steady.declared(equations, self.scope.values(parameters, jnp), jnp)
        found = jnp.array(True)
        if not self.closed_form:
            levels, found = self.searched(parameters)
            known |= dict(zip(equations.variables, levels, strict=True))
        elif self._has_levels:
            sizes = steady.sized_declared(equations, lax.stop_gradient(parameters), jnp)
            found = holds(*steady.balance(equations, sizes, jnp)).all()
        known |= {name: at_rest(tree, known, jnp) for name, tree in equations.expected.items()}
        rows = [
            self._differentiate(*pair, known)
            for pair in zip(self.layout.rows, self.layout.slots, strict=True)
        ]
        return (
            jnp.array([known[name] for name in equations.variables], float),
            equations.shock_root(undated(known), jnp),
            jnp.array([value for value, _ in rows]),
            jnp.array([slope for _, slopes in rows for slope in slopes] + [0.0]),
            found.astype(float),
        )

    def _solve(self, parameters: Parameters) -> Solved:
        equations, layout, size = self.equations, self.layout, self.layout.size
        count = len(equations.rows)
        steady_state, shock_root, values, slopes, found = self._fused(
            jax.tree.map(lambda value: jnp.asarray(value, float), dict(parameters))
        )
        table = layout.fixed + slopes[layout.source]
        lead, current, lag, shock = jnp.split(table, size * np.arange(1, 4), axis=1)
        linearised = Linearised(
            lead[:size], current[:size], lag[:size], shock[:size], jnp.asarray(layout.risky)
        )
        law = self.variance_law(parameters)
        solution = solve(linearised, shock_root, *law, in_logs=not self._has_levels and size == count)

        found = found > 0
        if self.closed_form and not self._has_levels:
            # Derivatives in logs are the sizes of the terms, at no further cost.
            sizes = jnp.abs(table[:count, : 3 * size]).sum(axis=1)
            found = ~(jnp.abs(values[:count]) > _LOG_TOLERANCE * sizes).any()
        defined = (
            found
            & (~self.searched.logged | (steady_state > 0)).all()
            & jnp.isfinite(table).all()
            & jnp.isfinite(values).all()
            & jnp.isfinite(shock_root).all()
            & (jnp.abs(law.persistence) < 1)
        )
        status = jnp.where(defined, solution.status, Status.UNDEFINED)
        measures = Measurement(values[count:], current[size:], lag[size:], jnp.zeros(len(values) - count))
        return Solved(steady_state, found, linearised, measures, shock_root, solution._replace(status=status))


@lru_cache(maxsize=32)
def _economy(declaration: str) -> Economy:
    return Economy(Declaration.model_validate_json(declaration))


def economy_of(declaration: Declaration) -> Economy:
    return _economy(declaration.model_dump_json(include=set(Declaration.model_fields)))
