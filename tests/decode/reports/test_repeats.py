from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from decode.bursts.pieces import Burst
from decode.reports.repeats import REPEAT_S, Repeats


def burst(start_s, duration_s=0.01, frequency_hz=433.92e6, status="likely"):
    keys = {"width_hz": 10e3, "power_dbfs": -30.0, "snr_db": 20.0, "status": status, "time": None}
    return Burst(start_s=start_s, duration_s=duration_s, frequency_hz=frequency_hz, **keys)


def repeats():
    return Repeats(lambda width_hz: 1.0, 5e3)


@given(st.lists(st.tuples(st.sampled_from([0.02, 0.1, 0.15, 0.7]), st.sampled_from([315e6, 433.92e6])), max_size=40))
def test_every_burst_is_in_one_series_and_repeats_are_together_while_they_fit(steps):
    gatherer, now_s, sent, given = repeats(), 0.0, [], []
    for pause_s, frequency_hz in steps:
        sent.append(burst(now_s + pause_s, frequency_hz=frequency_hz))
        now_s += pause_s + 0.01
        given += gatherer.add(sent[-1:], (), now_s)
    given += gatherer.finish()
    assert sorted((each for series in given for each in series.bursts), key=lambda each: each.start_s) == sent
    assert all(len({each.frequency_hz for each in series.bursts}) == 1 for series in given)
    assert all(series.stop_s - series.start_s <= 1 for series in given)
    for one in given:
        for later in (each for each in given if each.main.frequency_hz == one.main.frequency_hz):
            assert not (0 < later.start_s - one.stop_s < REPEAT_S and later.start_s + 0.01 - one.start_s < 0.999)


def test_a_series_waits_for_a_repeat_that_is_still_on():
    gatherer = repeats()
    assert gatherer.add([burst(0)], [burst(0.1, 0.4)], 0.5) == []
    (series,) = gatherer.add([burst(0.1, 0.5)], (), 0.8)
    assert (series.start_s, series.stop_s, series.truncated) == (0, 0.6, False)


def test_a_carrier_is_given_once_as_soon_as_it_is_too_long():
    gatherer = repeats()
    given = [gatherer.add((), [burst(0, now_s)], now_s) for now_s in (0.6, 1.2, 1.8, 2.4)]
    given += [gatherer.add([burst(0, 2.5)], (), 3.0), gatherer.finish()]
    assert [[(each.stop_s, each.truncated) for each in some] for some in given] == [[], [(1, True)], [], [], [], []]


def test_doubt_is_kept_only_beside_a_confident_repeat():
    bursts = burst(0, status="ambiguous"), burst(0.05), burst(0.5, status="ambiguous")
    assert [series.bursts for series in repeats().add(bursts, (), 1.0)] == [bursts[:2]]


def test_a_faint_line_joins_no_packets_and_a_series_band_holds_all_its_bursts():
    line = replace(burst(0.0, 0.5), power_dbfs=-60.0)
    packets = [burst(0.1), burst(0.15, frequency_hz=433.924e6), burst(0.4)]
    gatherer = repeats()
    given = [*gatherer.add([line, *packets], (), 0.5), *gatherer.finish()]
    assert sorted(len(series.bursts) for series in given) == [1, 1, 2]
    assert max(given, key=lambda series: len(series.bursts)).band_hz == (433.915e6, 433.929e6)
