"""A DSGE model at one parameter point: what `zoo solve` shows."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract.content import Page, Table
from zoo.declare.dsge.diagnose import finite_roots, require_smooth, require_solution
from zoo.declare.dsge.economy import Economy
from zoo.declare.dsge.sample import require_density
from zoo.declare.model import Record, solution_page
from zoo.kernels.affine import dynamics
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.reduction import Plan
from zoo.language.syntax import dated

_SHOWN_HORIZONS = (0, 1, 2, 4, 8, 12, 20, 40)


def solve(economy: Economy, horizon: int, data: pd.DataFrame | None) -> Record:
    """The solution at the prior means. With the observables' `data`, also the log-likelihood."""
    equations, layout = economy.equations, economy.layout
    parameters = economy.scope.centre()
    solved = jax.device_get(economy.solve(parameters))
    require_smooth(economy, parameters)
    require_solution(economy, parameters, solved)

    variables, solution = equations.variables, solved.solution
    steady, mean = solved.steady_state, solution.mean[: len(variables)]
    with np.errstate(over="ignore"):
        adjusted = np.where(equations.logged, steady * np.exp(mean), steady + mean)
    origins = (layout.origins[layout.names[index]] for index in layout.predetermined)
    drivers = [*(dated(name, shift - 1) for name, shift in origins), *equations.shocks]
    policy = np.hstack([solution.transition[:, layout.predetermined], solution.impact])[: len(variables)]

    @jax.jit
    def respond(solved: Any) -> Any:
        measures, law = economy.all_measures(solved, 1.0), economy.variance_law(parameters)
        return dynamics.responses(solved.solution, measures, solved.shock_root, law, horizon).mT

    paths = dict(zip(economy.sources, np.asarray(respond(solved)), strict=False))
    measures, count = [*equations.observables, *equations.reported], len(variables)
    record: Record = {
        "parameters": economy.scope.fixed | parameters,
        "steady_state": _named(variables, steady),
        "steady_state_method": "closed form" if economy.closed_form else "Newton",
        "risk_adjusted_steady_state": _named(variables, adjusted),
        "roots": finite_roots(solved.linearised),
        "forward_looking": [layout.names[index] for index in layout.forward],
        "policy": {name: _named(drivers, row) for name, row in zip(variables, policy, strict=True)},
        "responses": {shock: _named(variables, rows) for shock, rows in paths.items()},
        "observable_responses": {shock: _named(measures, rows[count:]) for shock, rows in paths.items()},
    }
    if economy.has_volatility:
        record["on_variance"] = _named(variables, solution.on_variance)
    if data is not None:
        system = jax.jit(economy.state_space)(parameters, solved, data.std().to_numpy(), Plan())
        require_density(jax.device_get(system), data)
        sample = np.ones(len(data)), data.to_numpy(), data.notna().to_numpy()
        record["loglik"] = float(jax.jit(kalman.log_likelihood)(system, *sample))
    return record


def _named(names: Any, values: Any) -> dict[str, Any]:
    """The first of `values`, by name."""
    return dict(zip(names, (np.asarray(values) + 0.0).tolist(), strict=False))


def _tidy(frame: pd.DataFrame, moves: pd.Series, per: pd.Series | float = 1.0) -> pd.DataFrame:
    """With rounding error shown as zero: whatever, times `per`, is nothing beside its variable's own `moves`."""
    share = (frame.abs() * per).div(moves, axis=0)
    return frame.mask((share > 0) & (share < 1e-11), 0.0).rename_axis("variable")


def page(record: Record) -> Page:
    levels = {"deterministic": record["steady_state"], "with risk": record["risk_adjusted_steady_state"]}
    policy = pd.DataFrame(record["policy"]).T
    if "on_variance" in record:
        policy["variance"] = record["on_variance"].values()
    responses = {shock: pd.DataFrame(paths).T for shock, paths in record["responses"].items()}
    moves = pd.concat(responses, axis=1).abs().max(axis=1)
    # A shock's own size is its effect over its coefficient.
    size = {name: (path[0] / policy[name]).abs().max() for name, path in responses.items() if name in policy}
    per = pd.Series({name: size.get(name, moves.get(name.partition("(")[0])) for name in policy}, dtype=float)
    title = f"Steady state ({record['steady_state_method']})"
    tables = [Table("steady_state", title, pd.DataFrame(levels).rename_axis("variable"))]
    title = "Policy, in log deviations or as listed under `levels`, per unit shock"
    tables.append(Table("policy", title, _tidy(policy, moves, per)))
    for shock, paths in responses.items():
        frame = _tidy(paths.filter(_SHOWN_HORIZONS).rename(columns=str), moves)
        tables.append(Table(shock, f"Responses to one standard deviation of {shock}, by horizon", frame))
    verdict = "The Blanchard-Kahn and rank conditions hold: the stable solution is unique."
    return solution_page(record, verdict, {"Forward-looking": listed(record["forward_looking"], 100)}, tables)
