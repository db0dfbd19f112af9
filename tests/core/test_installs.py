"""The zoo as a newcomer gets it: installed outside the checkout, from its committed state.

Each Python gets one environment, in which the wheel and the git URL must install the very same files. The models
then run from the wheel on this Python, and from the git URL on the newest. Pick parts with -k: `wheel`, `giturl`,
`readme`, or a model's name. PYTHON_NEWEST names the newest interpreter, else it is sought on PATH and in pyenv.
"""

import csv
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
from zoo.runs.registry import summaries

pytestmark = pytest.mark.long

_OURS = ("PYTHONPATH", "VIRTUAL_ENV", "CI", "ZOO_DATA", "ZOO_REFERENCE", "ZOO_CACHE", "XLA_FLAGS")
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


def _cloned(folder):
    """A clone with nothing beside it."""
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        lacking("this is not a git checkout")
    run("git", "clone", "--quiet", ROOT, "macrozoo", cwd=folder)
    return folder / "macrozoo"


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packages")
    clone = _cloned(folder)
    run(sys.executable, "-m", "venv", "venv", cwd=folder)
    run(_programs(folder) / "pip", "wheel", "--quiet", "--no-deps", clone, cwd=folder)
    return {"wheel": next(folder.glob("*.whl")), "giturl": f"git+{clone.as_uri()}"}


def _programs(home):
    return home / "venv" / ("Scripts" if os.name == "nt" else "bin")


def _our_files(home):
    """The content of every file that the installed distribution lists, but for its record of itself."""
    (record,) = (home / "venv").glob("[Ll]ib/**/site-packages/macrozoo-*.dist-info/RECORD")
    site = record.parents[1]
    with record.open(encoding="utf-8", newline="") as lines:
        names = [name for name, *_ in csv.reader(lines)]
    assert {name.partition("/")[0] for name in names} == {"zoo", record.parent.name, ".."}
    own = ("RECORD", "direct_url.json")
    return {name: (site / name).read_bytes() for name in names if not name.endswith(own)}


@pytest.fixture(scope="module", params=["wheel", "giturl"])
def installed(request, packages, tmp_path_factory):
    """A function that runs the installed `zoo`, offline, in a folder with the user's own `models.py`."""
    home = tmp_path_factory.mktemp(request.param)
    run(sys.executable if request.param == "wheel" else newest_python(), "-m", "venv", "venv", cwd=home)
    programs, (other,) = _programs(home), set(packages) - {request.param}
    install = (programs / "pip", "install", "--quiet", "--no-compile")
    run(*install, packages[other], cwd=home)
    files = _our_files(home)
    run(*install, "--force-reinstall", "--no-deps", packages[request.param], cwd=home)
    assert _our_files(home) == files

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
def test_a_model_converges_offline(installed, name, tmp_path):
    record = json.loads(installed("fit", name, "--out", tmp_path, "--json"))
    print(
        name, {key: record[key] for key in ("max_r_hat", "min_ess", "seconds")}, record["versions"]["python"]
    )
    assert record["converged"], record["warnings"]
    assert (tmp_path / "report.html").is_file()


def test_the_readmes_two_commands_pass_in_a_fresh_clone(tmp_path):
    """One after the other, as a newcomer types them."""
    clone = _cloned(tmp_path)
    first, second = (block.text for block in blocks("README.md") if "-m venv" in block.text)
    printed = run("bash", "-c", first, cwd=clone, ZOO_CACHE=tmp_path / "cache")
    assert "agree within Monte Carlo error" in printed
    assert (clone / re.search(r"Report: (.*)", printed)[1]).is_file()
    summary = run("bash", "-c", second, cwd=clone).splitlines()[-1]
    print(summary)
    assert re.search(r"\d+ passed", summary)
