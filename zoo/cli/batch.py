"""The command that runs many fits."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from zoo.base.backends import use_only_the_cpu
from zoo.base.errors import InputError
from zoo.cli import flags
from zoo.cli.terminal import finish

_MOST_ROWS_SHOWN = 40


def batch(
    model: flags.Model,
    *,
    grid: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="Values of an option, or of a key such as sampler. Repeatable."),
    ] = None,
    windows: Annotated[
        str | None, Option(metavar="FIRST[..LAST]", help="Recursive samples, by the dates at which they end.")
    ] = None,
    window_step: Annotated[int | None, Option(help="Periods between ends. Default: 1.")] = None,
    window_length: Annotated[int | None, Option(help="Periods in a rolling sample.")] = None,
    simulations: Annotated[int | None, Option(help="Simulated data sets to fit.")] = None,
    fix: Annotated[
        list[str] | None, Option(metavar="SITE=VALUE", help="A true value in the simulations. Repeatable.")
    ] = None,
    workers: Annotated[int | None, Option(min=1, help="Local processes. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or its JSON file.")
    ] = None,
    inputs: flags.Inputs,
    sampler: flags.Sampler = None,
    run: flags.Chains,
    out: Annotated[Path | None, Option(metavar="DIR", help="Default: runs/MODEL-batch.")] = None,
    force: Annotated[bool, Option("--force", help="Run finished fits again.")] = False,
    no_reports: Annotated[
        bool, Option("--no-reports", help="Leave the fits' reports to `zoo report`.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Check and list the fits, and run none.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Many fits: a grid, recursive windows or a simulation study. Exits with 1 if one fails."""
    if workers and scheduler:
        raise InputError("Choose one of --workers and --scheduler.")
    axes = dict(map(flags.grid_axis, grid or ()))
    if len(axes) < len(grid or ()):
        raise InputError("--grid names a key twice. Give all of its values at once, as in lags=2,4.")
    use_only_the_cpu()  # this process only waits for the workers
    from zoo.batches.running import FailedFitWarning, batch

    first, _, last = (windows or "").partition("..")
    with warnings.catch_warnings(action="ignore", category=FailedFitWarning):
        result = batch(
            model,
            grid=axes or None,
            windows=_given(first=first or None, last=last or None, step=window_step, length=window_length),
            simulations=_given(count=simulations, fix=flags.assignments(fix) or None),
            scheduler=scheduler or None,
            workers=workers,
            out=out or _usual_folder(model),
            force=force,
            reports=not no_reports,
            dry_run=dry_run,
            sampler=sampler,
            **inputs.arguments(),
            **run._asdict(),
        )
    finish(_page(model, result, dry_run), result.record() | {"out": result.out}, None, as_json)
    if result.counts["failed"]:
        raise Exit(1)


def _given(**table: Any) -> dict[str, Any] | None:
    return {key: value for key, value in table.items() if value is not None} or None


def _usual_folder(model: str) -> Path | None:
    """Unless a run file names one. It is the same every time, so that repeating the command goes on."""
    from zoo.files.toml import read_toml

    if model.lower().endswith(".toml") and "out" in read_toml(model):
        return None
    return Path("runs", re.sub(r"[^\w-]+", "-", Path(model).name.removesuffix(".toml")) + "-batch")


def _page(model: str, result: Any, dry_run: bool) -> Any:
    from zoo.contract.content import Page, Table

    counts, fits = result.counts, result.fits.reset_index(drop=True).rename(index=lambda row: row + 1)
    tables = {"Fits": fits.drop(columns=["warnings", "error"]).dropna(axis=1, how="all").rename_axis("fit")}
    if result.coverage is not None and len(result.coverage):
        tables["Posterior means and 90% intervals against the truth"] = result.coverage
    parts = [
        Table("", title + " (the first rows)" * (len(frame) > _MOST_ROWS_SHOWN), frame[:_MOST_ROWS_SHOWN])
        for title, frame in tables.items()
    ]
    verdict = f"{counts['done']:,} of {len(fits):,} fits are done."
    for name, words in {
        "skipped": "had been finished before",
        "waiting": "would run",
        "unconverged": "did NOT CONVERGE",
        "failed": "FAILED",
    }.items():
        verdict += f" {counts[name]:,} {words}." * bool(counts[name])
    errors = [f"Fit {row} failed: {error}" for row, error in fits["error"].dropna().items()]
    return Page(
        f"{model}: a batch of {len(fits):,}",
        verdict + ("" if dry_run else f"\nResults: {result.out / 'results.csv'}"),
        not (counts["failed"] or counts["unconverged"]),
        warnings=errors[:_MOST_ROWS_SHOWN],
        parts=parts,
    )
