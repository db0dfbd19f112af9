"""The command that runs many fits."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from zoo.base.errors import InputError
from zoo.cli import flags
from zoo.cli.terminal import finish

_MOST_ROWS_SHOWN = 40


def batch(
    model: flags.Model,
    grid: Annotated[
        list[str] | None,
        Option(
            "--grid", metavar="KEY=A,B", help="Values of an option, or of a key such as sampler. Repeatable."
        ),
    ] = None,
    windows: Annotated[
        str | None,
        Option(
            "--windows", metavar="FIRST[..LAST]", help="Recursive samples, by the dates at which they end."
        ),
    ] = None,
    window_step: Annotated[
        int | None, Option("--window-step", help="Periods between ends. Default: 1.")
    ] = None,
    window_length: Annotated[
        int | None, Option("--window-length", help="Periods in a rolling sample.")
    ] = None,
    simulations: Annotated[int | None, Option("--simulations", help="Simulated data sets to fit.")] = None,
    fix: Annotated[
        list[str] | None,
        Option("--fix", metavar="SITE=VALUE", help="A true value in the simulations. Repeatable."),
    ] = None,
    workers: Annotated[
        int | None, Option("--workers", min=1, help="Local processes. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, or its JSON file.")
    ] = None,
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
    out: Annotated[Path | None, Option("--out", metavar="DIR", help="Default: runs/MODEL-batch.")] = None,
    force: Annotated[bool, Option("--force", help="Run finished fits again.")] = False,
    no_reports: Annotated[
        bool, Option("--no-reports", help="Leave the fits' reports to `zoo report`.")
    ] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Check and list the fits, and run none.")] = False,
    as_json: flags.Json = False,
) -> None:
    """Many fits: a grid, recursive windows or a simulation study. Exits with 1 if one fails."""
    flagged = dict(locals())
    if workers and scheduler:
        raise InputError("Choose one of --workers and --scheduler.")
    first, _, last = (windows or "").partition("..")
    tables: dict[str, dict[str, Any]] = {
        "grid": dict(map(flags.grid_axis, grid or ())),
        "windows": {
            "first": first or None,
            "last": last or None,
            "step": window_step,
            "length": window_length,
        },
        "simulations": {"count": simulations, "fix": flags.assignments(fix) or None},
    }
    if len(tables["grid"]) < len(grid or ()):
        raise InputError("--grid names a key twice. Give all of its values at once, as in lags=2,4.")
    from zoo.batches.planning import Description
    from zoo.batches.running import FailedFitWarning, run_batch
    from zoo.runs.request import RUN_KEYS

    given = {key: flagged[key] for key in RUN_KEYS if key in flagged}
    given |= {"data": flags.data_argument(data), "exclude": flags.names(exclude)}
    varied = {name: kept for name, table in tables.items() if (kept := _without_blanks(table))}
    description = Description.of(model, flags.assignments(options), given, varied)
    # The same folder every time, so that repeating the command goes on where it stopped.
    fallback = Path("runs", re.sub(r"[^\w-]+", "-", Path(model).name.removesuffix(".toml")) + "-batch")
    with warnings.catch_warnings(action="ignore", category=FailedFitWarning):
        result = run_batch(
            description,
            scheduler or workers,
            force=force,
            reports=not no_reports,
            dry_run=dry_run,
            fallback=fallback,
        )
    finish(_page(model, result, dry_run), result.record() | {"out": result.out}, None, as_json)
    if result.counts["failed"]:
        raise Exit(1)


def _without_blanks(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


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
