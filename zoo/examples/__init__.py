"""Model files to copy and change. Each runs offline, on real data that statsmodels ships."""

from importlib.resources import files

from zoo.base.errors import unknown


def names() -> list[str]:
    found = (file.name for file in files(__name__).iterdir())
    return sorted(name.removesuffix(".toml") for name in found if name.endswith(".toml"))


def text(name: str) -> str:
    """The example's file. Its first line is a comment that says what it is."""
    if name not in names():
        raise unknown("example", name, names())
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
