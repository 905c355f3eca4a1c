"""Time stamps against simulated clocks, whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest

from radio.datatype import Datatype
from radio.devices import live
from radio.devices.live import Chunk, Deadline, stamped_blocks
from radio.devices.timestamps import BACK_SLEW, Timestamper
from radio.source import SourceError, Stream

RATE_HZ = 2_000_000.052982
EPOCH_S = 1_800_000_000.0
LINK_S = 0.001


def true_ends_s(duration_s, block_s, error_ppm=0.0, warm_up_ppm=0.0):
    """Return the block size, and when each block ends on a crystal that warms up over ten minutes."""
    size = round(block_s * RATE_HZ)
    nominal_s = block_s * np.arange(round(duration_s / block_s))
    error = 1e-6 * (error_ppm - warm_up_ppm * np.expm1(-nominal_s / 600))
    return size, np.cumsum(size / (RATE_HZ * (1 + error)))


def arrivals_s(rng, ends_s, stall_every_s=np.inf, speed=5.0):
    """Delay the blocks as a busy host does: each by a little, and now and then by a stall of up to 5 s."""
    block_s = ends_s[1] - ends_s[0]
    ready_s = ends_s + LINK_S + rng.exponential(0.003, len(ends_s))
    ready_s += (rng.random(len(ends_s)) < block_s / stall_every_s) * rng.uniform(0.05, 5, len(ends_s))
    # A reader takes them in order, at `speed` times their own pace.
    work_s = np.arange(len(ends_s)) * block_s / speed
    return np.maximum.accumulate(ready_s - work_s) + work_s


def stamp_all(size, ends_s, arrived_s):
    """Return each stamp's error, and the blocks after the first that are marked."""
    stamper = Timestamper(RATE_HZ)
    stamps = [stamper.stamp(size, EPOCH_S + arrival_s) for arrival_s in arrived_s.tolist()]
    starts_s = np.array([float(start_s) - EPOCH_S for start_s, _ in stamps])
    return starts_s - (ends_s - size / RATE_HZ), [n for n, (_, continues) in enumerate(stamps) if not continues][1:]


@pytest.mark.parametrize(("error_ppm", "warm_up_ppm"), [(-100, 20), (100, -20), (-1000, 0)])
def test_hours_of_drift_and_stalls_leave_the_stamps_aligned_with_no_false_gap(rng, error_ppm, warm_up_ppm):
    size, ends_s = true_ends_s(3 * 3600, 0.1, error_ppm, warm_up_ppm)  # counting alone would end 1 to 11 s out
    errors_s, marked = stamp_all(size, ends_s, arrivals_s(rng, ends_s, stall_every_s=60))
    assert marked == []
    assert np.abs(errors_s[100:]).max() < 0.015
    assert np.quantile(np.abs(errors_s), 0.95) < 0.004
    assert np.abs(np.diff(errors_s)).max() < 1.1 * BACK_SLEW * 0.1


def test_a_reader_that_catches_up_only_slowly_is_not_taken_for_a_loss(rng):
    size, ends_s = true_ends_s(600, 0.02)
    assert stamp_all(size, ends_s, arrivals_s(rng, ends_s, stall_every_s=100, speed=1.1))[1] == []


def test_samples_that_come_in_half_second_bundles_are_not_taken_for_a_loss(rng):
    size, ends_s = true_ends_s(600, 0.02, 50)
    bundled_s = np.repeat(ends_s[24::25], 25) + LINK_S
    errors_s, marked = stamp_all(size, ends_s, bundled_s)
    assert all(n < 25 for n in marked)
    assert np.abs(errors_s[-5000:]).max() < 0.003


@pytest.mark.parametrize("lost_s", [0.05, 0.5, 60])
def test_a_silent_loss_is_marked_once_and_the_stamps_recover(rng, lost_s):
    size, ends_s = true_ends_s(30, 0.02, 50)
    ends_s[510:] += lost_s
    errors_s, (marked,) = stamp_all(size, ends_s, arrivals_s(rng, ends_s))
    assert 510 < marked <= 510 + 3 / 0.02
    assert np.abs(errors_s[marked:]).max() < 0.005


def test_a_loss_too_small_to_tell_from_jitter_is_steered_out(rng):
    size, ends_s = true_ends_s(40, 0.02)
    ends_s[500:] += 0.02
    errors_s, marked = stamp_all(size, ends_s, arrivals_s(rng, ends_s))
    assert marked == []
    assert np.abs(errors_s[-100:]).max() < 0.003


def test_a_wall_clock_set_back_is_followed_at_once(rng):
    size, ends_s = true_ends_s(10, 0.02)
    arrived_s = arrivals_s(rng, ends_s)
    arrived_s[200:] -= 3600
    errors_s, marked = stamp_all(size, ends_s, arrived_s)
    assert marked == [200]
    assert errors_s[-1] == pytest.approx(-3600, abs=0.003)


def blocks_of(arrived_s, lost=()):
    """Pass on chunks of 10 ms, each filled with its own number."""
    stream = Stream("rx", 1000.0, 0.0, Datatype.named("f32"))
    chunks = [Chunk(stream, np.full(10, n), n in lost, EPOCH_S + at_s) for n, at_s in enumerate(arrived_s)]
    return list(stamped_blocks(chunks))


@pytest.mark.parametrize("first", [0, 100])
def test_a_backlog_at_the_start_or_after_a_loss_is_skipped_as_one_gap(first):
    ends_s = 0.01 * np.arange(1, 401)
    arrived_s = ends_s.copy()
    arrived_s[first : first + 150] = ends_s[first + 149] + 1e-5 * np.arange(150)
    blocks = blocks_of(arrived_s, lost=[first])
    assert sum(not block.continues for block in blocks) == (2 if first else 1)
    assert blocks[-1].samples[0] == 399
    for block in blocks:
        assert float(block.start_s) - EPOCH_S == pytest.approx(0.01 * block.samples[0], abs=0.002)


@pytest.mark.parametrize(("pace", "word"), [(0.5, "ahead of"), (2, "behind")])
def test_a_stream_at_another_rate_than_stated_gets_a_warning(caplog, pace, word):
    assert blocks_of(0.01 * pace * np.arange(1000))
    (message,) = caplog.messages
    assert f"{word} the clock; either some were lost or the rate is not 1000 Hz" in message


def test_a_reader_that_was_starved_looks_again_before_it_blames_the_radio(monkeypatch):
    times_s = [0.0]
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: times_s[-1]))
    monkeypatch.setattr(live, "FIRST_TIMEOUT_S", 1.5)
    deadline = Deadline("check it")
    times_s.append(100.0)

    def wait_in_vain():
        for _ in range(100):
            times_s.append(times_s[-1] + deadline.next_wait_s())

    with pytest.raises(SourceError, match=r"no samples came for 1\.5 s; check it"):
        wait_in_vain()
    assert 101 < times_s[-1] < 101.6
