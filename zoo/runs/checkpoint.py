"""An unfinished run on disk: what was asked for, the draws so far, and the last two states of the chains."""

import itertools
import os
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from zoo.base.draws import Draws, FileDraws
from zoo.base.errors import InputError, Interrupted
from zoo.contract import Tables
from zoo.runs.archive import DAMAGE, read_archive, value_checksum, write_archive
from zoo.runs.folder import CHECKPOINT, FORMAT, REQUEST, is_unfinished, require_known_format, stage
from zoo.runs.stored_state import StoredState
from zoo.runs.stored_tables import read_tables, write_tables
from zoo.sampling.runner import RunState

_STATE, _EARLIER_STATE = "state.npz", "earlier-state.npz"
# The request's name while the files beside it come or go: they are ours, but no checkpoint.
_VOID = "request.void"


class Checkpoint:
    """Its request is the sign that it exists. The folder may also hold files of the user's, which stay."""

    def __init__(self, run: Path, name: str = CHECKPOINT) -> None:
        self.run, self.path = run, run / name

    def begin(
        self, request: Mapping[str, Any], tables: Tables, earlier: tuple[StoredState, Draws] | None = None
    ) -> None:
        """Replace any checkpoint by one for a new run, or for the extension of an `earlier` one."""
        self.require_room()
        draft = Checkpoint(self.run, stage(self.run).name)
        write_tables(draft.path / REQUEST, tables, {**request, "format": FORMAT})
        if earlier:
            draws = FileDraws(draft.path)
            draws.extend(earlier[1])
            draft.save(earlier[0], draws)
        self.remove()
        self.path.mkdir(exist_ok=True)
        shutil.move(draft.path / REQUEST, self.path / _VOID)
        for file in sorted(draft.path.iterdir(), key=lambda file: (len(file.name), file.name)):
            shutil.move(file, self.path / file.name)
        (self.path / _VOID).replace(self.path / REQUEST)

    def require_room(self) -> None:
        """Refuse if a checkpoint would replace a file that is not ours."""
        if is_unfinished(self.run) or (self.path / _VOID).exists():
            return
        is_file = os.path.lexists(self.path) and not self.path.is_dir()
        for file in [self.path] if is_file else [*self._states(), *self.path.glob("draws-*.bin")]:
            raise InputError(
                f"{file} is not part of a checkpoint of the zoo's, so even --force leaves it alone. "
                "Move it away, or choose another --out."
            )

    def header(self) -> dict[str, Any]:
        """The request, or nothing if there is none to read."""
        with suppress(*DAMAGE):
            return read_archive(self.path / REQUEST)[0]
        return {}

    def holds(self, request: Mapping[str, Any]) -> bool:
        """Whether it was begun for this request, wherever and with whatever versions."""
        asked, begun = sorted(set(request) - {"data", "versions", "device"}), self.header()
        ours, stored = [request[key] for key in asked], [begun.get(key) for key in asked]
        return value_checksum(ours) == value_checksum(stored)

    def keep(self, done: Mapping[str, Any], arrays: Mapping[str, np.ndarray] | None = None) -> None:
        """For work that goes on in whole steps, and not from a chain's state: the results of those that are done."""
        write_archive(self.path / _STATE, done, arrays or {})

    def kept(self) -> dict[str, Any]:
        with suppress(*DAMAGE):
            return read_archive(self.path / _STATE)[0]
        return {}

    def kept_arrays(self) -> dict[str, np.ndarray]:
        with suppress(*DAMAGE):
            return read_archive(self.path / _STATE)[1]
        return {}

    def request(self) -> tuple[Tables, dict[str, Any]]:
        try:
            tables, request = read_tables(self.path / REQUEST)
        except DAMAGE as error:
            raise InputError(
                f"{self.path / REQUEST} is damaged ({error}). Repeat the command that began it with --force: "
                "the same seed gives the same draws."
            ) from None
        require_known_format(request.pop("format"), self.run)
        return tables, request

    def save(self, state: StoredState, draws: FileDraws) -> None:
        header = state.header | {"draws": draws.manifest()}
        if (self.path / _STATE).exists():
            (self.path / _STATE).replace(self.path / _EARLIER_STATE)
        write_archive(self.path / _STATE, header, state.arrays)

    def latest(self) -> tuple[StoredState | None, FileDraws, list[str]]:
        """The last sound state and its draws, with a note on any that was damaged."""
        faults: list[str] = []
        for file in (self.path / _STATE, self.path / _EARLIER_STATE):
            try:
                if file.exists():
                    header, arrays = read_archive(file)
                    draws = FileDraws.reopen(self.path, header.pop("draws"))
                    return (
                        StoredState(header, arrays),
                        draws,
                        _damage_note(faults, "the checkpoint before it"),
                    )
            except DAMAGE as error:
                faults.append(f"{file.name}: {error}")
        return None, FileDraws(self.path), _damage_note(faults, "its beginning")

    def remove(self) -> None:
        if is_unfinished(self.run):
            (self.path / REQUEST).replace(self.path / _VOID)  # first, so that a kill cannot leave half of one
        if (self.path / _VOID).exists():
            numbered = (self.path / f"draws-{number}.bin" for number in itertools.count())
            draws = list(itertools.takewhile(Path.exists, numbered))
            for file in [*self._states(), *reversed(draws), self.path / _VOID]:
                file.unlink()
            with suppress(OSError):
                self.path.rmdir()

    def _states(self) -> list[Path]:
        state = self.path / _STATE
        return list(filter(Path.exists, (state, state.with_suffix(".partial"), self.path / _EARLIER_STATE)))

    @contextmanager
    def autosaving(self, state: RunState, draws: FileDraws, seconds: float) -> Iterator[Callable[[], None]]:
        """Gives a function to call between chunks. It saves when due, and saves and stops after Ctrl-C or SIGTERM."""
        saved, count = time.monotonic(), draws.count

        def after_chunk() -> None:
            nonlocal saved, count
            stopping = stop.is_set()
            # Draws that were given up are about to be overwritten, and the saved state must not count on them.
            if stopping or time.monotonic() - saved >= seconds or draws.count < count:
                self.save(StoredState.of(state), draws)
                saved, count = time.monotonic(), draws.count
            if stopping:
                raise Interrupted(
                    f"Stopped and saved after sweep {state.iteration:,}. Go on with: zoo resume {self.run}"
                )

        with _stop_requests() as stop:
            self.save(StoredState.of(state), draws)
            yield after_chunk
            seconds = 0
            after_chunk()


def _damage_note(faults: list[str], origin: str) -> list[str]:
    if not faults:
        return []
    return [
        f"The last checkpoint was damaged ({faults[0]}). The run went on from {origin}, which gives the same draws."
    ]


@contextmanager
def _stop_requests() -> Iterator[threading.Event]:
    stop = threading.Event()

    def request_stop(number: int, frame: object) -> None:
        if stop.is_set():  # the second time, do not wait for the chunk
            raise KeyboardInterrupt
        stop.set()

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    earlier = {number: signal.signal(number, request_stop) for number in numbers}
    try:
        yield stop
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)
