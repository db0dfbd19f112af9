"""A declared model as a function of its parameters: steady state, Jacobians, solution, state space."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from zoo.declare.dsge import steady
from zoo.declare.dsge.declaration import Declaration
from zoo.declare.dsge.equations import STEADY, Equations, Row
from zoo.declare.dsge.layout import Layout, Slot
from zoo.declare.expressions import evaluate
from zoo.declare.scope import SAMPLE_SD, undated
from zoo.kernels.affine.filter import System
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.affine.reduction import Measurement, Plan, state_space
from zoo.kernels.affine.solution import Linearised, Solution, solve
from zoo.kernels.fuse import as_one_kernel
from zoo.kernels.tailored.path import VarianceLaw

STEADY_TOLERANCE = 1e-8
Parameters = Mapping[str, Any]


class Solved(NamedTuple):
    """A model at one parameter point."""

    steady_state: Array
    misfit: Array
    """Each equation's residual at the steady state, relative to the sum of its derivatives."""
    linearised: Linearised
    measures: Measurement
    """The observables, then the reported quantities, without errors."""
    shock_sd: Array
    solution: Solution


class Economy:
    """What a declaration means. Get one from `economy_of`, so that what JAX has traced is shared."""

    def __init__(self, declaration: Declaration) -> None:
        self.equations = Equations(declaration)
        self.scope = self.equations.scope
        self.layout = Layout(self.equations)
        self.closed_form = steady.is_closed_form(self.equations)
        self.has_volatility = declaration.volatility is not None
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
        return state_space(solution, observed, solved.shock_sd, self.layout.lagged, plan)

    def _differentiate(self, row: Row, slots: list[Slot], known: steady.Values) -> tuple[Array, list[Array]]:
        """A row's value at the steady state, and its derivative in each slot's log or level."""

        def value(moving: list[Array]) -> Array:
            by_slot = dict(zip(slots, moving, strict=True))
            special = {STEADY: lambda tree: steady.at_rest(tree, known, jnp)}
            found = evaluate(
                row.tree, lambda name, shift: by_slot.get((name, shift), known[name]), jnp, special
            )
            return jnp.asarray(found, float)

        levels = [jnp.asarray(known[name], float) for name, _ in slots]
        at_rest, slopes = jax.value_and_grad(value)(levels)
        return at_rest, [
            slope if name in self.equations.in_levels else slope * level
            for (name, _), slope, level in zip(slots, slopes, levels, strict=True)
        ]

    def _linearise(self, parameters: Parameters) -> tuple[Array, Array, Array, Array]:
        """The steady state, the shocks' sizes, every row's value, and the list of derivatives."""
        equations = self.equations
        known = steady.declared(equations, self.scope.values(parameters, jnp), jnp)
        if not self.closed_form:
            known = steady.search(equations, known)
        known |= {name: steady.at_rest(tree, known, jnp) for name, tree in equations.expected.items()}
        rows = [
            self._differentiate(*pair, known)
            for pair in zip(self.layout.rows, self.layout.slots, strict=True)
        ]
        return (
            jnp.array([known[name] for name in equations.variables], float),
            jnp.array([sd.evaluate(undated(known), jnp) for sd in equations.shock_sd], float),
            jnp.array([value for value, _ in rows]),
            jnp.array([slope for _, slopes in rows for slope in slopes] + [0.0]),
        )

    def _solve(self, parameters: Parameters) -> Solved:
        layout, size, count = self.layout, self.layout.size, len(self.equations.rows)
        steady_state, shock_sd, values, slopes = self._fused(
            jax.tree.map(lambda value: jnp.asarray(value, float), dict(parameters))
        )
        table = layout.fixed + slopes[layout.source]
        lead, current, lag, shock = jnp.split(table, size * np.arange(1, 4), axis=1)
        linearised = Linearised(
            lead[:size], current[:size], lag[:size], shock[:size], jnp.asarray(layout.risky)
        )
        law = self.variance_law(parameters)
        solution = solve(linearised, shock_sd, *law)

        in_levels = np.array([name in self.equations.in_levels for name in self.equations.variables])
        units = jnp.pad(jnp.where(in_levels, jnp.abs(steady_state), 0.0), (0, size - len(in_levels))) + 1
        reach = (jnp.abs(lead) + jnp.abs(current) + jnp.abs(lag))[:count] @ units
        misfit = jnp.where(values[:count] == 0, 0.0, jnp.abs(values[:count]) / reach)
        defined = (
            (misfit <= STEADY_TOLERANCE).all()
            & (in_levels | (steady_state > 0)).all()
            & jnp.isfinite(table).all()
            & jnp.isfinite(values).all()
            & (jnp.abs(law.persistence) < 1)
        )
        solution = solution._replace(status=jnp.where(defined, solution.status, Status.UNDEFINED))
        measures = Measurement(values[count:], current[size:], lag[size:], jnp.zeros(len(values) - count))
        return Solved(steady_state, misfit, linearised, measures, jnp.abs(shock_sd), solution)


@lru_cache(maxsize=32)
def _economy(declaration: str) -> Economy:
    return Economy(Declaration.model_validate_json(declaration))


def economy_of(declaration: Declaration) -> Economy:
    return _economy(declaration.model_dump_json(include=set(Declaration.model_fields)))
