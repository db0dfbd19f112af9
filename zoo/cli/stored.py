"""The commands that work on a stored run."""

from typing import Annotated

from typer import Option

import zoo
from zoo.cli import flags
from zoo.cli.terminal import finish


def report(run: flags.Run, model: flags.ModelClass = None, as_json: flags.Json = False) -> None:
    """Write a stored run's report, tables and figures again."""
    from zoo.report.fit_page import overview
    from zoo.runs.store import read

    zoo.write_report(run, model=model)
    result = read(run.expanduser(), model)
    finish(overview(result), result.record | {"warnings": result.warnings}, run, as_json)


def resume(
    run: flags.Run,
    draws: Annotated[int | None, Option("--draws", help="Go on to this many draws a chain in all.")] = None,
    max_draws: Annotated[
        int | None, Option("--max-draws", help="Go on until converged, or this many in all.")
    ] = None,
    data: Annotated[
        list[str] | None, Option("--data", metavar="FILE", help="Where the run's data are now.")
    ] = None,
    stored_data: Annotated[bool, Option("--stored-data", help="Use the run's own copy of its data.")] = False,
    device: flags.Device = None,
    model: flags.ModelClass = None,
    as_json: flags.Json = False,
) -> None:
    """Go on with an interrupted run, comparison or scoring, or extend a finished run."""
    from zoo.report import compare_page, fit_page

    moved = flags.data_argument(data)
    result = zoo.resume(
        run, draws=draws, max_draws=max_draws, data=moved, stored_data=stored_data, model=model, device=device
    )
    if isinstance(result, zoo.Comparison):
        finish(compare_page.overview(result), result.record(), run, as_json)
    elif isinstance(result, zoo.Scores):
        finish(result.page(brief=True), result.record(), run, as_json)
    else:
        finish(fit_page.overview(result), result.record, run, as_json)
