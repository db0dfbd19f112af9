"""SHA-256 of stored files, and of the records that list them."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from zoo.runs.archive import to_json

_OWN = "record_checksum"


def file_checksum(file: Path) -> str:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


def value_checksum(value: Any) -> str:
    """Of the values as JSON stores them, whatever the order of keys, the spacing and the line ends."""
    return hashlib.sha256(json.dumps(json.loads(to_json(value)), sort_keys=True).encode()).hexdigest()


def with_checksum(record: Mapping[str, Any]) -> dict[str, Any]:
    content = {key: value for key, value in record.items() if key != _OWN}
    return content | {_OWN: value_checksum(content)}


def is_intact(record: Mapping[str, Any]) -> bool:
    """Whether a record matches its own checksum. Format 1 has none."""
    return record.get("format", 1) == 1 or record.get(_OWN) == with_checksum(record)[_OWN]
