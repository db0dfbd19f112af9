"""`zoo check` names the block that disagrees with the program."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro import distributions as dist

import zoo
from support.toy import Toy
from zoo import blocks
from zoo.checks.culprits import RECOVERY, Finding, find_culprits
from zoo.checks.joint import check_sampler


@pytest.mark.parametrize("faulty", [{"a"}, {"b"}, {"c"}, {"d"}, {"a", "d"}, {"a", "c"}])
def test_blame_falls_on_no_partner(faulty):
    labels = np.array(["a", "b", "c", "d"])

    def test(on, times):
        assert not (on[1] and not on[2:].all()), "what b integrates out must be drawn again"
        return Finding("x", 9.0 * bool(faulty & set(labels[on])), 4.0)

    assert set(find_culprits(labels.tolist(), [False, True, True, False], test)) == faulty


def test_a_small_fault_gets_more_replicates():
    def search(z):
        return list(
            find_culprits(["a"], [False], lambda on, times: Finding("x", z * on[0] * times**0.5, 4.0))
        )

    assert (search(2.5), search(1.5)) == (["a"], [])


def hierarchy(y):
    centre = numpyro.sample("centre", dist.Normal())
    effect = numpyro.sample("effect", dist.Normal(centre).expand([len(y)]))
    numpyro.sample("y", dist.Normal(effect), obs=y)


@pytest.mark.slow
@pytest.mark.parametrize("faulty", [None, "centre", "effect"])
def test_a_collapsed_block_is_told_from_its_partner(faulty):
    def draw_centre(y):
        precision = 1 + len(y) / (1 if faulty == "centre" else 2)
        return dist.Normal(y.sum() / 2 / precision, precision**-0.5)

    def draw_effect(centre, y):
        return dist.Normal((centre + y) / 2, 0.5 if faulty == "effect" else jnp.sqrt(0.5))

    sweep = [blocks.exact("centre", draw_centre, integrates="effect"), blocks.exact("effect", draw_effect)]
    record = zoo.check(hierarchy, blocks=sweep, samplers=["gibbs"], replicates=500).record()
    assert record["passed"] == (faulty is None)
    assert record["samplers"]["gibbs"]["failed_blocks"] == [faulty] * bool(faulty)


@pytest.mark.slow
def test_a_faulty_recovery_is_no_blocks_fault():
    model = Toy()
    sampler = replace(model.samplers()["fast"], recover=lambda key, at, arrays: at | {"sd": 1.2 * at["sd"]})
    assert list(check_sampler(replace(model.check_setup(), replicates=300), sampler).culprits) == [RECOVERY]
