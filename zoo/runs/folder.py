"""An output folder: one writer at a time, and results that appear whole.

Files are first written to a hidden folder. Renaming that folder commits them; they then move into place, the
record last. Whoever opens the folder next finishes an interrupted move.
"""

import errno
import json
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from zoo.errors import InputError, StorageError
from zoo.runs.archive import to_json

FORMAT = 1
RECORDS = (
    "run.json",
    "compare.json",
    "replication.json",
    "forecast.json",
    "scores.json",
    "evidence.json",
    "predictive.json",
)
RUN, COMPARISON, REPLICATION, FORECAST, SCORES, EVIDENCE, PREDICTIVE = RECORDS
CHECKPOINT = "checkpoint"

_STAGED, _COMMITTED, _LOCK = ".staged", ".committed", ".lock"
_OURS = (*RECORDS, "posterior.nc", "summary.csv", "report.html", "data.npz", "state.npz", "tables", "figures")


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """Hold the folder for writing, and remove it again if it was made for nothing."""
    made = not path.exists()
    lock = FileLock(path / _LOCK, timeout=0)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another process is writing to {path}. Wait for it, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. Choose another --out.") from None
    try:
        _move_into_place(path)
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EFBIG, getattr(errno, "EDQUOT", None)):
            raise
        advice = (
            f", then go on with: zoo resume {path}" if (path / CHECKPOINT).exists() else " and try again."
        )
        raise StorageError(
            f"No space is left for {path}. What was stored is intact. Free some space{advice}"
        ) from None
    finally:
        shutil.rmtree(path / _STAGED, ignore_errors=True)
        lock.release()
        if made and {entry.name for entry in path.iterdir()} <= {_LOCK}:
            shutil.rmtree(path, ignore_errors=True)


def require_unused(path: Path, force: bool) -> None:
    if force:
        return
    if (path / CHECKPOINT).exists():
        raise InputError(
            f"{path} holds an unfinished run. Go on with `zoo resume {path}`, or start again with --force."
        )
    for name in _OURS:
        if (path / name).exists():
            raise InputError(
                f"{path} already holds {name}. Choose another --out, or replace it with --force."
            )


def stage(path: Path) -> Path:
    """An empty folder in which to write what `commit` will publish."""
    shutil.rmtree(path / _STAGED, ignore_errors=True)
    (path / _STAGED).mkdir()
    return path / _STAGED


def commit(path: Path, name: str, record: Mapping[str, Any], keeping: tuple[str, ...] = ()) -> None:
    """Publish the staged files under a record. The earlier record's files go, apart from those in `keeping`."""
    staged = path / _STAGED
    files = sorted({*keeping, *(file.relative_to(staged).as_posix() for file in _files_in(staged))})
    (staged / name).write_text(to_json({"format": FORMAT, **record, "files": files}) + "\n", encoding="utf-8")
    for file in _files_in(staged):
        with file.open("ab") as handle:
            os.fsync(handle.fileno())
    staged.rename(path / _COMMITTED)
    _move_into_place(path)


def read_record(path: Path) -> dict[str, Any]:
    """A finished run's `run.json`."""
    if (path / _COMMITTED).exists() and not (path / RUN).exists():
        with claimed(path):
            pass
    if not (path / RUN).is_file():
        if (path / CHECKPOINT).exists():
            raise InputError(f"The run in {path} is not finished. Go on with: zoo resume {path}")
        inner = sorted(str(record.parent) for record in path.glob(f"*/{RUN}"))
        raise InputError(f"There is no run in {path}." + (f" Did you mean {inner[0]}?" if inner else ""))
    try:
        record = json.loads((path / RUN).read_text(encoding="utf-8-sig"))
        require_known_format(record["format"], path)
    except (json.JSONDecodeError, UnicodeError, KeyError, TypeError) as error:
        raise InputError(f"{path / RUN} is damaged: {error}.") from None
    return record


def require_known_format(number: int, path: Path) -> None:
    if number > FORMAT:
        raise InputError(
            f"The run in {path} has format {number}, and this macrozoo reads up to format {FORMAT}. Upgrade macrozoo."
        )


def _files_in(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.is_file()]


def _listed_files(record: Path) -> set[str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return set(json.loads(record.read_text(encoding="utf-8"))["files"])
    return set()


def _move_into_place(path: Path) -> None:
    committed = path / _COMMITTED
    for name in filter(lambda name: (committed / name).exists(), RECORDS):
        for earlier in RECORDS:
            outdated = _listed_files(path / earlier) - _listed_files(committed / name)
            for file in _files_in(path) if outdated else ():
                if file.relative_to(path).as_posix() in outdated:
                    file.unlink()
            (path / earlier).unlink(missing_ok=True)
        for file in sorted(_files_in(committed), key=lambda file: file.name == name):
            target = path / file.relative_to(committed)
            target.parent.mkdir(exist_ok=True)
            file.replace(target)
    shutil.rmtree(committed, ignore_errors=True)
