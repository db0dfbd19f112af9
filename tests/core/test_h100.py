"""Every sampler, pilot and start compiles for an H100. `pytest -m long -rP` on this file shows what a sweep costs."""

import json

import pandas as pd
import pytest

from support.devices import python
from support.h100 import Cost, costs
from support.statespace import example
from zoo import examples
from zoo.runs.registry import model_class, summaries
from zoo.sampling.population import all_samplers

PROGRAM = """
%step (a: f64[]) -> f64[] {
  %one = f64[] fusion(%a), kind=kLoop, calls=%fused
}
%sweep (a: f64[]) -> f64[] {
  %filter = f64[] while(%a), body=%step, backend_config={"known_trip_count":{"n":"100"}}
  %rejection = f64[] while(%a), body=%step
}
%draw (a: f64[]) -> f64[] {
  %sweeps = f64[] while(%a), body=%sweep
  %root = f64[] custom-call(%a), custom_call_target="cusolver_potrf_ffi"
}
ENTRY %main (a: f64[]) -> f64[] {
  %draws = f64[] while(%a), body=%draw
}
"""


def test_kernels_and_loops_are_counted_within_a_sweep():
    assert costs(PROGRAM) == (Cost(3, 102, 3), Cost(2, 101, 1))


@pytest.mark.long
@pytest.mark.parametrize("sampler", ["gibbs", "nuts", "fast", "chees", "smc"])
@pytest.mark.parametrize("name", [*summaries(), *examples.names()])
def test_a_sampler_compiles_for_an_h100_and_never_calls_the_host(name, sampler):
    pytest.importorskip("jax_plugins", reason='it needs pip install ".[cuda]", but no card')
    if sampler not in all_samplers(example(name) if name in examples.names() else model_class(name)()):
        pytest.skip(f"{name} has no {sampler}")
    programs = pd.DataFrame(map(json.loads, python("-m", "support.h100", name, sampler).splitlines()))
    print(programs.to_string(index=False))
    assert programs["stage"].tolist()[-2:] == ["start", "sweep"]
    assert programs["kernels"].iloc[-1] > 0
    assert not [call for call in programs["calls"].sum() if "callback" in call or "lapack" in call]
