"""The earlier home of `cached_jit`."""

from zoo.sampling.programs import cached_jit

__all__ = ["cached_jit"]
