"""A transmitter appears once, however the frames divide it, and its neighbours appear by themselves."""

import numpy as np
import pytest

import dealias
from decode import Tone
from decode.stream.track_groups import TrackGrouper
from flows.outputs.events import TrackEvents
from tests.command import output_lines
from tests.flows.rigs import RATES_HZ

START_S = 0.107  # within a frame


def pager(rng, baud):
    """Return the waveform of POCSAG's preamble and one batch of random bits, as a function of time."""
    bits = np.concatenate([np.arange(576) % 2, rng.integers(0, 2, 544)])
    edges_s = START_S + np.arange(len(bits) + 1) / baud
    cycles = np.concatenate([[0], np.cumsum(4500 * (2 * bits - 1) / baud)])
    return lambda t: np.exp(2j * np.pi * np.interp(t, edges_s, cycles)) * (edges_s[0] < t) * (t < edges_s[-1])


def recorded(folder, rng, waveform, receivers, duration_s):
    """Return the files of some receivers, and the signal's frequency, which aliases if there are several."""
    frequency_hz, paths = 1.2345e6 if receivers > 1 else 21e3, []
    for rate_hz in RATES_HZ[:receivers]:
        times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
        noise = 0.02 * rng.normal(size=2 * len(times_s)).view(complex)
        samples = 0.1 * waveform(times_s) * np.exp(2j * np.pi * frequency_hz * times_s) + noise
        paths.append(folder / f"{rate_hz}.cf32")
        samples.astype(np.complex64).tofile(paths[-1])
    return paths, frequency_hz


def events_of(paths):
    events, band_hz = TrackEvents(hold_s=5), (0, 5e6) if len(paths) > 1 else None
    frames = dealias.replay(paths, rates_hz=RATES_HZ[: len(paths)], band_hz=band_hz)
    return [event for frame in frames for event in events.update(frame)] + events.finish()


@pytest.mark.parametrize("receivers", [1, 3, 4])
@pytest.mark.parametrize("baud", [512, 1200, 2400])
def test_a_pager_transmission_appears_once(tmp_path, rng, baud, receivers):
    duration_s = 1120 / baud
    paths, frequency_hz = recorded(tmp_path, rng, pager(rng, baud), receivers, duration_s + 0.2)
    appear, end = events_of(paths)
    assert (appear["event"], end["event"]) == ("appear", "end")
    assert (end["start_s"], end["duration_s"]) == pytest.approx((START_S, duration_s), abs=0.04)  # a frame an edge
    assert np.subtract(end["span_hz"], frequency_hz) == pytest.approx([-7000, 7000], abs=3000)  # past both tones


def test_the_command_gives_each_line_its_events_only_if_asked(tmp_path, rng):
    (path,), _ = recorded(tmp_path, rng, pager(rng, 512), 1, 0.5)
    arguments = "replay", path, "--rate", RATES_HZ[0], "-F", "events"
    assert len(output_lines(*arguments)) == 2
    assert len(output_lines(*arguments, "--lines")) >= 2 * 4  # the preamble has two strong lines at each tone


@pytest.mark.parametrize("start_s", [0, START_S])
@pytest.mark.parametrize("offsets_hz", [(0, 3000), (0, 9000), (0, 3100, 7400)])
def test_steady_carriers_a_few_kilohertz_apart_each_appear(tmp_path, rng, offsets_hz, start_s):
    def carriers(times_s):
        return np.exp(2j * np.pi * np.outer(offsets_hz, times_s)).sum(axis=0) * (times_s >= start_s)

    paths, frequency_hz = recorded(tmp_path, rng, carriers, 3, 0.5)
    ends = [event for event in events_of(paths) if event["event"] == "end"]
    assert sorted(end["frequency_hz"] - frequency_hz for end in ends) == pytest.approx(offsets_hz, abs=10)
    assert [end["start_s"] for end in ends] == pytest.approx([start_s] * len(ends), abs=0.02)


def wide(track, frequency_hz, width_hz):
    return Tone(frequency_hz, 10.0, "likely", width_hz=width_hz, power_dbfs=-30.0, snr_db=30.0, track=track)


def test_signals_on_neighbouring_channels_are_apart_at_once():
    assert len(TrackGrouper(hold_s=5).signals([wide(1, 1e6, 9e3), wide(2, 1.0125e6, 9e3)], 0)) == 2


def test_lobes_that_are_never_one_tone_become_two_signals_with_their_true_start():
    grouper, lobes = TrackGrouper(hold_s=5), [wide(1, 1e6, 2e3), wide(2, 1.009e6, 2e3)]
    first, *_, last = (grouper.signals(lobes, 0.02 * index) for index in range(200))
    assert len(first) == 1
    assert [(signal.tone.track, signal.first_s, signal.frames) for signal in last] == [(1, 0, 200), (2, 0, 200)]
