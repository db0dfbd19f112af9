"""The commands about a model itself."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import zoo
from zoo.base.errors import InputError
from zoo.cli import flags
from zoo.cli.terminal import finish
from zoo.runs import registry


def list_models(as_json: flags.Json = False) -> None:
    """The installed models."""
    summaries = registry.summaries()
    width = max(map(len, summaries), default=0)
    lines = (f"{name:{width}}  {summary}" for name, summary in summaries.items())
    print(json.dumps(summaries, indent=2) if as_json else "\n".join(lines))


def describe(model: flags.Model, options: flags.Set = None, as_json: flags.Json = False) -> None:
    """A model's equations, options, priors, columns and samplers."""
    from zoo.cli.description import as_text, description
    from zoo.runs.archive import to_json
    from zoo.runs.request import build_request

    facts = description(build_request(model, flags.assignments(options)).model)
    print(to_json(facts) if as_json else as_text(facts))


def init(
    model: Annotated[
        str,
        Argument(metavar="MODEL", help="A name from `zoo list`, an example, a model file or file.py:Name."),
    ],
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    options: flags.Set = None,
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help="Default: MODEL.toml. With -, standard output.")
    ] = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Write a commented TOML file with a model's options and priors, to edit and run."""
    from zoo.cli.starter import starter

    stem = (
        model.rpartition(":")[2] if ".py:" in model else Path(model).stem + "-run" * model.endswith(".toml")
    )
    file = (out or Path(f"{stem}.toml")).expanduser()
    if str(file) != "-" and file.suffix.lower() != ".toml":
        raise InputError(f"A run file's name ends in .toml, and {file} does not.")
    if file.resolve() == Path(model).resolve():
        raise InputError(f"{file} is the model itself. Choose another --out.")
    text = starter(
        model, file.parent, flags.data_argument(data), flags.assignments(options), start=start, end=end
    )
    if str(file) == "-":
        print(text, end="")
        return
    if file.exists() and not force:
        raise InputError(f"{file} exists. Choose another --out, or replace it with --force.")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    print(json.dumps({"out": str(file)}) if as_json else f"Wrote {file}. Run it with: zoo fit {file}")


def simulate(
    model: flags.Model,
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    options: flags.Set = None,
    fix: Annotated[
        list[str] | None,
        Option(
            "--fix",
            metavar="SITE=VALUE",
            help="Fix a parameter; the others are drawn from their priors. Repeatable.",
        ),
    ] = None,
    seed: flags.Seed = None,
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help="A CSV file. Default: standard output.")
    ] = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Data from the model's program, on the dates and regressors of --data."""
    from zoo.report.tables import write_csv
    from zoo.runs.archive import to_json

    given = {"fix": flags.assignments(fix), "options": flags.assignments(options), "seed": seed}
    simulation = zoo.simulate(model, flags.data_argument(data), start=start, end=end, **given)  # type: ignore[arg-type]
    files = {}
    if out is not None:
        out = out if out.suffix else out / "data.csv"
        files = {
            name: out.with_stem(f"{out.stem}-{name}") if i else out
            for i, name in enumerate(simulation.tables)
        }
    elif len(simulation.tables) > 1:
        raise InputError(f"This model has {len(simulation.tables)} tables. Name a file for them with --out.")
    for file in files.values():
        if file.exists() and not force:
            raise InputError(f"{file} exists. Choose another --out, or replace it with --force.")
    for name, file in files.items():
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            write_csv(simulation.tables[name], file)
        except OSError as error:
            raise InputError(f"Cannot write {file}: {error.strerror}.") from None
    if as_json:
        table = simulation.data.reset_index().to_dict("list")
        print(
            to_json(
                {
                    "about": simulation.about,
                    "truth": simulation.truth,
                    **({"files": files} if files else {"data": table}),
                }
            )
        )
        return
    if not files:
        write_csv(simulation.data, sys.stdout)
    truth = [
        f"  {name} = {value.round(6).tolist() if value.dtype != bool else value.tolist()}"
        for name, value in simulation.truth.items()
        if value.size <= 12
    ]
    print(simulation.about, *truth, *(f"Wrote {file}" for file in files.values()), sep="\n", file=sys.stderr)


def check(
    model: flags.Model,
    data: flags.Data = None,
    options: flags.Set = None,
    samplers: flags.Samplers = None,
    sampler: Annotated[str | None, Option("--sampler", help="Only this sampler.")] = None,
    replicates: Annotated[
        int | None, Option("--replicates", help="Simulated data sets. Default: the model's.")
    ] = None,
    seed: flags.Seed = None,
    as_json: flags.Json = False,
) -> None:
    """Test each sampler against the model's program. Exits with 1 if one fails."""
    from zoo.report.check_page import check_page

    chosen = flags.names(samplers or sampler)
    result = zoo.check(
        model,
        flags.data_argument(data),
        samplers=chosen,
        replicates=replicates,
        seed=seed or 0,
        options=flags.assignments(options),
    )
    finish(check_page(model, result), result.record(), None, as_json)
    if not result.passed:
        raise Exit(1)
