"""The warning of a stored result that is not the latest. Light enough for the command line to import at once."""


class OutdatedWarning(UserWarning):
    """A stored result does not show the latest fit, or the latest defaults."""
