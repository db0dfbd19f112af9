"""The executors that the zoo starts itself: local processes, and a client of a Dask scheduler."""

import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

from zoo.base.errors import InputError
from zoo.base.parallel import collect_garbage_rarely

_ATTEMPTS = 2
_SECONDS_TO_SAVE = 10
_SECONDS_TO_CONNECT = 30


class LocalProcesses(Executor):
    """Spawned processes. Unlike `ProcessPoolExecutor`, it outlives a crash: that job alone gets a new process."""

    def __init__(self, workers: int) -> None:
        self._threads = ThreadPoolExecutor(workers)
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        self._workers = [_Worker() for _ in range(workers)]
        self._stopping = False
        for worker in self._workers:
            self._idle.put(worker)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        return self._threads.submit(self._run, function, *arguments, **keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """With `cancel_futures`, running fits are told to save a checkpoint and stop."""
        self._threads.shutdown(wait=not cancel_futures, cancel_futures=cancel_futures)
        self._stopping = True
        for worker in self._workers if cancel_futures else ():
            worker.interrupt()
        for worker in self._workers:
            worker.close()

    def _run(self, function: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
        worker = self._idle.get()
        try:
            for _ in range(_ATTEMPTS):
                try:
                    if not self._stopping:
                        return worker.started().submit(function, *arguments, **keywords).result()
                except BrokenProcessPool:
                    worker.close()
            raise RuntimeError(f"Its process died {_ATTEMPTS} times. It may have run out of memory.")
        finally:
            self._idle.put(worker)


class _Worker:
    """One process, started when it is first needed."""

    _starting = threading.Lock()

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._process: Any = None

    def started(self) -> ProcessPoolExecutor:
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve)
            with self._starting, _without_the_script():
                others = set(multiprocessing.active_children())
                self._pool.submit(int)
                self._process = next(iter(set(multiprocessing.active_children()) - others), None)
        return self._pool

    def interrupt(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def close(self) -> None:
        pool, process, self._pool, self._process = self._pool, self._process, None, None
        if pool is None:
            return
        deadline = threading.Timer(_SECONDS_TO_SAVE, process.kill if process else int)
        deadline.start()
        try:
            pool.shutdown(cancel_futures=True)
        finally:
            deadline.cancel()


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
def local_executor(workers: int) -> Iterator[Executor]:
    executor = LocalProcesses(workers)
    try:
        yield executor
    except BaseException:
        executor.shutdown(cancel_futures=True)
        raise
    executor.shutdown()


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
