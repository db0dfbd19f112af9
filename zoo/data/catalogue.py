"""The files behind `--data paper`: downloaded once, and checked by hash at every use."""

import hashlib
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from pathlib import Path

from zoo.base.cache import cache_home, folder_from
from zoo.base.errors import InputError, unknown

TIMEOUT_SECONDS = 30.0


@dataclass(frozen=True)
class Entry:
    """One file of the catalogue."""

    name: str
    model: str
    publisher: str
    terms: str
    sha256: str
    url: str


@cache
def entries() -> Mapping[str, Entry]:
    """The catalogue, by file name."""
    listing = tomllib.loads(files("zoo.data").joinpath("catalogue.toml").read_text(encoding="utf-8"))
    return {name: Entry(name, **fields) for name, fields in listing.items()}


def cache_folder() -> Path:
    """Where downloads are kept: `ZOO_CACHE`, or the user's cache folder."""
    return folder_from("ZOO_CACHE") or cache_home() / "data"


def find(name: str) -> Path | None:
    """A sound copy of the file in `ZOO_DATA` or in the cache, if there is one. It never downloads."""
    entry = _entry(name)
    own_folder = folder_from("ZOO_DATA")
    if own_folder and (own := own_folder / name).is_file():
        if _sha256(own) != entry.sha256:
            raise InputError(
                f"{own} (in ZOO_DATA) is not the catalogue's {name}: its SHA-256 differs, as it does once a "
                f"file has been revised or saved again. Replace it with {entry.url}"
            )
        return own
    cached = cache_folder() / name
    return cached if cached.is_file() and _sha256(cached) == entry.sha256 else None


def fetch(name: str) -> Path:
    """The path of a catalogue file, downloaded if neither `ZOO_DATA` nor the cache holds it."""
    return find(name) or _download(_entry(name))


def _entry(name: str) -> Entry:
    if name not in entries():
        raise unknown("file", name, entries(), "the catalogue")
    return entries()[name]


def _sha256(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None


def _download(entry: Entry) -> Path:
    import pooch

    folder = cache_folder()
    try:
        (folder / entry.name).unlink(missing_ok=True)  # Only a damaged copy can be there.
        downloader = pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)
        return Path(pooch.retrieve(entry.url, entry.sha256, entry.name, folder, downloader=downloader))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Could not download {entry.name}: {_cause(error, folder)}.\n"
            f"Its address is {entry.url}\n"
            "Try again, or save the file under that name in a folder and set ZOO_DATA to the folder. "
            "`--data example` needs no download."
        ) from None


def _cause(error: Exception, folder: Path) -> str:
    from requests import exceptions

    if isinstance(error, exceptions.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    # A stall in mid-transfer arrives as a plain ConnectionError.
    if isinstance(error, exceptions.Timeout) or "timed out" in str(error):
        return f"the server was silent for {TIMEOUT_SECONDS:g} seconds"
    if isinstance(error, exceptions.ChunkedEncodingError):
        return "the transfer was cut short"
    if isinstance(error, exceptions.SSLError):
        return "the server's certificate was not accepted (behind a proxy, set REQUESTS_CA_BUNDLE)"
    if isinstance(error, exceptions.RequestException):
        return "the server could not be reached (behind a proxy, set HTTPS_PROXY)"
    if isinstance(error, OSError):
        return f"{folder} cannot be written ({error.strerror}); ZOO_CACHE names another folder"
    return "what arrived has the wrong SHA-256 hash, and was thrown away"
