"""The files of the program cache: written whole, read only if intact, and trimmed to a bounded size."""

import hashlib
import pickle
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

MOST_BYTES = 2**30
_CHECKSUM_BYTES = 32


def read(file: Path) -> Any:
    content = file.read_bytes()
    if content[:_CHECKSUM_BYTES] != _checksum(file, content[_CHECKSUM_BYTES:]):
        raise ValueError(f"{file} is damaged")
    with suppress(OSError):
        file.touch()
    return pickle.loads(content[_CHECKSUM_BYTES:])


def write(file: Path, value: Any) -> None:
    content = pickle.dumps(value)
    with tempfile.NamedTemporaryFile(dir=file.parent, delete=False) as draft:
        draft.write(_checksum(file, content) + content)
    Path(draft.name).replace(file)
    _trim(file.parent)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def _trim(folder: Path) -> None:
    """Remove the files that were used longest ago, down to `MOST_BYTES`."""
    files = []
    for file in folder.iterdir():
        with suppress(OSError):  # another process may be trimming too
            status = file.stat()
            files.append((status.st_mtime, status.st_size, file))
    total = 0
    for _, size, file in sorted(files, reverse=True):
        total += size
        if total > MOST_BYTES:
            file.unlink(missing_ok=True)
