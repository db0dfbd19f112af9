"""The options that the model adds to those of every declared model."""

from typing import Any, Literal

from pydantic import model_validator

from zoo.declare.dsge.model import EquationModel, with_parameters
from zoo.declare.scope import Formula
from zoo.models.dsge_sv import program


class DsgeSvOptions(EquationModel):
    variant: Literal["free", "tied"] = "free"
    """"free" is the model that the paper describes. "tied" puts rho_v in omega's place, as the authors' code
    does, and reproduces the published table."""
    parameters: dict[str, Formula] = program.as_written()["parameters"]
    """A number is fixed and a distribution estimated. Change one with --set phi=10, or
    --set "psi=Gamma(mean=1.5, sd=0.2)"; the rest stay the paper's."""

    @model_validator(mode="before")
    @classmethod
    def _bare_parameters(cls, values: Any) -> Any:
        return with_parameters(values, program.as_written()["parameters"], cls.model_fields)
