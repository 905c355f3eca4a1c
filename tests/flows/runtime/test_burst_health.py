from dataclasses import replace

import pytest

from decode.receiver.calibration import Calibration
from flows.runtime.daemon.burst_health import BurstHealth
from tests.flows.outputs.surveys import piece, survey


def topics(block, **changes):
    said = []
    BurstHealth(lambda _, topic: said.append(topic)).write(replace(block, calibration={"a": Calibration()}, **changes))
    return said


@pytest.mark.parametrize(("count", "said"), [(1, []), (3, ["crowded"])])
def test_one_transmitter_that_fills_the_receivers_is_no_full_band(count, said):
    block = survey(0, [piece(0.01, 1e6 * (n + 1), 30, doubted=True) for n in range(count)])
    assert topics(block, bursts=tuple(replace(burst, reason="crowded") for burst in block.bursts)) == said


@pytest.mark.parametrize(("plateau_db", "said"), [(3.0, []), (14.0, ["plateau"])])
def test_a_floor_that_may_be_a_wide_signal_is_told(plateau_db, said):
    assert topics(survey(0), plateau_db=plateau_db) == said
