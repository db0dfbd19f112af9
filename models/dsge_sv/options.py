"""The options that the model adds to those of every declared model."""

from collections.abc import Mapping
from typing import Any, Literal

from pydantic import model_validator

from zoo.base.options import Options
from zoo.declare.declaration import with_parameters
from zoo.declare.dsge.model import EquationModel
from zoo.language.scope import Formula
from zoo.models.dsge_sv import program


class Priors(Options):
    preset: Literal["scaled", "paper"] = "scaled"
    """Both give the same priors: the equations fix the units of every parameter, and the measurement errors follow
    the data in the paper too."""


class DsgeSvOptions(EquationModel):
    variant: Literal["free", "tied"] = "free"
    """"free" is the model that the paper describes. "tied" puts rho_v in omega's place, as the authors' code
    does, and reproduces the published table."""
    parameters: dict[str, Formula] = program.as_written()["parameters"]
    """A number is fixed and a distribution estimated. Change one with --set phi=10, or
    --set "psi=Gamma(mean=1.5, sd=0.2)"; the rest stay the paper's."""
    priors: Priors = Priors()

    @model_validator(mode="before")
    @classmethod
    def _bare_parameters(cls, values: Any) -> Any:
        names, priors = program.as_written()["parameters"], values.get("priors")
        if not isinstance(priors, Mapping) or "preset" not in priors:
            return with_parameters(values, names, cls.model_fields)
        others = {name: prior for name, prior in priors.items() if name != "preset"}
        moved = with_parameters(values | {"priors": others}, names, cls.model_fields)
        return moved | {"priors": {"preset": priors["preset"]}}
