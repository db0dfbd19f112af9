"""`zoo evidence`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import zoo
from zoo.cli import flags
from zoo.cli.terminal import finish


def evidence(
    runs: Annotated[list[Path], Argument(metavar="RUN...", help="Run folders of models of the same data.")],
    training: Annotated[
        int | None,
        Option("--training", help="First dates to take as given. Default: those that a diffuse start needs."),
    ] = None,
    draws: Annotated[
        int | None,
        Option("--draws", help="The most posterior draws to use. Default: 4000, more for a long path."),
    ] = None,
    prior_draws: Annotated[
        int, Option("--prior-draws", help="Draws that measure the prior's lost mass and the training sample.")
    ] = 10_000,
    stages: Annotated[
        int | None,
        Option("--stages", help="Annealing stages. Default: 1, 8 or 32, until the error is below 0.1."),
    ] = None,
    seed: flags.Seed = None,
    model: flags.ModelClass = None,
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Also write a report there.")] = None,
    force: flags.Force = False,
    as_json: flags.Json = False,
) -> None:
    """Log marginal likelihoods of stored runs, with their errors, Bayes factors and model probabilities."""
    settings = {"training": training, "draws": draws, "prior_draws": prior_draws, "stages": stages}
    ranking = zoo.rank_models(runs, model=model, out=out, force=force, seed=seed or 0, **settings)
    finish(ranking.page(brief=True), ranking.record(), out, as_json)
