"""Where kept draws wait while a run goes on: in memory, or in files that only grow."""

import math
import os
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

Name = tuple[str, str]
"""An ArviZ group, and a variable in it."""

SLAB_BYTES = 2**23


class Draws(ABC):
    """Arrays of shape (chain, draw, ...), read a slab of draws at a time so that memory stays flat."""

    def __init__(self) -> None:
        self.count = 0
        self.layout: dict[Name, tuple[tuple[int, ...], np.dtype]] = {}
        """The shape (chain, ...) and type of one draw of each variable."""

    def append(self, arrays: Mapping[Name, np.ndarray]) -> None:
        for name, array in arrays.items():
            self.layout.setdefault(name, ((len(array), *array.shape[2:]), array.dtype))
            self._append(name, array)
        self.count += next(iter(arrays.values())).shape[1]

    def clear(self) -> None:
        self.count, self.layout = 0, {}

    def extend(self, other: "Draws") -> None:
        rows = max(1, SLAB_BYTES // sum(map(other._row_bytes, other.layout)))
        for first in range(0, other.count, rows):
            span = slice(first, min(first + rows, other.count))
            self.append({name: other.read(name, span) for name in other.layout})

    def names(self, group: str) -> list[str]:
        return [name for owner, name in self.layout if owner == group]

    def slabs(self, name: Name) -> Iterator[tuple[slice, np.ndarray]]:
        rows = max(1, SLAB_BYTES // max(1, self._row_bytes(name)))
        for first in range(0, self.count, rows):
            span = slice(first, min(first + rows, self.count))
            yield span, self.read(name, span)

    def cells(self, name: Name, chosen: np.ndarray) -> np.ndarray:
        """All draws of some elements of a variable, flattened, as (element, chain, draw)."""
        values = np.empty((len(chosen), self.layout[name][0][0], self.count))
        for span, slab in self.slabs(name):
            values[:, :, span] = np.moveaxis(slab.reshape(*slab.shape[:2], -1)[:, :, chosen], 2, 0)
        return values

    def _row_bytes(self, name: Name) -> int:
        shape, dtype = self.layout[name]
        return math.prod(shape) * dtype.itemsize

    @abstractmethod
    def _append(self, name: Name, array: np.ndarray) -> None: ...

    @abstractmethod
    def read(self, name: Name, span: slice) -> np.ndarray:
        """Some consecutive draws of one variable."""


class MemoryDraws(Draws):
    def __init__(self) -> None:
        super().__init__()
        self._parts: dict[Name, list[np.ndarray]] = {}

    def clear(self) -> None:
        super().clear()
        self._parts = {}

    def whole(self, name: Name) -> np.ndarray:
        if len(self._parts[name]) > 1:
            self._parts[name] = [np.concatenate(self._parts[name], axis=1)]
        return self._parts[name][0]

    def _append(self, name: Name, array: np.ndarray) -> None:
        self._parts.setdefault(name, []).append(array.copy())

    def read(self, name: Name, span: slice) -> np.ndarray:
        return self.whole(name)[:, span]


class FileDraws(Draws):
    """One raw file a variable, draw by draw. Bytes past `count` draws are leftovers, and get overwritten."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self._folder = folder
        self._checksums: dict[Name, int] = {}

    def clear(self) -> None:
        super().clear()
        self._checksums = {}

    def manifest(self) -> dict[str, Any]:
        """Force the draws onto the disk, and describe them."""
        for name in self.layout:
            with self._path(name).open("ab") as file:
                os.fsync(file.fileno())
        variables = [
            [*name, shape, dtype.str, self._checksums[name]] for name, (shape, dtype) in self.layout.items()
        ]
        return {"count": self.count, "variables": variables}

    @classmethod
    def reopen(cls, folder: Path, manifest: Mapping[str, Any]) -> "FileDraws":
        """The draws that `manifest` describes. A damaged file raises `ValueError` or `OSError`."""
        draws = cls(folder)
        draws.count = manifest["count"]
        for group, variable, shape, dtype, expected in manifest["variables"]:
            name, checksum = (group, variable), 0
            draws.layout[name] = tuple(shape), np.dtype(dtype)
            for _, slab in draws.slabs(name):
                checksum = zlib.crc32(slab.swapaxes(0, 1).tobytes(), checksum)
            if checksum != expected:
                raise ValueError(f"the draws of {variable!r} do not match their checksum")
            draws._checksums[name] = checksum
        return draws

    def _path(self, name: Name) -> Path:
        return self._folder / f"draws-{list(self.layout).index(name)}.bin"

    def _append(self, name: Name, array: np.ndarray) -> None:
        content = array.swapaxes(0, 1).tobytes()
        with self._path(name).open("r+b" if self.count else "wb") as file:
            file.seek(self.count * self._row_bytes(name))
            file.write(content)
        self._checksums[name] = zlib.crc32(content, self._checksums.get(name, 0))

    def read(self, name: Name, span: slice) -> np.ndarray:
        (shape, dtype), rows = self.layout[name], span.stop - span.start
        flat = np.fromfile(
            self._path(name), dtype, rows * math.prod(shape), offset=span.start * self._row_bytes(name)
        )
        return flat.reshape(rows, *shape).swapaxes(0, 1)
