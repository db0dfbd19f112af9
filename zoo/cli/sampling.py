"""The commands that sample."""

from typing import Annotated, Any

from typer import Option

import zoo
from zoo.cli import flags
from zoo.cli.terminal import finish


def fit(
    model: flags.Model,
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    exclude: flags.Exclude = None,
    options: flags.Set = None,
    sampler: flags.Sampler = None,
    chains: flags.Chains = None,
    warmup: flags.Warmup = None,
    draws: flags.Draws = None,
    max_draws: flags.MaxDraws = None,
    thin: flags.Thin = None,
    seed: flags.Seed = None,
    budget: flags.Budget = None,
    device: flags.Device = None,
    filter: flags.Filter = None,
    out: flags.Out = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Sample a model's posterior, and write a run folder with a report."""
    arguments = run_arguments("", locals())
    from zoo.report.fit_page import overview

    result = zoo.fit(**arguments)
    finish(overview(result), result.record, arguments["out"], as_json)


def compare(
    model: flags.Model,
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    exclude: flags.Exclude = None,
    options: flags.Set = None,
    samplers: flags.Samplers = None,
    chains: flags.Chains = None,
    warmup: flags.Warmup = None,
    draws: flags.Draws = None,
    max_draws: flags.MaxDraws = None,
    thin: flags.Thin = None,
    seed: flags.Seed = None,
    budget: flags.Budget = None,
    device: flags.Device = None,
    filter: flags.Filter = None,
    out: flags.Out = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Run the samplers side by side: agreement, R-hat and ESS per second."""
    arguments = run_arguments("-compare", locals())
    from zoo.report.compare_page import overview

    comparison = zoo.compare(**arguments)
    finish(overview(comparison), comparison.record(), arguments["out"], as_json)


def replicate(
    model: flags.Model,
    data: Annotated[list[str] | None, Option("--data", hidden=True)] = None,
    options: flags.Set = None,
    sampler: flags.Sampler = None,
    chains: flags.Chains = None,
    warmup: flags.Warmup = None,
    draws: flags.Draws = None,
    max_draws: flags.MaxDraws = None,
    thin: flags.Thin = None,
    seed: flags.Seed = None,
    budget: flags.Budget = None,
    device: flags.Device = None,
    filter: flags.Filter = None,
    out: flags.Out = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """The paper's results on the paper's data, published values beside ours."""
    arguments = run_arguments("-replicate", locals())
    from zoo.report.replication_page import replication_page

    replication = zoo.replicate(**arguments)
    finish(replication_page(arguments["model"], replication), replication.record(), arguments["out"], as_json)


def run_arguments(suffix: str, given: dict[str, Any]) -> dict[str, Any]:
    """A command's flags as the arguments of its function, with the model resolved and a folder chosen."""
    from zoo.contract.settings import Settings

    # The model, and then the runner, take seconds to import. What can be refused without them is refused first.
    if not given["model"].lower().endswith(".toml"):
        Settings(**{key: given[key] for key in Settings.model_fields if given.get(key) is not None})
    from zoo.runs.request import build_request
    from zoo.sampling.plan import require_few_enough_draws

    readers: dict[str, Any] = {"data": flags.data_argument, "exclude": flags.names, "samplers": flags.names}
    values = {name: readers.get(name, lambda value: value)(value) for name, value in given.items()}
    del values["as_json"]
    own: dict[str, Any] = {name: values.pop(name) for name in ("force", "samplers") if name in values}
    request = build_request(values.pop("model"), flags.assignments(values.pop("options")), **values)
    if "samplers" not in own:
        require_few_enough_draws(request.model, request.settings)
    out = request.out or flags.new_folder(request.model.name + suffix)
    return {
        "model": request.model,
        **request.sample,
        **request.settings.model_dump(exclude_unset=True),
        "out": out,
        **own,
    }
