"""Running the command line."""

import json

from typer.testing import CliRunner

from support import ROOT
from zoo.cli import app

TOY = f"{ROOT / 'tests' / 'support' / 'toy.py'}:Toy"


def zoo_command(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def zoo_json(*arguments):
    return json.loads(zoo_command(*arguments, "--json").stdout)


def refusal(*arguments):
    """The one plain message of a command that is given bad input."""
    result = zoo_command(*arguments, code=2)
    assert result.stdout == ""
    assert "Traceback" not in result.stderr
    return result.stderr
