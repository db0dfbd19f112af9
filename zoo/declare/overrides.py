"""How --set NAME=VALUE and [priors] reach the parameters of a declared model."""

from collections.abc import Mapping
from typing import Any

from pydantic import model_validator

from zoo.base.errors import unknown
from zoo.base.options import Options
from zoo.declare.correlations import with_correlation_priors


def with_parameters(values: Any, names: Mapping[str, Any], fields: Mapping[str, Any]) -> Any:
    """The options with each bare NAME=VALUE that names a parameter, and any [priors], moved to `parameters`."""
    if not isinstance(values.get("parameters", {}), Mapping) or not isinstance(
        values.get("priors", {}), Mapping
    ):
        return values
    moved = {key: value for key, value in values.items() if key in names and key not in fields}
    for name in values.get("priors", {}).keys() - names:
        raise unknown("parameter", name, names, "[priors]")
    for key in values.keys() - {*names, *fields, "priors"}:
        raise unknown("key or parameter", key, [*fields, *names])
    changes = {**values.get("priors", {}), **moved}
    rest = {key: value for key, value in values.items() if key not in moved and key != "priors"}
    return rest | {"parameters": {**values.get("parameters", {}), **changes}} if changes else rest


class BareParameters(Options):
    """For a kind of file whose parameters are those of its own [parameters] and [correlations]."""

    @model_validator(mode="before")
    @classmethod
    def _bare_parameters(cls, values: Any) -> Any:
        tables = (values.get(key, {}) for key in ("parameters", "correlations"))
        names = with_correlation_priors(*(table if isinstance(table, Mapping) else {} for table in tables))
        return with_parameters(values, names, cls.model_fields)
