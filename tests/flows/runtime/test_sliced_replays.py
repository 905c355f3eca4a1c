"""Replays whose legs are decoded apart, each from the pilot's calibration."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from benchmarks.burst_scenes import Scene
from flows.pipeline.steps import estimates
from radio import Transmitter
from tests.command import PATIENCE_S, is_alive, output_lines, running, wait_until
from tests.flows.rigs import BAND, RATES_HZ, TONES_HZ, sigmf_files
from tests.scenes import confident_hz, replayed


@pytest.mark.slow
def test_any_number_of_workers_prints_what_one_process_finds_across_legs_and_ends(tmp_path):
    transmitters = [Transmitter(TONES_HZ[0], on_s=0.3, off_s=0.2), Transmitter(TONES_HZ[1], hops_hz=(2e6, 9e6))]
    starts = ["2026-03-01T12:00:00Z", "2026-03-01T12:00:00.013Z", "2026-03-01T12:00:00Z"]
    files = sigmf_files(tmp_path, [1.1, 1.1, 0.907], transmitters, starts=starts)
    options = "--band", BAND, "--frame", "4ms", "--clock-ppm", 2, "--start", "0.1s", "--workers", 3
    alone = replayed(files, band_hz=BAND, frame_s=0.004, clock_ppm=2, start_s=0.1)
    assert len(alone) == 254
    assert output_lines("replay", *files, *options) == alone


ERRORS_PPM, FAST_RATES_HZ = (-12, 5, 15, 0), (511_117.0, 573_259.0, 631_483.0, 699_967.0)
# In the second leg, a crowd locks the clocks and a reference anchors them. The leg's richest frame has neither.
CROWD = [{"frequency_hz": hz, "start_s": 0.3, "on_s": 0.012, "off_s": 9} for hz in (903e6, 908.7e6, 917.1e6, 926e6)]
DECOY = {"frequency_hz": 921e6, "start_s": 0.4, "on_s": 0.02, "off_s": 9, "modulation": "ook", "modulation_hz": 2e3}
LONE = {"frequency_hz": 912.3e6, "start_s": 1.1, "on_s": 1, "off_s": 9}


@pytest.mark.parametrize("keys", [{"clock_ppm": 30}, {}], ids=["stated", "unstated"])
def test_what_a_leg_learns_from_a_few_frames_holds_for_a_lone_tone_legs_later(keys):
    flaws = [{"clock_error_ppm": ppm} for ppm in ERRORS_PPM]
    keys = keys | {"frame_s": 0.004, "bursts": False} | ({"reference_hz": 903e6} if keys else {})
    scene = Scene(rates_hz=FAST_RATES_HZ, transmitters=[*CROWD, DECOY, LONE], flaws=flaws, keys=keys)
    frames = [each.frame for each in estimates(scene.setup(), stop=290)][280:]
    true_hz = 912.3e6 / (1 + 1e-6 * np.mean(ERRORS_PPM) * ("reference_hz" not in keys))
    assert [tone.frequency_hz for frame in frames for tone in frame.tones if tone.track] == pytest.approx(
        [true_hz] * 10, abs=20
    )


@pytest.mark.slow
def test_legs_that_were_begun_too_soon_are_done_again(tmp_path):
    """The reference comes only after several legs that taught nothing, by when others are under way."""
    transmitters = [*map(Transmitter, TONES_HZ), Transmitter(15e6, start_s=1.1, on_s=0.012, off_s=9)]
    files = sigmf_files(tmp_path, 2.0, transmitters, RATES_HZ)
    options = "--band", BAND, "--frame", "4ms", "--clock-ppm", 20, "--reference", 15e6 + 150, "--workers", 3
    lines = output_lines("replay", *files, *options)
    assert lines == replayed(files, band_hz=BAND, frame_s=0.004, clock_ppm=20, reference_hz=15e6 + 150)
    assert max(confident_hz(lines[-1])) == pytest.approx(TONES_HZ[2] * (1 + 1e-5), abs=20)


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
        log = process.communicate(timeout=PATIENCE_S)[1]
    assert (process.returncode, len(workers), "Traceback" in log) == (status, 2, False)
    assert ("a worker was killed" in log) == bool(victim)
    assert wait_until(lambda: not any(map(is_alive, workers)))
