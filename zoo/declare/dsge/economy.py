"""A declared model as a function of its parameters: steady state, Jacobians, solution, state space."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from zoo.declare.declaration import once_for_each
from zoo.declare.dsge import static, steady
from zoo.declare.dsge.declaration import Declaration
from zoo.declare.dsge.equations import STEADY, Equations
from zoo.declare.dsge.layout import Layout
from zoo.declare.dsge.static import Values, at_rest
from zoo.declare.parsed import VOLATILITY
from zoo.kernels.affine.filter import System
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.affine.reduction import Measurement, Plan, state_space
from zoo.kernels.affine.solution import Linearised, Solution, solve
from zoo.kernels.fuse import as_one_kernel
from zoo.kernels.newton import holds
from zoo.kernels.tailored.path import VarianceLaw
from zoo.language.expressions import Expression
from zoo.language.linear import Slot
from zoo.language.scope import SAMPLE_SD, undated

_LOG_TOLERANCE = 1e-8


class Solved(NamedTuple):
    """A model at one parameter point."""

    steady_state: Array
    is_steady: Array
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
        self.scope, self.priors = self.equations.scope, self.equations.priors
        self.layout = Layout(self.equations)
        self.closed_form = steady.is_closed_form(self.equations)
        self.numerical = steady.NumericalSteadyState(self.equations)
        self.has_volatility = self.equations.has_volatility
        self._has_levels = bool(declaration.levels)
        self.solve = jax.jit(self._solve)
        self.system = jax.jit(self._system)
        """(parameters, sample sds, plan) -> the observables' state space, and the model's `Status`."""
        self._fused = as_one_kernel(self._linearise)

    def variance_law(self, parameters: Values) -> VarianceLaw:
        """The law of the variance relative to its mean."""
        if not self.has_volatility:
            return VarianceLaw(jnp.zeros(()), jnp.zeros(()))
        persistence, sd, scale = (self._volatility(key, parameters) for key in ("persistence", "sd", "scale"))
        return VarianceLaw(persistence, sd / scale**2)

    def volatility_scale(self, parameters: Values) -> Array:
        return jnp.abs(self._volatility("scale", parameters))

    def relative_variance(self, draw: Values) -> Array:
        """A stored draw's variance path, relative to its mean."""
        return (draw[VOLATILITY] / self.volatility_scale(draw)) ** 2

    def _volatility(self, key: str, parameters: Values) -> Array:
        lookup = undated(self.scope.values(parameters, jnp))
        return jnp.asarray(self.equations.volatility[key].evaluate(lookup, jnp), float)

    def noise_variance(self, parameters: Values, sample_sd: Array) -> Array:
        """That of each observable, and then zeros for the reported quantities."""
        constants, equations = self.scope.values(parameters, jnp), self.equations
        sds = dict.fromkeys(equations.series, 0.0)
        for name, error in equations.error_sds.items():
            own = sample_sd[equations.series.index(name)]
            sds[name] = error.evaluate(undated({SAMPLE_SD: own, **constants}), jnp)
        return jnp.array([*sds.values(), *[0.0] * len(equations.reported)], float) ** 2

    def _system(self, parameters: Values, sample_sd: Array, plan: Plan) -> tuple[System, Array]:
        solved = self.solve(parameters)
        return self.state_space(parameters, solved, sample_sd, plan), solved.solution.status

    def state_space(
        self, parameters: Values, solved: Solved, sample_sd: Array, plan: Plan, with_reported: bool = False
    ) -> System:
        """The likelihood needs only the observables. The reported quantities may need more states."""
        solution = solved.solution
        if not self.has_volatility:
            solution = solution._replace(on_variance=jnp.zeros_like(solution.mean))
        measures = solved.measures._replace(noise_variance=self.noise_variance(parameters, sample_sd))
        if with_reported:
            return state_space(solution, measures, solved.shock_root, self.layout.all_lagged, plan)
        observed = Measurement(*(part[: len(sample_sd)] for part in measures))
        return state_space(solution, observed, solved.shock_root, self.layout.lagged, plan)

    @property
    def sources(self) -> list[str]:
        """What moves the economy."""
        return [*self.equations.shocks, *[VOLATILITY] * self.has_volatility]

    @property
    def measure_names(self) -> list[str]:
        """The variables, the observables and the reported quantities."""
        names = list(self.equations.variables)
        for kind, group in (("observed", self.equations.observables), ("reported", self.equations.reported)):
            names += [f"{name} ({kind})" if name in names else name for name in group]
        return names

    def all_measures(self, solved: Solved, log_unit: float) -> Measurement:
        """Those of `measure_names`. The variables' log deviations are times `log_unit`."""
        units: Any = np.where(self.equations.logged, log_unit, 1.0)
        own = units[:, None] * np.eye(len(units), self.layout.size)
        variables = Measurement(0 * units, own, 0 * own, 0 * units)
        return jax.tree.map(lambda *parts: jnp.concatenate(parts), variables, solved.measures)

    def _differentiate(self, known: Values, row: Expression, slots: list[Slot]) -> tuple[Array, list[Array]]:
        """A row's value at the steady state, and its derivative in each slot's log or level."""

        def value(moving: list[Array]) -> Array:
            by_slot = dict(zip(slots, moving, strict=True))
            special = {STEADY: lambda tree: at_rest(tree, known, jnp)}
            found = row.evaluate(lambda name, shift: by_slot.get((name, shift), known[name]), jnp, special)
            return jnp.asarray(found, float)

        levels = [jnp.asarray(known[name], float) for name, _ in slots]
        resting, slopes = jax.value_and_grad(value)(levels)
        return resting, [
            slope if name in self.equations.in_levels else slope * level
            for (name, _), slope, level in zip(slots, slopes, levels, strict=True)
        ]

    def _linearise(self, parameters: Values) -> tuple[Array, ...]:
        """The steady state, the shocks' root, every row's value, the list of derivatives, and 1 if steady."""
        equations = self.equations
        known = static.declared(equations, parameters, jnp)
        found = jnp.array(True)
        if not self.closed_form:
            levels, found = self.numerical(parameters)
            known |= dict(zip(equations.variables, levels, strict=True))
        elif self._has_levels:
            sizes = static.sized_names(equations, lax.stop_gradient(parameters), jnp)
            found = holds(*static.balance(equations.residuals, sizes, jnp)).all()
        known |= {name: at_rest(inner.tree, known, jnp) for name, inner in equations.expected.items()}
        rows = list(map(partial(self._differentiate, known), self.layout.rows, self.layout.slots))
        return (
            jnp.array([known[name] for name in equations.variables], float),
            equations.shock_root(undated(known), jnp),
            jnp.array([value for value, _ in rows]),
            jnp.array([slope for _, slopes in rows for slope in slopes] + [0.0]),
            found.astype(float),
        )

    def _solve(self, parameters: Values) -> Solved:
        equations, layout, size = self.equations, self.layout, self.layout.size
        count = len(equations.rows)
        floats = {name: jnp.asarray(value, float) for name, value in parameters.items()}
        steady_state, shock_root, values, slopes, found = self._fused(floats)
        table = layout.fixed + slopes[layout.source]
        lead, current, lag, shock = jnp.split(table, size * np.arange(1, 4), axis=1)
        risky = jnp.asarray(layout.risky)
        linearised = Linearised(lead[:size], current[:size], lag[:size], shock[:size], risky)
        law = self.variance_law(parameters)
        solution = solve(linearised, shock_root, *law, in_logs=not self._has_levels and size == count)

        found = found > 0
        if self.closed_form and not self._has_levels:
            # Derivatives in logs are the sizes of the terms, at no further cost.
            sizes = jnp.abs(table[:count, : 3 * size]).sum(axis=1)
            found = ~(jnp.abs(values[:count]) > _LOG_TOLERANCE * sizes).any()
        defined = (
            found
            & (~equations.logged | (steady_state > 0)).all()
            & jnp.isfinite(table).all()
            & jnp.isfinite(values).all()
            & jnp.isfinite(shock_root).all()
            & (jnp.abs(law.persistence) < 1)
        )
        status = jnp.where(defined, solution.status, Status.UNDEFINED)
        measures = Measurement(values[count:], current[size:], lag[size:], jnp.zeros(len(values) - count))
        return Solved(steady_state, found, linearised, measures, shock_root, solution._replace(status=status))


economy_of = once_for_each(Declaration, Economy)
