"""Which frames a slow host keeps, how many, and what bursts make of the rest."""

from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from benchmarks.burst_scenes import Scene, packet
from decode.gaps import Gaps
from flows.outputs.bursts.summary import Transmitters
from flows.outputs.waterfall.history import Waterfall
from flows.outputs.waterfall.raster import UNSEEN, Window
from flows.pipeline.load_shedding import Governor, Schedule
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import surveys

FRAME_S, NOW = 0.02, 90_000_000_000
TONES = Schedule(cycle_frames=1, backlog_s=0.1, stale_s=0.35, round_s=0.26)
BURSTS = Schedule(cycle_frames=12, backlog_s=0.1, stale_s=0.35, round_s=0.26)


def kept(schedule, share, first, count):
    return np.array([schedule.rank(index) < share for index in range(first, first + count)])


@given(st.sampled_from([TONES, BURSTS]), st.floats(0.01, 1), st.integers(0, 2**52), st.sampled_from([1, 5, 12, 50]))
def test_a_share_sees_that_much_of_any_transmitter_on_a_round_period(schedule, share, first, period):
    assert kept(schedule, share, first, 1000 * period)[::period].mean() == pytest.approx(share, abs=0.03)


def test_tones_get_frames_evenly_and_bursts_get_them_in_stretches():
    assert np.diff(np.flatnonzero(kept(TONES, 0.25, NOW, 1000))).max() <= 5
    edges = np.flatnonzero(np.diff(kept(BURSTS, 0.5, NOW, 1000)))
    assert set(np.diff(edges)) == {6, 7}


def served(schedule, costs_s, duration_s):
    """A model of one queue, whose frames cost `costs_s(time)`. Returns when each kept frame came, and its wait."""
    governor, queue, done = Governor(), deque(), []
    free_s, least_s = 0.0, np.inf
    for tick in range(round(duration_s / FRAME_S)):
        now_s = tick * FRAME_S
        if schedule.rank(NOW + tick) < governor.share:
            queue.append(tick)
        while queue and free_s <= now_s + FRAME_S:
            came_s = queue[0] * FRAME_S
            free_s = max(free_s, came_s)
            least_s = min(least_s, free_s - came_s)
            if schedule.rank(NOW + queue.popleft()) < governor.share and free_s - came_s < schedule.stale_s:
                done.append((came_s, free_s - came_s))
                free_s += costs_s(now_s)
        if tick % round(schedule.round_s / FRAME_S) == 0:
            governor, least_s = governor.after(least_s if least_s < np.inf else 0, schedule.backlog_s), np.inf
    return np.array(done).T


@pytest.mark.parametrize("schedule", [TONES, BURSTS])
@pytest.mark.parametrize("capacity", [0.05, 0.2, 0.5, 0.9])
def test_a_slow_host_does_most_of_what_it_can_promptly_and_is_at_full_rate_5_s_after_it_is_freed(schedule, capacity):
    came_s, waits_s = served(schedule, lambda now_s: FRAME_S / (capacity if now_s < 30 else 2), 40)
    assert np.sum(came_s < 30) * FRAME_S / 30 > 0.7 * capacity
    assert np.median(waits_s[came_s < 30]) < 1.5 * schedule.backlog_s
    assert np.sum(came_s > 34.99) == 5 / FRAME_S


@pytest.mark.parametrize("costs_s", [lambda _: 0.98 * FRAME_S, lambda now_s: 0.3 if now_s == 5 else FRAME_S / 2])
def test_a_host_that_only_just_keeps_up_or_stumbles_once_sheds_nothing(costs_s):
    assert len(served(TONES, costs_s, 10)[0]) >= 10 / FRAME_S - 1


@given(st.lists(st.integers(1, 9), min_size=2, max_size=40), st.integers(0, 200), st.integers(0, 200))
def test_unseen_time_is_what_counting_gives(steps, start, length):
    edges, gaps, unseen = np.cumsum(steps), Gaps(), np.zeros(500)
    for first, stop in zip(edges[::2], edges[1::2], strict=False):
        gaps.add(first, stop)
        unseen[first:stop] = 1
    assert gaps.within(start, start + length) == pytest.approx(unseen[start : start + length].sum())


def test_a_long_run_keeps_the_sum_of_its_old_gaps_and_its_new_ones_exactly():
    gaps = Gaps()
    for second in range(9000):
        gaps.add(second, second + 0.25)
    assert gaps.within(0, 9000) == 2250
    assert gaps.listed(8998.1, 8999.9) == ((8998.1, 8998.25), (8999, 8999.25))


def test_bursts_say_when_a_gap_touches_them_and_neither_their_count_nor_the_duty_nor_the_picture_is_fooled():
    sent = {905e6: (0, 9), 910e6: (0.02, 0.03), 915e6: (0.08, 0.05), 920e6: (0.13, 0.02), 925e6: (0.58, 0.04)}
    transmitters = [packet(hz, *times_s, 40e3, 25) for hz, times_s in sent.items()]
    setup = Scene(rates_hz=(511_117.0, 573_259.0, 631_483.0, 699_967.0), transmitters=transmitters).setup()
    # One gap is within a block, and one is long enough to start the blocks afresh.
    frames = [each for each in estimates(setup, stop=34) if each.index not in (*range(5, 8), *range(12, 27))]
    listing, waterfall, bursts = Transmitters(), Waterfall(), []
    for survey in surveys(replace(setup, live=True), frames):
        listing.write(survey)
        waterfall.write(survey)
        bursts += survey.bursts
    found = sorted((round(each.frequency_hz, -5), each.interrupted, each.status) for each in bursts)
    assert found == [
        (905e6, True, "likely"),
        (910e6, False, "likely"),
        (915e6, True, "likely"),
        (925e6, False, "likely"),
    ]
    duties = [row["duty"] for row in listing.rows()]
    assert duties == pytest.approx(np.array([0.32, 0.03, 0.02, 0.04]) / 0.32, abs=0.01)
    image = waterfall.image(Window(0.005, 0.685, 902e6, 928e6, rows=68, columns=26))
    assert np.flatnonzero((image == UNSEEN).all(axis=1)).tolist() == [*range(10, 15), *range(24, 53)]
