"""An output folder: one writer at a time, results that appear whole, and no harm to files that are not ours.

Files are first written to a hidden folder. Renaming that folder commits them; they then move into place, the
record last. Whoever opens the folder next finishes an interrupted move. Only the files that the earlier record
of the same name lists are replaced or removed.
"""

import errno
import itertools
import json
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from zoo.base.errors import InputError, StorageError, listed
from zoo.runs.archive import DAMAGE, file_checksum, read_archive, to_json, with_checksum

FORMAT = 2
RECORDS = (
    "run.json",
    "compare.json",
    "replication.json",
    "forecast.json",
    "scores.json",
    "evidence.json",
    "predictive.json",
    "batch.json",
)
RUN, COMPARISON, REPLICATION, FORECAST, SCORES, EVIDENCE, PREDICTIVE, BATCH = RECORDS
POSTERIOR, SUMMARY, DATA, STATE = RUN_FILES = "posterior.nc", "summary.csv", "data.npz", "state.npz"
REPORT = "report.html"
CHECKPOINT, REQUEST = "checkpoint", "request.npz"

_STAGED, _COMMITTED, _LOCK = ".staged", ".committed", ".lock"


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
        advice = f", then go on with: zoo resume {path}" if is_unfinished(path) else " and try again."
        raise StorageError(
            f"No space is left for {path}. What was stored is intact. Free some space{advice}"
        ) from None
    finally:
        shutil.rmtree(path / _STAGED, ignore_errors=True)
        lock.release()
        if made:
            remove_if_empty(path)


def remove_if_empty(path: Path) -> None:
    if path.is_dir() and {entry.name for entry in path.iterdir()} <= {_LOCK}:
        shutil.rmtree(path, ignore_errors=True)


def settle(path: Path) -> None:
    """Finish a move that was cut short, before the folder is read."""
    if any((path / _COMMITTED / name).exists() for name in RECORDS):
        with claimed(path):
            pass


def is_unfinished(path: Path) -> bool:
    return (path / CHECKPOINT / REQUEST).is_file()


def our_record(path: Path, name: str) -> dict[str, Any] | None:
    """The record `name`, unless there is none or it is somebody else's file of that name."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads((path / name).read_text(encoding="utf-8-sig"))
        if name == BATCH and record["format"] == 1:  # it lists no files
            is_study = "replicate" in record["fits"][0]
            record["files"] = ["fits.csv", "results.csv", *["coverage.csv"] * is_study]
        if isinstance(record["format"], int) and isinstance(record["files"], list):
            return record
    return None


def our_files(path: Path, name: str) -> set[str]:
    """The record `name` and the files that it lists."""
    if record := our_record(path, name):
        files = [Path(str(file)) for file in record["files"]]
        return {name, *(file.as_posix() for file in files if not file.anchor and ".." not in file.parts)}
    return set()


def require_no_foreign(path: Path, name: str, files: Iterable[str]) -> None:
    """Refuse if writing the record `name` and `files` would replace something that we did not write."""
    ours = our_files(path, name)
    if not ours and name == RUN and _is_a_run_without_record(path):
        return
    foreign = set()
    for file in {name, *files}:
        target = path / file
        if target.is_dir() or (file not in ours and os.path.lexists(target)):
            foreign.add(file)
        elif os.path.lexists(target.parent) and not target.parent.is_dir():
            foreign.add(Path(file).parent.as_posix())
    if foreign:
        then = (
            f", then go on with: zoo resume {path}" if is_unfinished(path) else ", or choose another --out."
        )
        raise InputError(
            f"{path} holds {listed(sorted(foreign))}, which no record there says that the zoo wrote, so even "
            f"--force leaves it alone. Move it away{then}"
        )


def stage(path: Path) -> Path:
    """An empty folder in which to write what `commit` will publish."""
    shutil.rmtree(path / _STAGED, ignore_errors=True)
    (path / _STAGED).mkdir()
    return path / _STAGED


def commit(path: Path, name: str, record: Mapping[str, Any], keeping: Iterable[str] = ()) -> dict[str, Any]:
    """Publish the staged files under a record, and return it. The earlier record's files go, but for `keeping`."""
    staged = path / _STAGED
    written = {file.relative_to(staged).as_posix(): file_checksum(file) for file in _files_in(staged)}
    require_no_foreign(path, name, written)
    earlier = (our_record(path, name) or {}).get("checksums", {})
    kept = {file: earlier.get(file) or file_checksum(path / file) for file in keeping}
    checksums = dict(sorted((kept | written).items()))
    listing = {"format": FORMAT, "files": list(checksums), "checksums": checksums}
    record = with_checksum({"format": FORMAT, **record} | listing)
    (staged / name).write_text(to_json(record) + "\n", encoding="utf-8")
    for file in _files_in(staged):
        with file.open("ab") as handle:
            os.fsync(handle.fileno())
    _keep_edits(path, name, but=kept.keys() - written.keys())
    staged.rename(path / _COMMITTED)
    _move_into_place(path)
    return record


def discard(path: Path, name: str) -> None:
    """Remove the record `name` and the files that it lists."""
    _keep_edits(path, name)
    _remove_listed(path, name)


def _keep_edits(path: Path, name: str, but: Iterable[str] = ()) -> None:
    """Copy aside each table, figure or page that is about to go and is no longer as we wrote it."""
    checksums = (our_record(path, name) or {}).get("checksums", {})
    for listed_name in our_files(path, name) & set(checksums) - {*but, POSTERIOR, DATA, STATE}:
        if (file := path / listed_name).is_file() and file_checksum(file) != checksums[listed_name]:
            copies = (file.with_stem(f"{file.stem}.edited-{number}") for number in itertools.count(1))
            shutil.copy2(file, next(copy for copy in copies if not os.path.lexists(copy)))


def _remove_listed(path: Path, name: str, keeping: Iterable[str] = ()) -> None:
    for file in sorted(our_files(path, name) - set(keeping), key=lambda file: file == name):
        target = path / file
        if target.is_file():
            target.unlink()
            if target.parent != path:
                with suppress(OSError):
                    target.parent.rmdir()


def require_known_format(number: int, path: Path) -> None:
    if number > FORMAT:
        raise InputError(
            f"The run in {path} has format {number}, and this macrozoo reads up to format {FORMAT}. Upgrade macrozoo."
        )


def _is_a_run_without_record(path: Path) -> bool:
    """A run whose record is damaged must still be replaceable. Its state says whose it is."""
    with suppress(*DAMAGE, TypeError):
        return (
            all((path / file).is_file() for file in RUN_FILES) and "judge_at" in read_archive(path / STATE)[0]
        )
    return False


def _files_in(folder: Path) -> list[Path]:
    return [file for file in folder.rglob("*") if file.is_file()]


def _move_into_place(path: Path) -> None:
    committed = path / _COMMITTED
    for name in filter(lambda name: (committed / name).exists(), RECORDS):
        _remove_listed(path, name, keeping=our_files(committed, name) - {name})
        for file in sorted(_files_in(committed), key=lambda file: file == committed / name):
            target = path / file.relative_to(committed)
            target.parent.mkdir(exist_ok=True)
            file.replace(target)
    shutil.rmtree(committed, ignore_errors=True)
