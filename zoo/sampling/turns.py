"""Chains share the cores in short turns, so that no core idles while a slow chain finishes."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress


def take_turns(work: Callable[[int, int], None], chains: int, turns: int, cores: int) -> None:
    """`work(chain, turn)` for every pair, each chain's in order. A free core takes the chain furthest behind."""
    waiting: queue.PriorityQueue[tuple[int, int]] = queue.PriorityQueue()
    stopped = threading.Event()
    for chain in range(chains):
        waiting.put((0, chain))

    def serve() -> None:
        with suppress(queue.Empty):  # the other cores hold what is left
            while not stopped.is_set():
                turn, chain = waiting.get_nowait()
                work(chain, turn)
                if turn + 1 < turns:
                    waiting.put((turn + 1, chain))

    with ThreadPoolExecutor(cores) as pool:
        try:
            for server in [pool.submit(serve) for _ in range(min(cores, chains))]:
                server.result()
        finally:
            stopped.set()


def shares(total: int, parts: int) -> list[int]:
    """`total` in nearly equal parts, none of them empty."""
    parts = min(parts, total)
    return [total // parts + (part < total % parts) for part in range(parts)]
