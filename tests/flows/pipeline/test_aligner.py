import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.errors import RefusalError
from flows.pipeline.aligner import LiveAligner, ReplayAligner


def released(aligner, now_s):
    return [(index, "".join(sorted(parts))) for index, parts in iter(lambda: aligner.pop(now_s), None)]


@given(
    st.permutations(
        [("a", 0), ("a", 1), ("a", 2, 9), ("a", 9), ("a", 10, None), ("b", 0, 1), ("b", 1), ("b", 2), ("b", 3, None)]
    )
)
def test_a_replay_gives_the_same_frames_in_whatever_order_they_arrive(messages):
    aligner, frames = ReplayAligner("ab"), []
    for name, index, *stop in messages:
        if stop:
            aligner.skip(name, index, *stop)
        else:
            aligner.add(index, name, None, 0)
        frames += released(aligner, 0)
    assert frames == [(0, "a"), (1, "ab"), (2, "b"), (9, "a")]
    assert aligner.finished


@pytest.fixture
def live():
    """Frames of 0.1 s with a deadline of 0.5 s, running since frame 1000."""
    aligner = LiveAligner("ab", 0.1, 0.5, now_s=100)
    assert deliver(aligner, 999, "a") + deliver(aligner, 1000, "ab") == [(1000, "ab")]
    return aligner


def deliver(aligner, index, names):
    for name in names:
        aligner.add(index, name, None, 0.1 * index + 0.11)
    return released(aligner, 0.1 * index + 0.11)


def test_a_frame_waits_for_a_channel_until_its_deadline_and_no_longer(live):
    assert deliver(live, 1001, "a") + deliver(live, 1002, "ab") + released(live, 100.69) == []
    assert released(live, 100.71) == [(1001, "a"), (1002, "ab")]


def test_a_channel_that_has_gone_is_no_longer_waited_for_until_it_is_back(live):
    for index in range(1001, 1030):
        frames = deliver(live, index, "a")
    assert frames == [(1029, "a")]
    with pytest.raises(RefusalError, match="late"):
        deliver(live, 1029, "b")
    assert deliver(live, 1030, "a") + deliver(live, 1030, "b") == [(1030, "ab")]


def test_with_no_channel_at_all_frames_still_come_out_empty(live):
    assert released(live, 100.85) == [(1001, ""), (1002, "")]


def test_overload_drops_the_oldest_frames_whole(live):
    for index in range(1001, 1031):
        for name in "ab":
            live.add(index, name, None, 103.11)
    assert released(live, 103.11) == [(1028, "ab"), (1029, "ab"), (1030, "ab")]


def test_frames_go_on_after_the_wall_clock_is_set_back(live):
    assert released(live, 50.0) == []
    assert deliver(live, 501, "ab")[-1:] + released(live, 50.65)[-1:] == [(501, "ab")]


def test_a_channel_that_stops_when_the_wall_clock_is_set_back_is_soon_not_waited_for(live):
    assert released(live, 50.0) == []
    frames = [deliver(live, index, "a") for index in range(500, 530)]
    assert frames[-1] == [(529, "a")]


def test_a_frame_that_this_host_does_not_keep_is_shed_under_no_name():
    aligner = LiveAligner("ab", 0.1, 0.5, now_s=100, keeps=lambda index, _: index % 2 == 0)
    frames = [frame for index in range(1000, 1005) for frame in deliver(aligner, index, "ab")]
    assert ([index for index, _ in frames], aligner.take_shed(), aligner.take_shed()) == (
        [1000, 1002, 1004],
        {"": 2},
        {},
    )


def test_the_first_frame_does_not_wait_for_ever_for_a_channel_that_never_starts():
    aligner = LiveAligner("ab", 0.1, 0.5, now_s=100)
    frames = [frame for index in range(1000, 1060) for frame in deliver(aligner, index, "a")]
    assert frames == [(index, "a") for index in range(frames[0][0], 1060)]
    assert frames[0][0] > 1045


def test_a_frame_that_one_channel_skips_is_shed_whole_and_nobody_waits_for_it(live):
    assert deliver(live, 1001, "a") + deliver(live, 1003, "ab") == []
    live.skip("b", 1001, 1003, 100.41)
    assert released(live, 100.41) == [(1003, "ab")]
    assert deliver(live, 1002, "a") == []  # which is not late, as its host cannot have known
    assert live.take_shed() == {"b": 2}


@pytest.mark.parametrize(
    ("skip", "reason"), [(("b", 0, None), "malformed"), (("z", 1001, 1002), "foreign"), (("b", 0, 2**62), "early")]
)
def test_no_skip_silences_a_live_rig_for_long(live, skip, reason):
    with pytest.raises(RefusalError, match=reason):
        live.skip(*skip, 100.2)
    assert deliver(live, 1001, "ab") == [(1001, "ab")]


def test_waiting_for_a_channel_is_no_sign_of_load_but_waiting_to_be_asked_for_is():
    waits_s = {}
    live = LiveAligner(
        "ab", 0.1, 0.5, now_s=100, keeps=lambda index, waited_s: waits_s.setdefault(index, waited_s) >= 0
    )
    deliver(live, 1000, "ab")
    deliver(live, 1001, "a")
    deliver(live, 1002, "ab")
    assert released(live, 100.69) == []
    assert (live.pop(100.7)[0], waits_s[1001]) == (1001, pytest.approx(0, abs=0.011))
    assert (live.pop(100.9)[0], waits_s[1002]) == (1002, pytest.approx(0.2, abs=0.011))


def test_a_channel_that_skips_frames_and_is_late_with_the_rest_makes_none_incomplete(live):
    assert deliver(live, 1001, "a") + deliver(live, 1002, "a") + deliver(live, 1003, "ab") == []
    live.skip("b", 1002, 1003, 100.5)
    assert (released(live, 100.71), live.take_shed()) == ([(1003, "ab")], {"b": 2})


def test_a_channel_that_only_ever_skips_is_left_out_in_the_end_and_taken_back_when_it_delivers(live):
    frames = []
    for index in range(1001, 1300):
        live.skip("b", index, index + 1, 0.1 * index + 0.105)
        frames += deliver(live, index, "a")
    assert frames == [(index, "a") for index in range(frames[0][0], 1300)]
    assert 1200 <= frames[0][0] <= 1220  # after 200 frames, and the time in which any channel is given up
    assert deliver(live, 1300, "ba") == [(1300, "ab")]
