"""A declared model at one parameter point: what `zoo solve` shows."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract import Tables
from zoo.contract.content import Page, Table
from zoo.declare.dsge.design import require_density
from zoo.declare.dsge.diagnose import finite_roots, require_solution
from zoo.declare.dsge.implications import all_measures, source_names
from zoo.declare.dsge.kinks import require_smooth
from zoo.declare.dsge.model import EquationModel
from zoo.kernels.affine import dynamics
from zoo.kernels.affine import filter as kalman
from zoo.kernels.affine.reduction import Plan
from zoo.language.syntax import dated

_SHOWN_HORIZONS = (0, 1, 2, 4, 8, 12, 20, 40)


def solve(model: EquationModel, tables: Tables | None = None) -> dict[str, Any]:
    """The solution at the prior means, as plain numbers. With `tables`, also the log-likelihood."""
    economy = model.economy
    equations, layout = economy.equations, economy.layout
    parameters = economy.scope.centre()
    solved = jax.device_get(economy.solve(parameters))
    require_smooth(economy, parameters)
    require_solution(economy, parameters, solved)

    variables, solution = equations.variables, solved.solution
    logged, mean = (
        np.array([name not in equations.in_levels for name in variables]),
        solution.mean[: len(variables)],
    )
    with np.errstate(over="ignore"):
        adjusted = np.where(logged, solved.steady_state * np.exp(mean), solved.steady_state + mean)
    origins = (layout.origins[layout.names[index]] for index in layout.predetermined)
    drivers = [*(dated(name, shift - 1) for name, shift in origins), *equations.shocks]
    policy = np.hstack([solution.transition[:, layout.predetermined], solution.impact])[: len(variables)]

    @jax.jit
    def respond(solved: Any) -> Any:
        measures, law = all_measures(economy, solved, 1.0), economy.variance_law(parameters)
        return dynamics.responses(solved.solution, measures, solved.shock_root, law, model.horizon).mT

    paths = dict(zip(source_names(economy), np.asarray(respond(solved)), strict=False))
    measures = [*equations.observables, *equations.reported]
    record: dict[str, Any] = {
        "parameters": economy.scope.fixed | parameters,
        "steady_state": _named(variables, solved.steady_state),
        "steady_state_method": "closed form" if economy.closed_form else "Newton",
        "risk_adjusted_steady_state": _named(variables, adjusted),
        "roots": finite_roots(solved.linearised),
        "forward_looking": [layout.names[index] for index in layout.forward],
        "policy": {name: _named(drivers, row) for name, row in zip(variables, policy, strict=True)},
        "responses": {shock: _named(variables, rows) for shock, rows in paths.items()},
        "observable_responses": {
            shock: _named(measures, rows[len(variables) :]) for shock, rows in paths.items()
        },
    }
    if economy.has_volatility:
        record["on_variance"] = _named(variables, solution.on_variance)
    if tables is not None:
        data = model.observed_table(tables)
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


def solution_page(record: dict[str, Any]) -> Page:
    levels = pd.DataFrame(
        {"deterministic": record["steady_state"], "with risk": record["risk_adjusted_steady_state"]}
    )
    policy = pd.DataFrame(record["policy"]).T
    if "on_variance" in record:
        policy["variance"] = record["on_variance"].values()
    responses = {shock: pd.DataFrame(paths).T for shock, paths in record["responses"].items()}
    moves = pd.concat(responses, axis=1).abs().max(axis=1)
    # A shock's own size is its effect over its coefficient.
    per = {
        shock: (paths[0] / policy[shock]).abs().max() for shock, paths in responses.items() if shock in policy
    }
    per = {driver: per.get(driver, moves.get(driver.partition("(")[0])) for driver in policy}
    tables = [
        Table(
            "steady_state", f"Steady state ({record['steady_state_method']})", levels.rename_axis("variable")
        ),
        Table(
            "policy",
            "Policy, in log deviations or as listed under `levels`, per unit shock",
            _tidy(policy, moves, pd.Series(per, dtype=float)),
        ),
    ]
    for shock, paths in responses.items():
        frame = paths.filter(_SHOWN_HORIZONS).rename(columns=str)
        tables.append(
            Table(shock, f"Responses to one standard deviation of {shock}, by horizon", _tidy(frame, moves))
        )
    facts = {
        "Parameters": ", ".join(f"{name} = {value:.6g}" for name, value in record["parameters"].items()),
        "Moduli of the roots": listed((f"{root:.6g}" for root in record["roots"]), 100),
        "Forward-looking": listed(record["forward_looking"], 100),
    }
    if "loglik" in record:
        facts["Log-likelihood at constant volatility"] = f"{record['loglik']:.6f} ({record['data']})"
    verdict = "The Blanchard-Kahn and rank conditions hold: the stable solution is unique."
    return Page(
        "Solution", verdict, True, {name: fact or "none" for name, fact in facts.items()}, parts=tables
    )
