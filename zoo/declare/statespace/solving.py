"""A declared state-space model at one parameter point: what `zoo solve` shows."""

from typing import Any

import jax
import numpy as np
import pandas as pd

from zoo.base.errors import listed
from zoo.contract import Tables
from zoo.contract.content import Page, Table
from zoo.declare.statespace.model import StateSpace
from zoo.declare.statespace.sample import constant_system, fault_at, survey
from zoo.families.level_variance.posterior import OBSERVATIONS
from zoo.kernels import kalman
from zoo.language.syntax import dated


def solve(model: StateSpace, tables: Tables | None = None) -> dict[str, Any]:
    """The solved equations at the prior means, as plain numbers. With `tables`, also the log-likelihood."""
    structure, layout = model.structure, model.structure.layout
    parameters = structure.scope.centre()
    solved = structure.host_dynamics(parameters)
    if solved is None or (structure.priors and fault_at(structure, parameters)):
        # With the parameters fixed, a unit root there gets a diffuse start, and any other fault its message.
        survey((model := model.updated({"parameters": parameters})).structure)
        return solve(model, tables)
    if not structure.priors:
        survey(structure)
    drivers = [*(dated(*slot) for slot in layout.previous), *layout.shocks]
    policy = np.hstack([solved.transition, solved.selection]) + 0.0
    moduli = np.sort(np.abs(np.linalg.eigvals(solved.transition)))
    record: dict[str, Any] = {
        "parameters": structure.scope.fixed | parameters,
        "roots": moduli[moduli > 1e-6].tolist(),
        "starts": structure.starts.kinds() if structure.equations.rows else {},
        "policy": {
            name: dict(zip(drivers, row.tolist(), strict=True))
            for name, row in zip(structure.equations.rows, policy, strict=False)
        },
    }
    if tables is not None:
        design, observed, _ = model.prepare(tables).arrays[:3]
        system, start = constant_system(structure, parameters, design)
        record["loglik"] = float(
            jax.jit(kalman.log_likelihood)(system, start, observed[OBSERVATIONS], design.seen)
        )
    return record


def solution_page(record: dict[str, Any]) -> Page:
    facts = {
        "Parameters": ", ".join(f"{name} = {value:.6g}" for name, value in record["parameters"].items()),
        "Moduli of the roots": listed((f"{root:.6g}" for root in record["roots"]), 100),
        "Starts": "; ".join(f"{state} {kind}" for state, kind in record["starts"].items()),
    }
    if "loglik" in record:
        facts["Log-likelihood at constant volatility"] = f"{record['loglik']:.6f} ({record['data']})"
    policy = pd.DataFrame(record["policy"]).T.rename_axis("variable")
    tables = [Table("policy", "The equations solved for today, per unit shock, without constants", policy)]
    verdict = "The equations can be solved, and every state has a start."
    facts = {name: fact or "none" for name, fact in facts.items()}
    return Page("Solution", verdict, True, facts, parts=tables if len(policy) else [])
