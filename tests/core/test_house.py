"""The floor plan."""

from importlib.resources import files

import pytest

from zoo.runs.registry import model_class, summaries

ROOMS = {"options", "program", "samplers", "analysis", "figures", "data", "paper", "model"}
BUNDLED = [name for name in summaries() if files("zoo.models").joinpath(name.replace("-", "_")).is_dir()]


@pytest.mark.parametrize("name", BUNDLED)
def test_every_model_folder_has_the_same_rooms(name):
    package = f"zoo.models.{name.replace('-', '_')}"
    assert {file.name.removesuffix(".py") for file in files(package).iterdir()} >= ROOMS
    model = model_class(name)
    assert model.__module__ == f"{package}.model"
    assert not set(vars(model).get("__annotations__", {})) & set(model.model_fields), (
        "options go in options.py"
    )
