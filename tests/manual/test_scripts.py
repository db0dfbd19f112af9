"""The manual's blocks that need processes of their own: cluster scripts and benchmarks."""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT
from support.manual import PAGES, blocks, commands, saved_file

pytestmark = pytest.mark.long

SCRIPTS = [
    (page, block.file) for page in PAGES for block in blocks(page) if block.language == "sh" and block.file
]
BENCHMARKS = [
    words[1:]
    for page in PAGES
    for block in blocks(page)
    if block.language == "sh"
    for words in commands(block.text)
    if words[:3] == ["python", "-m", "benchmarks"]
]

_PROGRAMS = Path(sys.executable).parent
STAND_INS = {
    "srun": 'exec "$@"',
    # The real Dask, kept on loopback and on free ports.
    "dask": f"""
        [ "$1" = scheduler ] && port="--port 0"
        exec {shlex.quote(str(_PROGRAMS / "dask"))} "$@" $port --host 127.0.0.1 --dashboard-address 127.0.0.1:0
    """,
}


@pytest.mark.skipif(sys.platform == "win32", reason="the scripts are for bash")
@pytest.mark.parametrize(("page", "name"), SCRIPTS)
def test_a_cluster_script_runs_the_study(page, name, tmp_path):
    programs = tmp_path / ".venv" / "bin"
    programs.mkdir(parents=True)
    (programs / "activate").touch()
    for program, text in STAND_INS.items():
        (programs / program).write_text(f"#!/bin/sh\n{text}\n")
        (programs / program).chmod(0o755)
    (tmp_path / name).write_text(saved_file(page, name))
    (tmp_path / "study.toml").write_text(saved_file(page, "study.toml").replace("count = 200", "count = 1"))
    path = os.pathsep.join(map(str, [programs, _PROGRAMS, os.environ["PATH"]]))
    job = os.environ | {"PATH": path, "SLURM_JOB_ID": "1"}
    with subprocess.Popen(["bash", name], cwd=tmp_path, env=job, start_new_session=True) as script:
        try:
            assert script.wait(600) == 0
        finally:  # as SLURM does when a job ends
            with suppress(ProcessLookupError):
                os.killpg(script.pid, signal.SIGKILL)
    assert list(pd.read_csv(tmp_path / "runs" / "study" / "fits.csv")["status"]) == ["done", "done"]


@pytest.mark.parametrize("arguments", BENCHMARKS, ids=lambda words: "+".join(words[2:]))
def test_a_benchmark_prints_a_table_for_each_part(arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=ROOT, capture_output=True, text=True)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert all(f"\n{part}: " in done.stdout for part in arguments[2:])
