import threading

import jax
import numpy as np
import pytest

import zoo
from support.toy import Toy, table
from zoo.sampling.runner import Runner
from zoo.sampling.turns import shares, take_turns


@pytest.mark.parametrize("cores", [1, 2, 3, 8])
def test_each_chain_takes_its_turns_in_order(cores):
    taken = [[] for _ in range(4)]
    take_turns(lambda chain, turn: taken[chain].append(turn), 4, 5, cores)
    assert taken == [list(range(5))] * 4


def test_a_slow_chain_holds_up_no_other():
    others_done = threading.Barrier(2, timeout=60)

    def work(chain, turn):
        if (chain, turn) in [(0, 0), (3, 2)]:
            others_done.wait()

    take_turns(work, 4, 3, 2)
    assert not others_done.broken


def test_an_error_in_a_turn_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        take_turns(lambda chain, turn: 1 / (chain + turn - 5), 4, 3, 2)


def test_shares_are_even_and_never_empty():
    assert [shares(10, 4), shares(2, 5), shares(7, 1)] == [[3, 3, 2, 2], [1, 1], [7]]


def test_turns_change_no_draw():
    runner = Runner(Toy(), Toy().prepare({"data": table()}).arrays, zoo.Settings(progress=False))
    engine, arrays = runner.engine(runner.start().pilot)
    first, kept = engine.start(0, 3, 10, arrays), engine.chunk_draws + 3
    runs = [
        engine.advance(engine.warm_up(first, 0, arrays, 10, 2, turns), 0, arrays, kept, 1, 2, turns)
        for turns in (1, 4)
    ]
    jax.tree.map(np.testing.assert_array_equal, *runs)
    assert list(runs[0][0].clock.iteration) == [10 + kept] * 3
    assert not first.clock.iteration.any()
