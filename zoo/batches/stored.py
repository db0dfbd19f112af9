"""A batch in its folder: each fit's outcome, and tables that follow the fits."""

import json
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from zoo.base.errors import InputError, OutdatedWarning
from zoo.batches.job import Outcome, outcome_of
from zoo.batches.result import Batch, Entry
from zoo.runs import folder, store
from zoo.runs.archive import is_intact, value_checksum, with_checksum
from zoo.runs.destination import BATCH_RUNS
from zoo.runs.store import read_record, require_checksums

_OUTCOME = "outcome.json"


def store_outcome(outcome: Outcome, run: Path) -> None:
    """With a checksum of the run's record, by which it is known to be outdated."""
    run.mkdir(parents=True, exist_ok=True)
    tie = {"format": folder.FORMAT, "run": value_checksum(folder.our_record(run, folder.RUN))}
    (run / _OUTCOME).write_text(json.dumps(with_checksum(outcome | tie), indent=1), encoding="utf-8")


def finished_outcome(run: Path, write: bool) -> Outcome | None:
    """The outcome of a fit that is finished and undamaged. If it has to be renewed, `write` stores it again."""
    with suppress(InputError):
        if not folder.is_unfinished(run) and (stored := _read(run)):
            if (record := read_record(run))["format"] > 1:
                require_checksums(run, record)
                return _current(run, stored, write)
            return _renewed(run, stored, write)
    return None


def stored_truth(run: Path) -> dict[str, float]:
    """A simulated fit's true values by parameter, as far as they are stored."""
    estimates = (_read(run) or {}).get("estimates", {})
    return dict(zip(estimates.get("parameter", ()), estimates.get("truth", ()), strict=False))


def forget(run: Path) -> None:
    (run / _OUTCOME).unlink(missing_ok=True)
    folder.discard(run, folder.RUN)


def labels_of(row: Mapping[str, Any]) -> dict[str, Any]:
    """What varies, from a row of `batch.json`."""
    return {key: row[key] for key in list(row)[1 : list(row).index("status")]}


def refresh(out: Path, changed: str) -> None:
    """Write the tables again from the run folders, after one of them has changed."""
    try:
        with folder.claimed(out):
            record = folder.our_record(out, folder.BATCH) or {}
            if not is_intact(record):
                raise InputError(f"{out / folder.BATCH} is damaged.")
            entries = [
                Entry(row["fit"], labels_of(row), _row_outcome(out, row, row["fit"] == changed))
                for row in record["fits"]
            ]
            Batch(entries).write(out, continued_in(record))
    except InputError as error:
        text = f"The tables in {out} are outdated: repeat the batch's command. {error}"
        warnings.warn(text, OutdatedWarning, stacklevel=2)


def continued_in(record: Mapping[str, Any]) -> dict[str, Any] | None:
    """None, unless the batch began in format 1: then the fits that have been matched to today's jobs so far."""
    return record.get("continued", {} if record.get("format") == 1 else None)


def _row_outcome(out: Path, row: Mapping[str, Any], has_changed: bool) -> Outcome | None:
    run = out / BATCH_RUNS / row["fit"]
    if row["status"] == "failed" and not has_changed:
        return {"error": row["error"]}
    with suppress(InputError):
        return _current(run, _read(run), write=True)
    return None


def _read(run: Path) -> Outcome | None:
    with suppress(OSError, ValueError, TypeError, AttributeError):
        outcome = json.loads((run / _OUTCOME).read_bytes())
        if is_intact(outcome) and all(
            isinstance(outcome.get(key), dict) for key in ("fit", "results", "estimates")
        ):
            return outcome
    return None


def _current(run: Path, stored: Outcome | None, write: bool) -> Outcome:
    if stored and stored.get("run") == value_checksum(folder.our_record(run, folder.RUN)):
        return stored
    return _renewed(run, stored, write)


def _renewed(run: Path, stored: Outcome | None, write: bool) -> Outcome:
    fit = store.read(run)
    fit.folder_warnings.clear()  # they may pass before the run changes again
    with fit.tree:
        outcome = outcome_of(fit, None)
    if truth := stored_truth(run):
        outcome["estimates"]["truth"] = [truth.get(name) for name in outcome["estimates"]["parameter"]]
    if write and stored:  # without one, a simulation's truth is known only once the batch is repeated
        store_outcome(outcome, run)
    return outcome
