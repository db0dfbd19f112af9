"""Writes format-1.zip. Run it with commit ce9d094 installed: python tests/stored/write_runs.py FOLDER

Each run is short, with default priors. NAME.npz beside it holds the draws with which that release goes on.
"""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import zoo
from zoo import examples
from zoo.models.functional_var.example import simulate_economy
from zoo.runs.request import build_request
from zoo.runs.running import run_to_the_end

SETTINGS = {"chains": 2, "warmup": 30, "thin": 1, "progress": False}
DRAWS, MORE = 8, 4
SAMPLES = {
    "cay": {},
    "predictive-regression": {},
    "level-sv": {},
    "disasters": {"end": "1960"},
    "functional-var": {
        "data": simulate_economy(periods=60, records=200),
        "options": {
            "instruments": ["rate_surprise", "stock_surprise"],
            "aggregates": ["rate", "output", "unemployment"],
            "densities": ["earnings"],
        },
    },
    "dsge-sv": {},
    "financial-cycle": {},
    "output-gap": {},
}
KILLED = """
import os, signal, sys, zoo
from zoo.runs.checkpoint import Checkpoint
save = Checkpoint.save
def save_and_die(self, state, draws):
    save(self, state, draws)
    if draws.count:
        os.kill(os.getpid(), signal.SIGKILL)
Checkpoint.save = save_and_die
zoo.fit("cay", end="1975Q4", chains=2, warmup=30, draws=200, thin=1, checkpoint_seconds=0, out=sys.argv[1])
"""


def keep_continuation(run, **longer):
    copy = shutil.copytree(run, run.with_name("copy"))
    posterior = zoo.resume(copy, progress=False, **longer).posterior
    np.savez_compressed(f"{run}.npz", **{name: values[:, -1] for name, values in posterior.items()})
    shutil.rmtree(copy)


def main(folder):
    warnings.simplefilter("ignore")
    folder.mkdir(parents=True)
    subprocess.run([sys.executable, "-c", KILLED, folder / "killed"], check=False)
    keep_continuation(folder / "killed")
    for name, sample in SAMPLES.items():
        model = name
        if name in examples.names():
            (model := folder / f"{name}.toml").write_text(examples.text(name), encoding="utf-8")
        request = build_request(model, draws=DRAWS, **sample, **SETTINGS)
        run_to_the_end(request.case(), request.settings, folder / name, report=False).tree.close()
        keep_continuation(folder / name, draws=DRAWS + MORE)
    shutil.make_archive(Path(__file__).with_name("format-1"), "zip", folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
