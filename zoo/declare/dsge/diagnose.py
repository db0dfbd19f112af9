"""Why a model has no unique stable solution, in words that say what to change. It runs on the host."""

from collections.abc import Mapping
from copy import copy

import numpy as np
from scipy import linalg

from zoo.base.errors import InputError, listed
from zoo.declare.correlations import NOT_DEFINITE
from zoo.declare.dsge import steady
from zoo.declare.dsge.blocks import Block
from zoo.declare.dsge.economy import Economy, Parameters, Solved
from zoo.declare.dsge.search import Found, misfit, solve_block
from zoo.declare.dsge.terms import at_rest
from zoo.kernels.affine.equilibration import equilibrate
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.affine.solution import Linearised
from zoo.language.expressions import Expression
from zoo.language.scope import undated

_UNIT_ROOT = 1e-8
_TIMING = (
    "Check the timing too: a stock chosen today and used next period is k today, and k(-1) in production; "
    "a shock process is a = rho*a(-1) + e, without leads."
)


def root_moduli(model: Linearised) -> np.ndarray:
    """The 2n roots of det(lead r² + current r + lag), by QZ, in order of size. NaN marks dependent equations."""
    blocks = np.stack(model[:3])
    rows, columns = map(np.asarray, equilibrate(blocks))
    lead, current, lag = blocks * rows[:, None] * columns
    identity, zero = np.eye(len(lead)), np.zeros_like(lead)
    pencil = np.block([[zero, identity], [-lag, -current]]), np.block([[identity, zero], [zero, lead]])
    top, bottom = np.abs(linalg.eigvals(*pencil, homogeneous_eigvals=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sort(np.where(np.maximum(top, bottom) < 1e-12, np.nan, top / bottom))


def finite_roots(model: Linearised) -> list[float]:
    """The moduli that are neither zero nor infinite."""
    return [float(root) for root in root_moduli(model) if 1e-6 < root < 1e6]


def _blanchard_kahn(economy: Economy, model: Linearised) -> str:
    roots, layout = root_moduli(model), economy.layout
    if np.isnan(roots).any():
        return (
            "The linearised equations are not independent: one follows from the others (Walras's law, or an "
            "equation written twice), or a variable drops out at the steady state. Replace the redundant one."
        )
    shown = f"Moduli of the roots: {listed((f'{root:.6g}' for root in finite_roots(model)), 30) or 'none'}."
    if (np.abs(roots - 1) < _UNIT_ROOT).any():
        return (
            f"The model has a unit root, so it has no stationary solution. {shown} Divide trending variables "
            "by their trend, and write levels such as prices as growth rates."
        )
    forward = [layout.names[index] for index in layout.forward]
    # Each variable without a lead brings an infinite root that says nothing.
    unstable = int((roots > 1).sum()) - (layout.size - len(forward))
    count = (
        f"{unstable} root(s) lie outside the unit circle for {len(forward)} forward-looking variable(s) "
        f"({listed(forward) or 'none'}). {shown}"
    )
    if unstable < len(forward):
        return (
            f"The Blanchard-Kahn condition fails: the model is indeterminate. {count}\nA policy rule may be too "
            f"passive (a Taylor coefficient below one), or a predetermined variable may be written with a lead. "
            f"{_TIMING}"
        )
    if unstable > len(forward):
        return (
            f"The Blanchard-Kahn condition fails: no solution is stable. {count}\nA process may be explosive, or "
            f"a variable that can jump may be written with a lag. {_TIMING}"
        )
    return (
        f"The rank condition fails, although the count of roots is right: {count}\nAn explosive root belongs to "
        "a predetermined variable that no forward-looking variable can offset, while a forward-looking variable "
        "has a stable root and is not pinned down. Mend each of the two parts."
    )


def _equation(economy: Economy, row: int | np.integer, cause: str) -> str:
    return str(economy.equations.rows[row].source.error(cause))


def _first_not_finite(expressions: Mapping[str, Expression], known: Mapping[str, float]) -> str | None:
    for name, expression in expressions.items():
        if not np.isfinite(known[name]):
            return str(expression.source.error(f"the value is {known[name]} at these parameters."))
    return None


def _at_the_guess(economy: Economy, known: Mapping[str, float]) -> str | None:
    equations = economy.equations
    for name in equations.variables:
        if name not in equations.in_levels and known[name] <= 0:
            return (
                f"The steady state given for {name} is {known[name]:.6g}, but {name} is linearised in logs. "
                "List it under `levels`, or change the parameters or the entry in [steady_state]."
            )
    return _first_not_finite(equations.guess, known)


def _unsolved(economy: Economy, block: Block, point: np.ndarray) -> str:
    """What is wrong with equations that do not hold at `point`."""
    gaps, known = misfit(block, point), block.values(point)
    if len(broken := np.flatnonzero(np.isnan(gaps))):
        cause = "this cannot be evaluated at the steady-state guess (a log of zero, or a division by it?)."
        advice = "Give a better guess under [steady_state]. The default is 1, or 0 for variables in `levels`."
        return "\n".join([*(_equation(economy, block.rows[index], cause) for index in broken[:3]), advice])
    lines = ["These equations are furthest from holding:"]
    for index in np.argsort(-gaps)[: np.clip(np.count_nonzero(gaps), 1, 3)]:
        left, right = (at_rest(side.tree, known, np) for side in economy.equations.sides[block.rows[index]])
        lines.append(
            _equation(economy, block.rows[index], f"the left side is {left:.8g} and the right {right:.8g}.")
        )
    unbounded = copy(block)
    unbounded.logged = np.zeros_like(block.logged)
    root, solved = solve_block(unbounded, np.ones(len(point)), 2)
    if solved and len(low := np.array(block.variables)[block.logged & (root <= 0)]):
        lines.append(f"They hold with {listed(low)} at zero or less. List under `levels` what may be so.")
    advice = "Check that the parameters allow one (a discount factor below one?), or improve [steady_state]."
    return "\n".join([*lines, advice])


def _no_steady_state(economy: Economy, parameters: Parameters) -> str:
    equations, searched = economy.equations, economy.searched
    if economy.closed_form:
        found = Found(steady.guess_at(equations, parameters, np), None)
    else:
        found = searched.at_centre if parameters == economy.scope.centre() else searched.on_host(parameters)
        if found.stuck is None:
            return "There is one, but it cannot be reached from the prior. Give it under [steady_state]."
    block = found.stuck or steady.whole(equations, steady.sized_constants(equations, parameters, np))
    return _unsolved(
        economy, block, found.point[[equations.variables.index(name) for name in block.variables]]
    )


def _undefined(economy: Economy, parameters: Parameters, solved: Solved) -> str:
    equations = economy.equations
    if not abs(persistence := float(economy.variance_law(parameters).persistence)) < 1:
        return f"volatility.persistence is {persistence:.6g}. It must lie between -1 and 1."
    known = steady.declared(equations, economy.scope.values(parameters, np), np)
    levels = np.asarray(solved.steady_state)
    if not (solved.at_rest and np.isfinite(levels).all() and (levels[economy.searched.logged] > 0).all()):
        cause = _first_not_finite(economy.scope.constants, known) or _at_the_guess(economy, known)
        return f"No steady state was found.\n{cause or _no_steady_state(economy, parameters)}"
    if found := _first_not_finite(economy.scope.constants, known):
        return found
    for expression in equations.shock_sd:
        if not np.isfinite(expression.evaluate(undated(known), np)):
            return str(expression.source.error("the value is not finite at these parameters."))
    if not np.isfinite(solved.shock_root).all():
        return f"The shocks {listed(equations.correlations.shocks)} have {NOT_DEFINITE} at these parameters."
    slopes = np.hstack(solved.linearised[:4])[: len(equations.rows)]
    for row in np.flatnonzero(~np.isfinite(slopes).all(axis=1)):
        cause = (
            "the derivatives are not finite at the steady state. A nonlinear E(...) must not be zero there."
        )
        return _equation(economy, row, cause)
    finite = np.isfinite(np.column_stack(solved.measures[:3])).all(axis=1)
    for row in np.flatnonzero(~finite):
        source = economy.layout.rows[len(equations.rows) + row].source
        return str(source.error("the value or a derivative is not finite at the steady state."))
    return _blanchard_kahn(economy, solved.linearised)


def require_solution(economy: Economy, parameters: Parameters, solved: Solved, preface: str = "") -> None:
    """Raise `InputError` unless the solution is unique and stable."""
    status = Status(int(solved.solution.status))
    if status == Status.UNIQUE:
        return
    with np.errstate(all="ignore"):
        if status == Status.UNDEFINED:
            raise InputError(preface + _undefined(economy, parameters, solved))
        raise InputError(preface + _blanchard_kahn(economy, solved.linearised))
