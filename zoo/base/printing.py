"""Laying a figure out and saving it, here or in a second process.

Matplotlib holds the interpreter's lock, and a process with JAX's threads must not fork. So the second process runs
this file as a script, which is why it imports little of the zoo's.
"""

import atexit
import copy
import io
import pickle
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from types import FunctionType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Formats = Mapping[str, Mapping[str, Any]]
"""For each suffix, the arguments of `savefig`."""

_LIGHT_PACKAGES = {"matplotlib", "numpy", "cycler", "dateutil", *sys.stdlib_module_names} - {"__main__"}
_MOST_WAITING = 2


def printed(figure: "Figure", formats: Formats) -> dict[str, bytes]:
    """The figure in each format. It is laid out once, which costs more than drawing it, and is spent."""
    from matplotlib.figure import Figure

    from zoo.base.scales import simplify_axes

    simplify_axes(figure)
    if (layout := figure.get_layout_engine()) is not None:
        layout.execute(figure)
        figure.set_layout_engine(None)
    found = {}
    for suffix, arguments in formats.items():
        content = io.BytesIO()
        Figure.savefig(figure, content, format=suffix, **arguments)
        found[suffix] = content.getvalue()
    return found


class _Packer(pickle.Pickler):
    """Refuses what the second process would have to import."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            if value.__name__ == "NotebookFigure":  # which differs only in how a notebook shows it
                return copy.copy, (value.__base__,)  # type: ignore[union-attr]
            if value.__module__.partition(".")[0] not in _LIGHT_PACKAGES:
                raise pickle.PicklingError(value.__module__)
        return NotImplemented


class Printer:
    """The second process. It loads matplotlib while the first is busy with its own imports."""

    running: "Printer | None" = None

    def __init__(self) -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self._process = subprocess.Popen([sys.executable, "-P", __file__], **pipes)  # type: ignore[call-overload]
        self._courier = ThreadPoolExecutor(1)
        self._jobs: list[Future] = []

    @classmethod
    def start(cls) -> None:
        with suppress(OSError):
            cls.running = cls()
            atexit.register(cls.running.close)

    def close(self) -> None:
        self._process.kill()
        self._courier.shutdown()
        with suppress(OSError), self._process:  # closes the pipes
            pass

    def offer(self, figure: "Figure", formats: Formats) -> "Future[dict[str, bytes] | None] | None":
        """None if it is busy, or cannot take this figure. The result is None if it has failed."""
        import matplotlib as mpl

        self._jobs = [job for job in self._jobs if not job.done()]
        if len(self._jobs) >= _MOST_WAITING:
            return None
        settings = {name: mpl.rcParams[name] for name in mpl.rcParams if name != "backend"}
        parcel = io.BytesIO()
        try:
            _Packer(parcel).dump((figure, formats, settings))
        except Exception:  # a figure may hold anything, such as a lambda that formats its ticks
            return None
        self._jobs.append(self._courier.submit(self._exchange, parcel.getvalue()))
        return self._jobs[-1]

    def _exchange(self, parcel: bytes) -> dict[str, bytes] | None:
        with suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
            pickle.dump(parcel, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        return None


def _serve() -> None:
    import warnings

    import matplotlib as mpl
    from matplotlib import figure  # noqa: F401
    from matplotlib.backends import backend_agg, backend_pdf, backend_svg  # noqa: F401

    while True:
        parcel, found = pickle.load(sys.stdin.buffer), None
        # The first process then does it again, and shows what went wrong.
        with suppress(Exception), warnings.catch_warnings(action="error", category=UserWarning):
            drawing, formats, settings = pickle.loads(parcel)
            with mpl.rc_context(settings):
                found = printed(drawing, formats)
        pickle.dump(found, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
