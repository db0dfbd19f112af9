"""Running on several devices, which JAX simulates if it is told so before it starts."""

import copy
import os
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path

import jax

import zoo
from support import ROOT
from support.statespace import example
from zoo import examples
from zoo.base.parallel import collect_garbage_rarely, one_blas_thread
from zoo.runs.registry import model_class
from zoo.sampling.engine import Engine, on_device, run_pilot
from zoo.sampling.spread import Spread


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


def runs_on_one_and_on_all(name, chains=7):
    """By sampler: draws through warm-up and beyond from threads, and from the program that several GPUs would run."""
    # Optimising takes most of the time, and has nothing to do with devices.
    quickly = partial(jax.config.update, "jax_disable_most_optimizations")
    quickly(True)
    model, arrays = simulated_setup(example(name) if name in examples.names() else model_class(name)())
    spread, found = Spread.of(zoo.Settings(chains=chains, vectorise=True)), {}
    for label, sampler in model.samplers().items():
        quickly(False)
        piloted = on_device(arrays._replace(pilot=run_pilot(sampler, 0, arrays)))
        quickly(True)
        one = Engine(model, sampler, piloted)
        sharded = copy.copy(one)  # so that the start, which is never sharded, is compiled once
        sharded._spread = spread
        draws = [
            dict(engine.advance(engine.start(0, chains, 4, piloted), 0, piloted, 8, 1)[1].posterior)
            for engine in (one, sharded)
        ]
        chunk, shapes = sharded.chunk_function
        exported = jax.export.export(chunk, platforms=["cuda"])(*shapes)
        found[label] = *draws, (exported.platforms, exported.nr_devices)
    return found


def on_four_devices(name, folder):
    python("-m", "support.devices", name, folder / "runs.pickle", devices=4)
    return pickle.loads((folder / "runs.pickle").read_bytes())


if __name__ == "__main__":
    collect_garbage_rarely()
    with one_blas_thread():
        Path(sys.argv[2]).write_bytes(pickle.dumps(runs_on_one_and_on_all(sys.argv[1])))
