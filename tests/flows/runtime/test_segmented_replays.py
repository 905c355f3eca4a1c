"""Replays whose segments are decoded apart, each from the calibration pass."""

import json
import os
import signal
from itertools import takewhile
from pathlib import Path

import numpy as np
import pytest
from msgspec import structs

import dealias
from benchmarks.burst_scenes import Scene
from flows.pipeline.segments import Decoders, Replay
from flows.pipeline.steps import estimates
from flows.pipeline.surveyor import surveys
from flows.rig.receivers import FileReceiver
from flows.rig.setup_builder import set_up
from flows.runtime.replays.segmented import SegmentedReplay
from radio import SourceError, Transmitter
from tests.command import TIMEOUT_S, is_alive, output_lines, running, wait_until
from tests.flows.rigs import BAND, RATES_HZ, TONES_HZ, sigmf_files
from tests.scenes import confident_hz, replayed


@pytest.mark.slow
def test_any_number_of_workers_prints_what_one_process_finds_across_segments_and_ends(tmp_path):
    transmitters = [Transmitter(TONES_HZ[0], on_s=0.3, off_s=0.2), Transmitter(TONES_HZ[1], hops_hz=(2e6, 9e6))]
    starts = ["2026-03-01T12:00:00Z", "2026-03-01T12:00:00.013Z", "2026-03-01T12:00:00Z"]
    files = sigmf_files(tmp_path, [2.4, 2.4, 2.207], transmitters, starts=starts)
    options = "--band", BAND, "--frame", "4ms", "--clock-ppm", 2, "--start", "0.1s", "--workers", 3
    alone = replayed(files, band_hz=BAND, frame_s=0.004, clock_ppm=2, start_s=0.1)
    assert len(alone) == 579
    assert output_lines("replay", *files, *options) == alone


ERRORS_PPM, FAST_RATES_HZ = (-12, 5, 15, 0), (511_117.0, 573_259.0, 631_483.0, 699_967.0)
# In the first segment after the opening, a crowd locks the clocks and a reference anchors them. The sample has neither.
CROWD = [{"frequency_hz": hz, "start_s": 0.3, "on_s": 0.012, "off_s": 9} for hz in (903e6, 908.7e6, 917.1e6, 926e6)]
DECOY = {"frequency_hz": 921e6, "start_s": 0.4, "on_s": 0.02, "off_s": 9, "modulation": "ook", "modulation_hz": 2e3}
LONE = {"frequency_hz": 912.3e6, "start_s": 1.1, "on_s": 1, "off_s": 9}


def recorded(scene, folder):
    """Return the setup of a scene's samples, saved as files."""
    setup, receivers = scene.setup(), []
    for number, feed in enumerate(setup.feeds):
        source, path = setup.source(feed), folder / f"{number}.cf32"
        (stream,) = source.streams
        blocks = takewhile(lambda block: block.start_s < scene.duration_s, source.blocks())
        samples = np.concatenate([stream.datatype.to_float(block.samples) for block in blocks])
        samples[: round(scene.duration_s * stream.rate_hz)].astype(np.complex64).tofile(path)
        receivers.append(FileReceiver(path=str(path), rate_hz=stream.rate_hz, center_hz=stream.center_hz))
    return set_up(structs.replace(setup.rig, receivers=tuple(receivers), transmitters=()))


def in_segments(setup):
    return list(filter(None, SegmentedReplay(Replay(setup), None).estimates()))


@pytest.mark.parametrize("keys", [{"clock_ppm": 30}, {}], ids=["stated", "unstated"])
def test_what_a_few_frames_teach_holds_for_a_lone_tone_segments_later(keys, tmp_path, monkeypatch):
    monkeypatch.setattr("flows.rig.setup._OVERLAP_S", 0.04)
    flaws = [{"clock_error_ppm": ppm} for ppm in ERRORS_PPM]
    keys = keys | {"frame_s": 0.004, "bursts": False} | ({"reference_hz": 903e6} if keys else {})
    scene = Scene(rates_hz=FAST_RATES_HZ, transmitters=[*CROWD, DECOY, LONE], flaws=flaws, keys=keys, duration_s=1.16)
    frames = [each.frame for each in in_segments(recorded(scene, tmp_path))][280:]
    true_hz = 912.3e6 / (1 + 1e-6 * np.mean(ERRORS_PPM) * ("reference_hz" not in keys))
    assert [tone.frequency_hz for frame in frames for tone in frame.tones if tone.track] == pytest.approx(
        [true_hz] * 10, abs=20
    )


PACKET = {"modulation": "gfsk", "modulation_hz": 2e4, "power_dbfs": -25}


@pytest.mark.parametrize("errors_ppm", [(0, 0, 0, 0), ERRORS_PPM], ids=["one clock", "free clocks"])
def test_segments_give_the_tones_and_bursts_of_decoding_in_order(errors_ppm, tmp_path, monkeypatch):
    """Segments begin at 1.2 and 2.1 s. Packets straddle each splice, and two carriers run through all."""
    monkeypatch.setattr("flows.rig.setup._OVERLAP_S", 0.3)
    monkeypatch.setattr("flows.pipeline.segments._SEGMENT", 3)
    decodings, decode = [], Decoders.decode
    monkeypatch.setattr(Decoders, "decode", lambda *given, **keys: decodings.append(given) or decode(*given, **keys))
    transmitters = [
        {"frequency_hz": 904.4e6, "power_dbfs": -30},
        {"frequency_hz": 925.1e6, "power_dbfs": -33},
        {"frequency_hz": 909.1e6, "start_s": 0.01, "on_s": 0.005, "off_s": 0.043} | PACKET,
        {"frequency_hz": 919.7e6, "start_s": 0.2, "on_s": 0.2, "off_s": 0.07} | PACKET,
    ]
    flaws = [{"clock_error_ppm": ppm} for ppm in errors_ppm]
    keys = {"clock_ppm": 20} if any(errors_ppm) else {}
    scene = Scene(rates_hz=FAST_RATES_HZ, transmitters=transmitters, flaws=flaws, keys=keys, duration_s=3.4)
    setup = recorded(scene, tmp_path)
    ours, in_order = in_segments(setup), list(estimates(setup))
    assert [(min(frames), start) for *_, frames, start in decodings if min(frames) < start] == [(90, 105), (135, 150)]

    def carriers(frames):
        tones = (tone for each in frames[1:] for tone in each.frame.tones if tone.track)
        return np.array([(tone.frequency_hz, tone.track) for tone in tones if tone.frequency_hz // 1e6 in (904, 925)])

    def bursts(frames):
        listed = (burst for survey in surveys(setup, frames) for burst in survey.bursts if burst.status == "likely")
        return sorted(listed, key=lambda burst: (round(burst.frequency_hz, -5), burst.start_s))

    assert carriers(ours)[..., 0] == pytest.approx(carriers(in_order)[..., 0], abs=5)
    assert len(np.unique(carriers(ours)[..., 1])) == 2
    assert len(bursts(in_order)) == 2 + 71 + 13
    for burst, expected in zip(bursts(ours), bursts(in_order), strict=True):
        assert not burst.interrupted
        assert (burst.start_s, burst.duration_s) == pytest.approx((expected.start_s, expected.duration_s), abs=2.5e-4)
        assert burst.frequency_hz == pytest.approx(expected.frequency_hz, abs=1e3)


@pytest.mark.slow
def test_a_reference_that_comes_late_and_briefly_is_kept_by_any_number_of_workers(tmp_path):
    transmitters = [*map(Transmitter, TONES_HZ), Transmitter(15e6, start_s=2.6, on_s=0.012, off_s=9)]
    files = sigmf_files(tmp_path, 7.5, transmitters, RATES_HZ)
    options = "--band", BAND, "--clock-ppm", 20, "--reference", 15e6 + 150, "--workers", 3
    lines = output_lines("replay", *files, *options)
    assert lines == replayed(files, band_hz=BAND, clock_ppm=20, reference_hz=15e6 + 150)
    assert max(confident_hz(lines[-1])) == pytest.approx(TONES_HZ[2] * (1 + 1e-5), abs=20)


@pytest.mark.slow
def test_workers_list_the_same_bursts_as_one_process(tmp_path):
    transmitters = [Transmitter(TONES_HZ[0]), Transmitter(TONES_HZ[1], on_s=0.13, off_s=0.05)]
    files = sigmf_files(tmp_path, 7.5, transmitters, RATES_HZ)
    alone, shared = (output_lines("replay", *files, "--band", BAND, "-F", "bursts", "--workers", n) for n in (1, 3))
    assert alone == shared
    assert len(alone) == 1 + 42


@pytest.mark.parametrize(
    ("victim", "number", "status"), [(0, signal.SIGKILL, -9), (0, signal.SIGTERM, 0), (1, signal.SIGKILL, 1)]
)
@pytest.mark.slow
def test_no_worker_outlives_a_replay_and_one_that_is_killed_ends_it(tmp_path, victim, number, status):
    files = sigmf_files(tmp_path, 3.0)
    with running("replay", *files, "--band", BAND, "--frame", "1ms", "--workers", 2) as process:
        json.loads(process.stdout.readline())  # the rest is unread, so it cannot finish
        workers = list(map(int, Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()))
        os.kill([process.pid, *workers][victim], number)
        log = process.communicate(timeout=TIMEOUT_S)[1]
    assert (process.returncode, len(workers), "Traceback" in log) == (status, 2, False)
    assert ("a worker was killed" in log) == bool(victim)
    assert wait_until(lambda: not any(map(is_alive, workers)))


def test_the_branches_of_one_file_give_each_frame_once_and_every_packet_after_the_opening(tmp_path):
    packets = Transmitter(61e3, -25, modulation="gfsk", modulation_hz=5e3, start_s=0.1, on_s=0.03, off_s=0.37)
    (file,) = sigmf_files(tmp_path, 3.2, [packets], rates_hz=[4e5])
    frames = list(dealias.replay(file, keep_one_in=[3, 4, 5], bursts=True))
    bursts = [burst for frame in frames for burst in frame.bursts if burst.status == "likely"]
    assert [frame.start_s for frame in frames] == pytest.approx(0.02 * np.arange(160))
    assert [burst.start_s for burst in bursts] == pytest.approx(0.1 + 0.4 * np.arange(8), abs=1e-3)
    assert [burst.frequency_hz for burst in bursts] == pytest.approx([61e3] * 8, abs=2e3)


def test_a_wide_signal_that_lasts_until_it_is_taken_for_the_floor_is_not_dropped_in_silence(tmp_path, caplog):
    rng, count = np.random.default_rng(0), 1_500_000
    noise, signal = rng.normal(size=(2, 2 * count)).view(complex)
    signal = np.fft.ifft(np.fft.fft(signal) * (np.abs(np.fft.fftfreq(count)) < 0.38))
    np.save(tmp_path / "wide.npy", (noise + 3.5 * signal * (np.arange(count) > count / 10)) / 100)
    list(dealias.replay(tmp_path / "wide.npy", rates_hz=2.5e5, bursts=True))
    assert "is no longer listed" in caplog.text


def bursts_of_one_radio(samples, folder):
    np.save(folder / "radio.npy", samples.astype(np.complex64) / 100)
    return [
        burst for frame in dealias.replay(folder / "radio.npy", rates_hz=2.5e5, bursts=True) for burst in frame.bursts
    ]


def test_a_wide_signal_that_has_become_the_floor_is_not_listed_again_in_each_segment(tmp_path):
    rng, times_s = np.random.default_rng(0), np.arange(3_250_000) / 2.5e5
    noise, signal = rng.normal(size=(2, 2 * len(times_s))).view(complex)
    signal = np.fft.ifft(np.fft.fft(signal) * (np.abs(np.fft.fftfreq(len(times_s))) < 0.34))
    carrier = 3 * np.exp(2j * np.pi * 110e3 * times_s)
    bursts = bursts_of_one_radio(noise + carrier + 4 * signal * (times_s > 3), tmp_path)
    assert [burst.start_s for burst in bursts if burst.width_hz > 1e5] == pytest.approx([3], abs=0.01)


def test_packets_just_after_a_fall_in_gain_are_listed(tmp_path):
    rng, times_s = np.random.default_rng(0), np.arange(1_000_000) / 2.5e5
    noise = rng.normal(size=2 * len(times_s)).view(complex)
    packets = 1.5 * np.exp(2j * np.pi * 61e3 * times_s) * (times_s % 0.2 > 0.17)
    bursts = bursts_of_one_radio((noise + packets) * np.where(times_s < 3, 1, 0.1), tmp_path)
    starts_s = [burst.start_s for burst in bursts if burst.status == "likely"]
    assert starts_s == pytest.approx(0.17 + 0.2 * np.arange(20), abs=2e-3)


def test_a_file_that_fails_late_still_gives_the_segments_that_workers_were_decoding(tmp_path, monkeypatch):
    monkeypatch.setattr("flows.rig.setup._OVERLAP_S", 0.02)  # segments of 50 frames, after an opening of 20
    monkeypatch.setattr(SegmentedReplay, "_workers", lambda _: 2)
    keys = {"frame_s": 0.004, "bursts": False}
    scene = Scene(rates_hz=FAST_RATES_HZ, transmitters=[{"frequency_hz": 904.4e6}], keys=keys, duration_s=0.7)
    replay, given = Replay(recorded(scene, tmp_path)), []
    assert replay.raw_sources
    os.truncate(tmp_path / "0.cf32", 8 * round(0.66 * FAST_RATES_HZ[0]))
    with pytest.raises(SourceError, match="shorter"):
        given.extend(filter(None, SegmentedReplay(replay, None).estimates()))
    assert len(given) >= 69
