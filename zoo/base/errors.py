"""The errors that users can mend, and help in wording them."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The command line prints the message alone and exits with code 2."""


class StorageError(RuntimeError):
    """The disk is full. What was stored before is intact."""


class Interrupted(KeyboardInterrupt):
    """A run was told to stop, and has saved a checkpoint."""


class ConvergenceWarning(UserWarning):
    """A run ended without converging, so its numbers should not be used."""


class OutdatedWarning(UserWarning):
    """A stored result does not show the latest fit, or the latest defaults."""


def listed(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    """A count with its noun: 1 line, 2 lines."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(kind: str, name: str, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest match."""
    choices = [str(choice) for choice in known]
    by_lower = {choice.lower(): choice for choice in choices}
    near = get_close_matches(name.lower(), by_lower, n=1)
    place = f" in {where}" if where else ""
    guess = f" Did you mean {by_lower[near[0]]!r}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}{place}.{guess} Choose from: {listed(choices, 30) or 'none'}.")
