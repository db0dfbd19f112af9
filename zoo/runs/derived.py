"""Forecasts, evidence and predictive checks that were made from a run, and their marking once it changes.

Making one never writes to the run's folder, so the cache remembers where each was put.
"""

import html
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from zoo.base.cache import cache_home
from zoo.base.errors import InputError, OutdatedWarning, StorageError
from zoo.runs import folder
from zoo.runs.archive import is_intact, value_checksum

_NOTICE = "OUTDATED.txt"
_OUTCOME = ("model", "sampler", "seed", "data_hash", "chains", "warmup", "draws", "min_ess", "max_r_hat")


def source_of(run: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """What a result keeps of the run behind it. `id` changes with the draws, and not with a new report."""
    outcome = value_checksum([record.get(key) for key in _OUTCOME])
    return {"run": str(run.resolve()), "draws": record.get("draws"), "id": outcome[:16]}


def remember(path: Path, name: str, sources: Iterable[Mapping[str, Any]]) -> None:
    """Note that the result `name` in `path` was made from these runs."""
    place = str(path.resolve() / name)
    for run in (Path(source["run"]) for source in sources):
        with suppress(OSError):
            _index(run).mkdir(parents=True, exist_ok=True)
            (_index(run) / value_checksum(place)).write_text(place, encoding="utf-8")
        _mark_if_changed(Path(place), run)


def mark_derived(run: Path) -> None:
    """Mark whatever was made from earlier draws of the run in this folder."""
    for entry in list(_index(run).glob("*")):
        with suppress(OSError, ValueError):
            place = Path(entry.read_text(encoding="utf-8"))
            _mark_if_changed(place, run)
            if not place.exists():
                entry.unlink()


def mark_outdated(path: Path, name: str, run: Path) -> None:
    """Say so in a result's record, at the top of its report and in a file beside its tables. Its numbers stay."""
    text = f"OUTDATED: the run in {run} has changed since this result was made from it. Make it again."
    with suppress(InputError, StorageError, OSError, ValueError), folder.claimed(path):
        if record := folder.our_record(path, name):
            staged = folder.stage(path)
            (staged / _NOTICE).write_text(text + "\n", encoding="utf-8")
            kept = {file for file in folder.our_files(path, name) - {name} if (path / file).is_file()}
            if folder.REPORT in kept:
                banner = f'</h1>\n<p class="box unsound">{html.escape(text)}</p>'.encode()
                page = (path / folder.REPORT).read_bytes()
                (staged / folder.REPORT).write_bytes(page.replace(b"</h1>", banner, 1))
            marks = {"outdated": True, "warnings": [text, *record.get("warnings", ())]}
            folder.commit(path, name, record | marks, kept)
    warnings.warn(
        f"{path} was made from earlier draws of {run}, and is outdated. Make it again with --force.",
        OutdatedWarning,
        stacklevel=2,
    )


def _mark_if_changed(place: Path, run: Path) -> None:
    result, stored = folder.our_record(place.parent, place.name), folder.our_record(run, folder.RUN)
    if result and stored and is_intact(result) and not result.get("outdated"):
        now = source_of(run, stored)
        if any(one["run"] == now["run"] and one["id"] != now["id"] for one in result.get("sources", ())):
            mark_outdated(place.parent, place.name, run)


def _index(run: Path) -> Path:
    return cache_home() / "derived" / value_checksum(str(run.resolve()))[:32]
