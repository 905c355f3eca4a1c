import math
from fractions import Fraction

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dsp.framing import Framer


@given(st.integers(50, 3000), st.integers(1, 400), st.integers(0, 10**12))
def test_each_sample_lands_in_the_frame_of_its_own_time(rate_hz, size, start_ms):
    frame_s, start_s = Fraction(1, 10), Fraction(start_ms, 1000)
    framer, samples = Framer(frame_s), np.arange(900)
    frames = [
        frame
        for at in range(0, 900, size)
        for frame in framer.push(samples[at : at + size], start_s + Fraction(at, rate_hz), rate_hz)
    ]
    frames += framer.flush()
    placed = [(frame.index, n) for frame in frames for n in frame.samples.tolist()]
    assert placed == [(math.floor((start_s + Fraction(n, rate_hz)) / frame_s), n) for n in range(900)]


def test_only_frames_that_are_covered_from_end_to_end_are_whole():
    framer = Framer(Fraction(1))
    frames = (
        framer.push(np.arange(25), Fraction(1, 2), 10) + framer.push(np.arange(3), Fraction(3), 10) + framer.flush()
    )
    assert [(frame.index, len(frame.samples), frame.whole) for frame in frames] == [
        (0, 5, False),
        (1, 10, True),
        (2, 10, True),
        (3, 3, False),
    ]


def test_stamps_keep_a_fast_clock_on_the_grid():
    """The clock gains 1%, so counting samples would be five frames ahead by the end."""
    framer = Framer(Fraction(1))
    frames = [frame for k in range(1000) for frame in framer.push(np.arange(50) + 50 * k, Fraction(50 * k, 101), 100)]
    assert all(abs(frame.samples[0] / 101 - frame.index) < 0.02 for frame in frames)
    assert len(frames) == 495


def test_joined_blocks_keep_their_byte_order():
    framer, block = Framer(Fraction(1)), np.arange(5, dtype=">i2")
    framer.push(block, Fraction(0), 10)
    assert framer.push(block, Fraction(1, 2), 10)[0].samples.dtype == block.dtype
