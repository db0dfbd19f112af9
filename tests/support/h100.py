"""XLA's real CUDA compiler, on a machine without a card. It needs the `cuda` extra.

`python -m support.h100 MODEL SAMPLER` starts a fit on the CPU, traced as for a GPU. It compiles each program of that
fit for an H100 too, and prints a line of JSON about it.
"""

import json
import os
import re
import sys
from contextlib import suppress
from functools import cache
from typing import NamedTuple
from unittest import mock

import jax
from jax.experimental import topologies
from jax.extend.core import jaxpr_as_fun
from jax.sharding import SingleDeviceSharding

import zoo
from zoo.base.parallel import collect_garbage_rarely

CHAINS = 256
_H100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152 shared_memory_per_core: 233472
  threads_per_core_limit: 2048 core_count: 132 fpus_per_core: 128 block_dim_limit_x: 2147483647
  block_dim_limit_y: 65535 block_dim_limit_z: 65535 memory_bandwidth: 3352320000000 l2_cache_size: 52428800
  clock_rate_ghz: 1.98 device_memory_size: 84929347584 shared_memory_per_block_optin: 232448
  cuda_compute_capability { major: 9 } registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA" dnn_version_info { major: 9 minor: 7 } runtime_version { major: 12 minor: 9 }
device_description_str: "NVIDIA H100 80GB HBM3"
"""
_COMPUTATION = re.compile(r"^(ENTRY )?%([\w.-]+) [^\n]*\{\n(.*?)^\}", re.MULTILINE | re.DOTALL)
_OPERATION = re.compile(r" (fusion|custom-call|sort|while|conditional|call)\(")
_CALLED = re.compile(r"(?:body|condition|to_apply|_computation|branch_computations)=(\{[^}]*\}|%[\w.-]+)")
_TRIPS = re.compile(r'known_trip_count":\{"n":"(\d+)"')


class Cost(NamedTuple):
    kernels: int = 0
    launches: int = 0
    """With every branch taken, and one turn of each loop of unknown length."""
    unknown_loops: int = 0
    """A card waits for the host at each of their turns."""


def costs(text):
    """Of a compiled program; and of a sweep, if it is the engine's, which loops over draws and then over sweeps."""
    found = _COMPUTATION.findall(text)
    bodies = {name: body for _, name, body in found}

    def steps(name):
        """Each operation's kind, the computations that it runs, and how often: None if that is unknown."""
        for line in bodies[name].splitlines():
            if operation := _OPERATION.search(line):
                kind, trips = operation[1], _TRIPS.search(line)
                is_kernel = kind in ("fusion", "custom-call", "sort")
                called = [] if is_kernel else re.findall(r"%([\w.-]+)", " ".join(_CALLED.findall(line)))
                yield is_kernel, tuple(called), int(trips[1]) if trips else None if kind == "while" else 1

    @cache
    def cost(names):
        parts = [Cost()]
        for is_kernel, called, trips in (step for name in names for step in steps(name)):
            inner = Cost(1, 1) if is_kernel else cost(called)
            parts.append(
                Cost(inner.kernels, inner.launches * (trips or 1), inner.unknown_loops + (trips is None))
            )
        return Cost(*map(sum, zip(*parts, strict=True)))

    def largest_loop(names):
        loops = [called for name in names for _, called, trips in steps(name) if trips is None]
        return max(loops, key=cost, default=())

    entry = tuple(name for is_entry, name, _ in found if is_entry)
    return cost(entry), cost(largest_loop(largest_loop(entry)))


def compiled_text(traced):
    topology = topologies.get_topology_desc("h100", "cuda", target_config=_H100, topology="1x1x1")
    card = SingleDeviceSharding(topology.devices[0])
    shapes = [
        jax.ShapeDtypeStruct(aval.shape, aval.dtype, sharding=card, weak_type=aval.weak_type)
        for aval in traced.jaxpr.in_avals
    ]
    return jax.jit(jaxpr_as_fun(traced.jaxpr), keep_unused=True).lower(*shapes).compile().as_text()


class _StopError(Exception):
    pass


def programs_of(name, sampler):
    """The stage and the trace of each program. Only the pilot's are run, since each may depend on the last."""
    from support.statespace import example
    from zoo import examples
    from zoo.sampling import engine, programs, runner

    found, compiler = [], programs.compiler

    def of_pilot(traced):
        found.append(("pilot", traced))
        return compiler(traced)

    def of_engine(traced):
        found.append(("sweep" if found and found[-1][0] == "start" else "start", traced))
        return lambda: None

    with (
        mock.patch.object(programs, "compiler", of_pilot),
        mock.patch.object(engine, "compiler", of_engine),
        mock.patch.object(runner.Engine, "start", side_effect=_StopError),
        suppress(_StopError),
    ):
        model = example(name) if name in examples.names() else name
        zoo.fit(
            model, sampler=sampler, chains=CHAINS, draws=32, thin=1, device="cpu", vectorise=True, cores=1
        )
    return found


def main(name, sampler):
    os.environ["JAX_SKIP_CUDA_CONSTRAINTS_CHECK"] = "1"  # which asks for a driver
    collect_garbage_rarely()
    from zoo.kernels import fuse

    with fuse.target("gpu"):
        for stage, traced in programs_of(name, sampler):
            text = compiled_text(traced)
            whole, sweep = costs(text)
            calls = sorted(set(re.findall(r'custom_call_target="([^"]+)"', text)))
            about = {"stage": stage, "program": traced.fun_name, "calls": calls}
            print(json.dumps(about | (sweep if stage == "sweep" else whole)._asdict()), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
