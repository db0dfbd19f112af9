"""Arrays and a JSON header in one NumPy archive, without pickle; strict JSON; and checksums of both."""

import hashlib
import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

DAMAGE = (
    OSError,
    ValueError,
    KeyError,
    EOFError,
    NotImplementedError,
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
)
"""What reading a damaged file can raise."""

_CHECKSUM = "record_checksum"


def write_archive(path: Path, header: Any, arrays: Mapping[str, np.ndarray]) -> None:
    """Replace `path` whole or not at all."""
    partial = path.with_suffix(".partial")
    members: dict[str, Any] = {"header": np.frombuffer(to_json(header).encode(), np.uint8), **arrays}
    try:
        with partial.open("wb") as file:
            np.savez(file, allow_pickle=False, **members)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_archive(path: Path) -> tuple[Any, dict[str, np.ndarray]]:
    with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("header").tobytes()), arrays


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_plain(value), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def file_checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def value_checksum(value: Any) -> str:
    """Of the values as JSON stores them, whatever the order of keys, the spacing and the line ends."""
    return hashlib.sha256(json.dumps(json.loads(to_json(value)), sort_keys=True).encode()).hexdigest()


def with_checksum(record: Mapping[str, Any]) -> dict[str, Any]:
    content = {key: value for key, value in record.items() if key != _CHECKSUM}
    return content | {_CHECKSUM: value_checksum(content)}


def is_intact(record: Mapping[str, Any]) -> bool:
    """Whether a record matches its own checksum. Format 1 has none."""
    return record.get("format", 1) == 1 or record.get(_CHECKSUM) == with_checksum(record)[_CHECKSUM]
