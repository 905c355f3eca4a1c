"""What is made of finished bursts, against planted truths."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decode.bursts.pieces import Burst
from decode.reports.rebinning import binned
from decode.reports.tallies import Tally, tally
from decode.reports.transmitters import TransmitterList
from tests.flows.outputs.surveys import CELL_HZ, piece


@given(st.floats(0.9e6, 1.1e6), st.floats(500, 3e5))
def test_another_grid_keeps_the_power(center_hz, step_hz):
    signal = piece(0, center_hz, np.linspace(10, 30, 25))
    _, power = binned(signal, 0.0, step_hz, int(2e6 / step_hz))
    assert power.sum() == pytest.approx(signal.power, rel=1e-5, abs=0)


def burst(start_s, frequency_hz, width_hz=1e5, status="likely"):
    return Burst(start_s, 0.01, None, frequency_hz, width_hz, -30.0, 20.0, status)


def test_the_list_tells_transmitters_by_frequency_width_and_status():
    found = TransmitterList()
    for each in burst(0, 1e6), burst(1, 1.01e6), burst(2, 1e6, 5e3), burst(3, 1.2e6), burst(4, 1e6, status="ambiguous"):
        found.add(each)
    rows = sorted((each.first_s, each.last_s, each.bursts, each.frequency_hz) for each in found.senders)
    assert rows == [(0, 1.01, 2, 1.005e6), (2, 2.01, 1, 1e6), (3, 3.01, 1, 1.2e6), (4, 4.01, 1, 1e6)]


def test_the_tally_counts_each_kind_of_mistake():
    planted = [(start_s, start_s + 0.01, 1e6, 1e5) for start_s in range(4)]
    reports = [burst(0, 1e6), burst(1, 1.05e6), burst(2, 1e6), burst(2.005, 1e6), burst(3, 2e6)]
    reports.append(burst(3, 1e6, status="ambiguous"))
    assert tally(planted, reports, CELL_HZ) == Tally(planted=4, found=3, described=2, reports=5, extra=1, wrong=1)
