"""Why a model has no unique stable solution, in words that say what to change. It runs on the host."""

import numpy as np
from scipy import linalg

from zoo.declare.dsge import steady
from zoo.declare.dsge.economy import STEADY_TOLERANCE, Economy, Parameters, Solved
from zoo.declare.scope import undated
from zoo.errors import InputError, listed
from zoo.kernels.affine.quadratic import Status
from zoo.kernels.affine.solution import Linearised

_UNIT_ROOT = 1e-8
_TIMING = (
    "Check the timing too: a stock chosen today and used next period is k today, and k(-1) in production; "
    "a shock process is a = rho*a(-1) + e, without leads."
)


def root_moduli(model: Linearised) -> np.ndarray:
    """The 2n roots of det(lead r² + current r + lag), by QZ, in order of size. NaN marks dependent equations."""
    blocks = np.stack(model[:3])
    for axes in ((0, 2), (0, 1)):
        blocks = blocks / np.maximum(np.abs(blocks).max(axis=axes, keepdims=True), 1e-300)
    lead, current, lag = blocks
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


def _at_the_guess(economy: Economy, parameters: Parameters) -> str | None:
    equations = economy.equations
    known = steady.declared(equations, economy.scope.values(parameters, np), np)
    for name, expression in (economy.scope.constants | equations.guess).items():
        if not np.isfinite(known[name]):
            return str(expression.source.error(f"the value is {known[name]} at these parameters."))
    for name in equations.variables:
        if name not in equations.in_levels and known[name] <= 0:
            return (
                f"The steady state given for {name} is {known[name]:.6g}, but {name} is linearised in logs. "
                "List it under `levels`, or change the parameters or the entry in [steady_state]."
            )
    broken = np.flatnonzero(~np.isfinite(steady.both_sides(equations, known, np)).all(axis=1))
    if len(broken):
        cause = "this cannot be evaluated at the steady-state guess (a log of zero, or a division by it?)."
        advice = "Give a better guess under [steady_state]. The default is 1, or 0 for variables in `levels`."
        return "\n".join([*(_equation(economy, row, cause) for row in broken[:3]), advice])
    for expression in equations.shock_sd:
        if not np.isfinite(expression.evaluate(undated(known), np)):
            return str(expression.source.error("the value is not finite at these parameters."))
    return None


def _undefined(economy: Economy, parameters: Parameters, solved: Solved) -> str:
    equations = economy.equations
    if not abs(persistence := float(economy.variance_law(parameters).persistence)) < 1:
        return f"volatility.persistence is {persistence:.6g}. It must lie between -1 and 1."
    if found := _at_the_guess(economy, parameters):
        return f"No steady state was found.\n{found}"
    levels = dict(zip(equations.variables, np.asarray(solved.steady_state), strict=True))
    known = steady.declared(equations, economy.scope.values(parameters, np), np) | levels
    sides, misfit = steady.both_sides(equations, known, np), np.asarray(solved.misfit)[: len(equations.sides)]
    unmet = ~(misfit <= STEADY_TOLERANCE) & (sides[:, 0] != sides[:, 1])
    if unmet.any():
        lines = ["No steady state was found. These equations are furthest from holding:"]
        for row in [row for row in np.argsort(-np.nan_to_num(misfit, nan=np.inf)) if unmet[row]][:3]:
            cause = f"the left side is {sides[row, 0]:.8g} and the right {sides[row, 1]:.8g}."
            lines.append(_equation(economy, row, cause))
        if tiny := [name for name in levels if name not in equations.in_levels and levels[name] < 1e-8]:
            lines.append(
                f"The search drove {listed(tiny)} to zero. List under `levels` what may be zero or less."
            )
        advice = (
            "Check that the parameters allow one (a discount factor below one?), or improve [steady_state]."
        )
        return "\n".join([*lines, advice])
    slopes = np.hstack(solved.linearised[:4])[: len(equations.rows)]
    for row in np.flatnonzero(~np.isfinite(slopes).all(axis=1) | ~np.isfinite(solved.misfit)):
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
