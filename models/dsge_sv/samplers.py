"""The samplers are those of every declared model, so a user's own equations get the same three."""

from zoo.declare.dsge.samplers import samplers

__all__ = ["samplers"]
