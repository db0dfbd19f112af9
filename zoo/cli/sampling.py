"""The commands that sample."""

from typing import Annotated, Any

from typer import Option

from zoo.cli import flags
from zoo.cli.flags import Chains, Output, Problem
from zoo.cli.terminal import finish


def fit(
    model: flags.Model, *, problem: Problem, sampler: flags.Sampler = None, run: Chains, to: Output
) -> None:
    """Sample a model's posterior, and write a run folder with a report."""
    arguments = _arguments("", model, problem, sampler, run, to)
    from zoo import api
    from zoo.report.fit_page import overview

    result = api.fit(**arguments)
    finish(overview(result), result.record, arguments["out"], to.as_json)


def compare(
    model: flags.Model, *, problem: Problem, samplers: flags.Samplers = None, run: Chains, to: Output
) -> None:
    """Run the samplers side by side: agreement, R-hat and ESS per second."""
    arguments = _arguments("-compare", model, problem, None, run, to)
    from zoo import api
    from zoo.report.compare_page import overview

    comparison = api.compare(**arguments, samplers=flags.names(samplers))
    finish(overview(comparison), comparison.record(), arguments["out"], to.as_json)


def replicate(
    model: flags.Model,
    *,
    data: Annotated[list[str] | None, Option(hidden=True)] = None,
    options: flags.Set = None,
    sampler: flags.Sampler = None,
    run: Chains,
    to: Output,
) -> None:
    """The paper's results on the paper's data, published values beside ours."""
    arguments = _arguments("-replicate", model, Problem(data, options=options), sampler, run, to)
    from zoo import api
    from zoo.report.replication_page import replication_page

    result = api.replicate(**arguments)
    finish(replication_page(arguments["model"], result), result.record(), arguments["out"], to.as_json)


def score(
    model: flags.Model,
    *,
    first: Annotated[
        str | None, Option(metavar="DATE", help="The first fit's last date. Default: 3/4 through the sample.")
    ] = None,
    every: Annotated[int, Option(help="Periods between refits.")] = 4,
    horizon: Annotated[int, Option(help="Periods ahead.")] = 1,
    problem: Problem,
    sampler: flags.Sampler = None,
    run: Chains,
    to: Output,
) -> None:
    """Out-of-sample log scores, from recursive refits."""
    arguments = _arguments("-score", model, problem, sampler, run, to)
    from zoo.forecasting.scores import log_scores

    scores = log_scores(**arguments, first=first, every=every, horizon=horizon)
    finish(scores.page(brief=True), scores.record(), arguments["out"], to.as_json)


def _arguments(
    suffix: str, model: str, problem: Problem, sampler: str | None, run: Chains, to: Output
) -> dict[str, Any]:
    """A command's flags as the arguments of its function, with the model resolved and a folder chosen."""
    from zoo.contract.settings import Settings

    given = {key: value for key, value in {"sampler": sampler, **run._asdict()}.items() if value is not None}
    # The model, and then the runner, take seconds to import. What can be refused without them is refused first.
    if not model.lower().endswith(".toml"):
        Settings(**given)
    from zoo.runs.request import build_request
    from zoo.sampling.plan import require_few_enough_draws

    request = build_request(model, **problem.arguments(), **given, out=to.out)
    if suffix != "-compare":  # which judges each of its samplers
        require_few_enough_draws(request.model, request.settings)
    out = request.out or flags.new_folder(request.model.name + suffix)
    settings = request.settings.model_dump(exclude_unset=True)
    return {"model": request.model, **request.sample, **settings, "out": out, "force": to.force}
