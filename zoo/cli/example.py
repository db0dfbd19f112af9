"""`zoo example`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from zoo import examples
from zoo.errors import InputError


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Without one, they are listed.")] = None,
    out: Annotated[Path | None, Option("--out", metavar="FILE", help="Default: NAME.toml.")] = None,
    force: Annotated[bool, Option("--force", help="Replace the file if it exists.")] = False,
) -> None:
    """Copy an example state-space file, which runs as it is."""
    if name is None:
        for known in examples.names():
            print(f"{known:<18}{examples.text(known).splitlines()[0].removeprefix('# ')}")
        return
    name = name.removesuffix(".toml")
    text, path = examples.text(name), (out or Path(f"{name}.toml")).expanduser()
    if path.suffix.lower() != ".toml":
        raise InputError(f"A model file's name ends in .toml, and {path} does not.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists() and not force:
            raise InputError(f"{path} exists. Choose another --out, or replace it with --force.")
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None
    print(f"Wrote {path}. Run it with: zoo fit {path}")
