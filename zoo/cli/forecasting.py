"""The commands that forecast, and that score forecasts."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import zoo
from zoo.base.errors import InputError
from zoo.cli import flags
from zoo.cli.sampling import run_arguments
from zoo.cli.terminal import finish


def forecast(
    run: flags.Run,
    horizon: Annotated[
        int | None, Option("--horizon", help="Periods ahead. Default: 8, or 12 for monthly data.")
    ] = None,
    conditions: Annotated[
        list[str] | None,
        Option(
            "--conditions",
            "--given",
            metavar="FILE|NAME=V,V,...",
            help="Future paths to take as given; empty cells stay free. Repeatable.",
        ),
    ] = None,
    data: Annotated[
        list[str] | None, Option("--data", metavar="NEW", help="Newer data, to filter without a refit.")
    ] = None,
    end: Annotated[
        str | None, Option("--end", metavar="DATE", help="The last date of the new data to use.")
    ] = None,
    reading: Annotated[
        list[str] | None,
        Option("--set", metavar="data.KEY=VALUE", help="How to read the new data, or conditions.KEY=VALUE."),
    ] = None,
    reweight: Annotated[
        bool, Option("--reweight", help="Let the new data and the conditions reweight the stored draws.")
    ] = False,
    draws: Annotated[int, Option("--draws", help="The most posterior draws to use.")] = 1000,
    candidates: Annotated[
        int, Option("--candidates", help="Volatility paths that each draw picks from.")
    ] = 64,
    seed: flags.Seed = None,
    model: flags.ModelClass = None,
    out: flags.Out = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Forecast from a stored run: fan charts, conditional paths, and the revision that new data bring."""
    out = out or flags.new_folder(f"{run.resolve().name}-forecast")
    given, newer = _sources(conditions or [], data, flags.assignments(reading))
    result = zoo.forecast(
        run,
        horizon,
        conditions=given or None,
        data=newer,
        end=end,
        reweight=reweight,
        draws=draws,
        candidates=candidates,
        seed=seed or 0,
        out=out,
        force=force,
        model=model,
    )
    finish(result.page(brief=True), result.record(), out, as_json)


def score(
    model: flags.Model,
    data: flags.Data = None,
    first: Annotated[
        str | None,
        Option("--first", metavar="DATE", help="The first fit's last date. Default: 3/4 through the sample."),
    ] = None,
    every: Annotated[int, Option("--every", help="Periods between refits.")] = 4,
    horizon: Annotated[int, Option("--horizon", help="Periods ahead.")] = 1,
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
    """Out-of-sample log scores, from recursive refits."""
    given = dict(locals())
    design = {name: given.pop(name) for name in ("first", "every", "horizon")}
    arguments = run_arguments("-score", given)
    scores = zoo.log_scores(**arguments, **design)
    finish(scores.page(brief=True), scores.record(), arguments["out"], as_json)


def _sources(conditions: list[str], data: list[str] | None, reading: dict[str, Any]) -> tuple[list, Any]:
    """The conditions and the new data, each with its reading settings."""
    from zoo.runs.request import with_reading

    for key, settings in reading.items():
        if key not in ("data", "conditions") or not isinstance(settings, dict):
            raise InputError(
                f"A forecast cannot set {key!r}: the model stays as it was fitted. --set says how to read a "
                "file, as in data.decimal=, or conditions.day_first=true."
            )
    given, newer = [_condition(text) for text in conditions], flags.data_argument(data)
    if "conditions" in reading:
        if not any(isinstance(one, str) for one in given):
            raise InputError("--set conditions.KEY=VALUE says how to read a file. Name it with --conditions.")
        given = [{"file": one, **reading["conditions"]} if isinstance(one, str) else one for one in given]
    return given, with_reading(newer, reading["data"]) if "data" in reading else newer


def _condition(text: str) -> Any:
    """A file, or NAME=1,2,,3 for the periods after the series' last value."""
    written = None if Path(text).is_file() else re.fullmatch(r"([^=]+)=(.*)", text)
    if written is None:
        return text
    name, values = written[1].strip(), written[2].strip().strip("[]").split(",")
    try:
        return {name: [float(value) if value.strip() else None for value in values]}
    except ValueError:
        raise InputError(
            f"{text!r} is neither a file nor a path of numbers such as {name}=1.5,2,,2.5."
        ) from None
