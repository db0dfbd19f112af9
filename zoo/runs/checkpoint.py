"""An unfinished run on disk: what was asked for, the draws so far, and the last two states of the chains."""

import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from zoo.contract import Tables
from zoo.errors import InputError, Interrupted
from zoo.runs.archive import DAMAGE, read_archive, write_archive
from zoo.runs.folder import CHECKPOINT, FORMAT, require_known_format, stage
from zoo.runs.stored_state import StoredState
from zoo.runs.stored_tables import read_tables, write_tables
from zoo.sampling.draws import Draws, FileDraws
from zoo.sampling.runner import RunState

_REQUEST, _STATE, _EARLIER_STATE = "request.npz", "state.npz", "earlier-state.npz"


class Checkpoint:
    def __init__(self, run: Path, name: str = CHECKPOINT) -> None:
        self.run, self.path = run, run / name

    def begin(
        self, request: Mapping[str, Any], tables: Tables, earlier: tuple[StoredState, Draws] | None = None
    ) -> None:
        """Replace any checkpoint, in one step, by one for a new run or for the extension of an `earlier` one."""
        draft = Checkpoint(self.run, stage(self.run).name)
        write_tables(draft.path / _REQUEST, tables, {"format": FORMAT, **request})
        if earlier:
            draws = FileDraws(draft.path)
            draws.extend(earlier[1])
            draft.save(earlier[0], draws)
        self.remove()
        draft.path.rename(self.path)

    def request(self) -> tuple[Tables, dict[str, Any]]:
        try:
            tables, request = read_tables(self.path / _REQUEST)
        except DAMAGE as error:
            raise InputError(
                f"{self.path / _REQUEST} is damaged ({error}). Repeat the `zoo fit` command with --force: "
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
        if self.path.exists():
            # Renamed first, so that a kill cannot leave half a checkpoint.
            removed = self.run / ".removed"
            shutil.rmtree(removed, ignore_errors=True)
            shutil.rmtree(self.path.rename(removed), ignore_errors=True)

    @contextmanager
    def kept_up(self, state: RunState, draws: FileDraws, seconds: float) -> Iterator[Callable[[], None]]:
        """Gives a function to call between chunks. It saves when due, and saves and stops after Ctrl-C or SIGTERM."""
        saved = time.monotonic()

        def after_chunk() -> None:
            nonlocal saved
            stopping = stop.is_set()
            if stopping or time.monotonic() - saved >= seconds:
                self.save(StoredState.of(state), draws)
                saved = time.monotonic()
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
