"""The settings of a forecast."""

from pydantic import Field

from zoo.base.options import Options

MOST_HORIZON = 400


class Request(Options):
    horizon: int | None = Field(ge=1, le=MOST_HORIZON)
    draws: int = Field(ge=1, le=10**6)
    candidates: int = Field(ge=1, le=10**4)
    seed: int = Field(ge=0, lt=2**63)
    reweight: bool
