"""The zoo as a newcomer gets it: installed outside the checkout, from its committed state.

Pick parts with -k, as in `pytest -m long tests/core/test_installs.py -k "wheel and newest and cay"`. PYTHON_NEWEST
names the newest interpreter; otherwise it is looked for on PATH and in pyenv.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from support import ROOT, lacking
from support.manual import blocks
from zoo.registry import summaries

pytestmark = pytest.mark.long

_OURS = ("PYTHONPATH", "VIRTUAL_ENV", "CI", "ZOO_DATA", "ZOO_REFERENCE", "ZOO_CACHE")
# Python imports a module of this name at start-up. Any attempt to reach another machine then ends the process.
_OFFLINE = """
import os, sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.gethostbyname"):
        print("tried the network:", arguments, file=sys.stderr, flush=True)
        os._exit(3)

sys.addaudithook(refuse)
"""


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name not in _OURS}
    environment |= {name: str(value) for name, value in variables.items()}
    done = subprocess.run(list(map(str, command)), cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


@cache
def newest_python():
    if named := os.environ.get("PYTHON_NEWEST"):
        return named
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    on_path = filter(None, (shutil.which(f"python3.{minor}") for minor in range(11, 30)))
    minors = {sys.executable: sys.version_info.minor}
    for python in [*on_path, *map(str, pyenv.glob("versions/3.*/bin/python"))]:
        answer = subprocess.run([python, "--version"], capture_output=True, text=True).stdout
        if version := re.fullmatch(r"Python 3\.(\d+)\.\d+\s*", answer):
            minors[python] = int(version[1])
    return max(minors, key=minors.get)


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """With nothing beside it."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        lacking("this is not a git checkout")
    folder = tmp_path_factory.mktemp("clone") / "macrozoo"
    run("git", "clone", "--quiet", ROOT, folder, cwd=folder.parent)
    return folder


@pytest.fixture(scope="module", params=["wheel-this", "wheel-newest", "giturl-this", "giturl-newest"])
def installed(request, clone, tmp_path_factory):
    """A function that runs the installed `zoo`, offline, in a folder with the user's own `models.py`."""
    source, python = request.param.split("-")
    home = tmp_path_factory.mktemp(request.param)
    run(sys.executable if python == "this" else newest_python(), "-m", "venv", "venv", cwd=home)
    programs = home / "venv" / ("Scripts" if os.name == "nt" else "bin")
    if source == "wheel":
        run(programs / "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", home, clone, cwd=home)
    package = next(home.glob("*.whl")) if source == "wheel" else f"git+{clone.as_uri()}"
    run(programs / "pip", "install", "--quiet", package, cwd=home)

    work, guard = home / "work", home / "guard"
    work.mkdir(), guard.mkdir()
    (guard / "sitecustomize.py").write_text(_OFFLINE)
    for name in ("models", "kernels"):
        (work / f"{name}.py").write_text(f"raise SystemExit('the zoo imported the user\\'s {name}.py')\n")
    # The user's folder comes first on the path, as it does in a script or a notebook.
    path = os.pathsep.join(map(str, (work, guard)))
    yield lambda *words: run(programs / "zoo", *words, cwd=work, PYTHONPATH=path, ZOO_CACHE=home / "cache")
    shutil.rmtree(home / "venv")


def test_the_installed_zoo_lists_every_model(installed):
    assert set(summaries()) <= set(installed("list").split())


@pytest.mark.parametrize("name", summaries())
def test_a_model_converges_offline(installed, name):
    record = json.loads(installed("fit", name, "--json"))
    print(
        name, {key: record[key] for key in ("max_r_hat", "min_ess", "seconds")}, record["versions"]["python"]
    )
    assert record["converged"], record["warnings"]
    assert "report.html" in record["files"]


@pytest.mark.parametrize("purpose", ["zoo compare", "pytest"], ids=["readme-run", "readme-tests"])
def test_the_readmes_command_passes_in_a_fresh_clone(clone, purpose, tmp_path):
    (command,) = (
        block.text for block in blocks("README.md") if "venv" in block.text and purpose in block.text
    )
    shutil.rmtree(clone / ".venv", ignore_errors=True)
    printed = run("bash", "-c", command, cwd=clone, ZOO_CACHE=tmp_path)
    assert re.search(r"agree within Monte Carlo error|\d+ passed", printed)
