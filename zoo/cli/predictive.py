"""The command for prior and posterior predictive checks."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.cli import flags
from zoo.cli.terminal import finish


def predictive(
    source: Annotated[str, Argument(metavar="RUN|MODEL", help="A run folder, or a model to fit first.")],
    prior: Annotated[bool, Option("--prior", help="Replicate from the prior, which needs no fit.")] = False,
    replicates: Annotated[int, Option("--replicates", help="Data sets to simulate.")] = 1000,
    data: flags.Data = None,
    start: flags.Start = None,
    end: flags.End = None,
    exclude: flags.Exclude = None,
    options: flags.Set = None,
    seed: flags.Seed = None,
    model: flags.ModelClass = None,
    out: flags.Out = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Compare the data with replicates from the posterior or the prior."""
    out = out or flags.new_folder(f"{Path(source.rpartition(':')[2]).resolve().stem}-predictive")
    result = zoo.predictive(
        source,
        flags.data_argument(data),
        prior=prior,
        replicates=replicates,
        seed=seed,
        out=out,
        force=force,
        model=model,
        options=flags.assignments(options),
        start=start,
        end=end,
        exclude=flags.names(exclude),
    )
    finish(result.page(brief=True), result.record(), out, as_json)
