"""The files of the program cache: written whole, read only if intact, and trimmed to a bounded size."""

import hashlib
import pickle
import uuid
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
    draft = file.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        draft.touch(0o600)
        draft.write_bytes(_checksum(file, content) + content)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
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
