"""Stepping through rates, on the simulator and on a scripted radio."""

import itertools
from contextlib import nullcontext
from fractions import Fraction

import numpy as np
import pytest

from flows.errors import BadInputError
from flows.rig.schema import Rig
from flows.rig.setup_builder import set_up
from flows.validation import validate
from radio.datatype import Datatype
from radio.source import Block, Stream
from radio.stepping import Stepping
from tests.radio.devices.bench import source_of
from tests.scenes import RATES_HZ, confident_hz, scene_lines, simulated, transmitter

STEPPER = simulated(1)[0] | {"rate_hz": None, "rates_hz": list(RATES_HZ[:4])}


@pytest.mark.parametrize("keys", [{}, {"centers_hz": [0, 1e5, 2e5, 3e5]}, {"keep_one_in": [1, 2]}])
def test_one_simulated_radio_resolves_steady_tones_in_every_frame(keys):
    tones_hz = [27_145_678, 433_920_123, 868_300_456]
    for line in scene_lines(list(map(transmitter, tones_hz)), 2, [STEPPER | keys], frame_s=0.125):
        assert line["missing_channels"] == []
        assert confident_hz(line) == pytest.approx(tones_hz, abs=5)


@pytest.mark.usefixtures("clock")
@pytest.mark.parametrize("paced", [False, True])
def test_each_burst_is_a_dwell_long_and_lies_in_its_frame_after_the_settling(paced):
    keys = {"driver": "simulator", "rates_hz": ["10 kHz", "11 kHz"], "dwell_s": "30 ms"}
    source = source_of(keys, frame_s=0.1, simulation={"paced": paced})
    blocks = list(itertools.islice(source.blocks(), 6))
    assert [(b.stream.name, len(b.samples), b.ends) for b in blocks] == [("rx/1", 300, True), ("rx/2", 330, True)] * 3
    assert [float(b.start_s % Fraction(1, 10)) for b in blocks] == pytest.approx([0.01, 0.05] * 3)
    assert len({b.start_s // Fraction(1, 10) for b in blocks}) == 3
    assert not np.allclose(blocks[0].samples, blocks[2].samples)


class Scripted:
    """Gives samples that count up, five to a block, with a gap or a delay where it is told to."""

    live = False

    def __init__(self, gap_before=None, slow_visit=None):
        self._gap_before, self._slow_visit, self._visits = gap_before, slow_visit, itertools.count()

    def overhead_s(self, stream, size):
        return 0.0

    def visits(self):
        return nullcontext(self._visit)

    def _visit(self, stream, now_s, size):
        now_s += Fraction(9, 10) * (next(self._visits) == self._slow_visit)
        for first in itertools.count(0, 5):
            yield Block(stream, np.arange(first, first + 5), now_s + Fraction(first, 100), first != self._gap_before)


def scripted_blocks(radio):
    streams = tuple(Stream(name, 100.0, 0.0, Datatype.named("f32")) for name in "ab")
    blocks = itertools.islice(Stepping(radio, streams, Fraction(1), dwell_s=0.1, settle_s=0.03).blocks(), 3)
    return [(b.stream.name, int(b.start_s), b.samples[0], len(b.samples), b.ends) for b in blocks]


def test_a_burst_that_loses_samples_is_begun_again():
    assert scripted_blocks(Scripted(gap_before=10))[:2] == [("a", 0, 3, 7, False), ("a", 0, 10, 10, True)]


def test_a_burst_that_runs_past_its_frame_is_given_up_and_the_next_cycle_starts(caplog):
    expected = [("a", 0, 3, 10, False), ("a", 1, 3, 10, True), ("b", 1, 3, 10, True)]
    assert scripted_blocks(Scripted(slow_visit=0)) == expected
    assert "raise frame_s" in caplog.text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"dwell_s": 0.05}, "takes 0.24 s, but frame_s is 0.2 s; make frame_s 0.25 s or more"),
        ({"dwell_s": 2}, "the limit is 1 s"),
        ({"dwell_s": 1e-6}, "lengthen dwell_s"),
        ({"rate_hz": 1e6}, "but not both"),
        ({"rates_hz": []}, "the key 'rate_hz' is missing"),
        ({"rates_hz": [], "rate_hz": 1e6, "dwell_s": 0.1}, "are for stepping"),
        ({"centers_hz": [1, 2]}, "or 4 centers_hz"),
    ],
)
def test_a_cycle_that_cannot_work_is_refused(keys, message):
    with pytest.raises(BadInputError, match=message):
        set_up(validate({"band_hz": [0, 1e9], "frame_s": 0.2, "receiver": [STEPPER | keys]}, Rig))
