"""The executors that the zoo starts itself: local processes, and a client of a Dask scheduler."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from zoo.base.errors import InputError
from zoo.base.parallel import collect_garbage_rarely

_ATTEMPTS = 2
_SECONDS_TO_SAVE = 10
_SECONDS_TO_CONNECT = 30
_starting = threading.Lock()


class LocalProcesses(Executor):
    """Spawned processes. Unlike `ProcessPoolExecutor`, it outlives a crash: that job alone gets a new process."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._own = threading.local()  # each thread's pool of one process
        self._pools: list[ProcessPoolExecutor] = []
        self._processes: set[Any] = set()
        self._stopping = False

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        return self._threads.submit(self._run, partial(function, *arguments, **keywords))

    def __exit__(self, error: Any, *details: Any) -> None:
        """After an error or Ctrl-C, running fits are told to save a checkpoint and stop."""
        self._threads.shutdown(wait=error is None, cancel_futures=error is not None)
        with _starting:
            self._stopping = True
        for process in self._processes if error else ():
            process.terminate()
        deadline = threading.Timer(_SECONDS_TO_SAVE, lambda: [process.kill() for process in self._processes])
        deadline.start()
        for pool in self._pools:
            pool.shutdown(cancel_futures=True)
        deadline.cancel()

    def _run(self, job: Callable[[], Any]) -> Any:
        for _ in range(_ATTEMPTS):
            try:
                return self._pool().submit(job).result()
            except BrokenProcessPool:
                self._own.pool = None
        raise RuntimeError(f"Its process died {_ATTEMPTS} times. It may have run out of memory.")

    def _pool(self) -> ProcessPoolExecutor:
        with _starting:
            if self._stopping:
                raise CancelledError
            if getattr(self._own, "pool", None) is None:
                others = set(multiprocessing.active_children())
                self._own.pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve)
                with _without_the_script():
                    self._own.pool.submit(int)
                self._pools.append(self._own.pool)
                self._processes |= set(multiprocessing.active_children()) - others
        return self._own.pool


@contextmanager
def _without_the_script() -> Iterator[None]:
    """A spawned process would run the user's script again. Jobs bring their own code, so it need not."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script


def _serve() -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    collect_garbage_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on
    threading.Thread(target=end_with_parent, daemon=True).start()


@contextmanager
def dask_executor(scheduler: str) -> Iterator[Executor]:
    """`scheduler` is an address, or the JSON file that `dask scheduler --scheduler-file` wrote."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install it with: pip install "macrozoo[dask]"') from None
    is_file = scheduler.lower().endswith(".json")
    try:
        if is_file:
            _await_file(Path(scheduler))
        place: dict[str, Any] = {"scheduler_file" if is_file else "address": scheduler}
        client = Client(**place, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"The scheduler at {scheduler} has no workers yet. Waiting for some.", file=sys.stderr)
        yield client.get_executor(pure=False)


def _await_file(file: Path) -> None:
    """A job script starts the scheduler and the batch together."""
    deadline = time.monotonic() + _SECONDS_TO_CONNECT
    while not file.is_file():
        if time.monotonic() > deadline:
            raise OSError(f"no such file appeared in {_SECONDS_TO_CONNECT} seconds")
        time.sleep(0.1)
