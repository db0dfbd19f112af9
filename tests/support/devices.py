"""Running on several devices, which JAX simulates if it is told so before it starts."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import jax

import zoo
from support import ROOT
from zoo.sampling.devices import Spread, computing_on
from zoo.sampling.engine import engine_for, on_device


def python(*arguments, devices=1, **variables):
    """The output of a new Python process that can import `support`."""
    flags = f"{os.environ.get('XLA_FLAGS', '')} --xla_force_host_platform_device_count={devices}"
    path = os.pathsep.join([str(ROOT / "tests"), *filter(None, [os.environ.get("PYTHONPATH")])])
    environment = (
        os.environ | {"PYTHONPATH": path} | ({"XLA_FLAGS": flags} if devices > 1 else {}) | variables
    )
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def simulated_setup(model):
    """The small model of its joint-distribution test, with data from its own program."""
    setup = model.check_setup()
    arrays = on_device(setup.arrays)
    draw = jax.jit(lambda design: zoo.program.simulate(jax.random.key(0), setup.model.program, design))
    sites, _ = draw(arrays.design)
    return setup.model, arrays._replace(observed={site: sites[site] for site in arrays.observed})


def short_run(model, sampler, arrays, chains=7):
    """How many devices ran the chains, and their draws through warm-up and beyond."""
    settings, arrays = zoo.Settings(chains=chains), on_device(arrays)
    with computing_on(settings):
        spread = Spread.of(settings)
        engine = engine_for(model, sampler, arrays, spread=spread)
        draws = engine.advance(engine.start(0, chains, 4, arrays), 0, arrays, 8, 1)[1].posterior
    return len(spread.devices) if spread else 1, dict(draws)


def short_runs_on(devices, jobs, folder):
    file = folder / "jobs.pickle"
    file.write_bytes(pickle.dumps(jax.device_get(jobs)))
    python("-m", "support.devices", file, devices=devices)
    return pickle.loads(file.read_bytes())


if __name__ == "__main__":
    file = Path(sys.argv[1])
    file.write_bytes(pickle.dumps([short_run(*job) for job in pickle.loads(file.read_bytes())]))
