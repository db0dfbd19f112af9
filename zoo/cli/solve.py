"""`zoo solve`."""

from typing import Any

from zoo.base.errors import InputError
from zoo.cli import flags
from zoo.cli.terminal import finish


def solve(
    model: flags.Model,
    options: flags.Set = None,
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    exclude: flags.Exclude = None,
    as_json: flags.Json = False,
) -> None:
    """An equation model's steady state, roots, policy and responses; with data, its likelihood.

    Parameters come from --set NAME=VALUE, else from their prior means.
    """
    from zoo.declare.dsge import solving as dsge
    from zoo.declare.dsge.model import EquationModel
    from zoo.declare.statespace import solving as statespace
    from zoo.declare.statespace.model import StateSpace
    from zoo.runs.request import build_request

    sample = {"data": flags.data_argument(data), "start": start, "end": end, "exclude": exclude}
    request = build_request(model, flags.assignments(options), **sample)
    if not isinstance(request.model, EquationModel | StateSpace):
        raise InputError(
            f'{model} has no equations to solve. Give dsge-sv, or a file with kind = "dsge" or "state-space".'
        )
    solving: Any = statespace if isinstance(request.model, StateSpace) else dsge
    if "data" in request.sample or getattr(request.model, "example", None):
        case = request.case()
        record = solving.solve(case.model, case.tables) | {"data": case.about}
    else:
        record = solving.solve(request.model)
    finish(solving.solution_page(record), record, None, as_json)
