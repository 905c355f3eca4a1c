"""Averaging and the choice of a frame, from files to what a user is told."""

import json

import numpy as np
import pytest

import dealias
from tests.command import on_a_terminal, output_lines

RATES_HZ, BAND_HZ, FAINT_HZ = (50_000, 53_707, 57_413), (0, 2e6), 1_234_567.0
OPTIONS = "--rate", ",".join(map(str, RATES_HZ)), "--band", "0:2M"


def recorded(folder, wave, duration_s, rates_hz=RATES_HZ, noise=0.1, seed=0):
    rng, paths = np.random.default_rng(seed), []
    for rate_hz in rates_hz:
        signal = wave(np.arange(round(duration_s * rate_hz)) / rate_hz)
        real, imaginary = rng.normal(0, noise / 2**0.5, (2, len(signal)))
        paths.append(folder / f"at{rate_hz}.npy")
        np.save(paths[-1], (signal + real + 1j * imaginary).astype(np.complex64))
    return paths


def carrier(snr_db, frequency_hz=FAINT_HZ, slew_hz_per_s=0.0):
    """The SNR is in a bin of 20 ms, in the usual noise."""
    amplitude = 0.1 * (10 ** (snr_db / 10) / 1000) ** 0.5
    return lambda time_s: amplitude * np.exp(2j * np.pi * (frequency_hz + slew_hz_per_s * time_s / 2) * time_s)


@pytest.fixture(scope="module")
def faint(tmp_path_factory):
    """4 s of a carrier that no frame shows. Its phase wanders, so that one long frame does not show it either."""
    grid_s = np.arange(0, 4.01, 1e-3)
    wander = np.cumsum(np.random.default_rng(1).normal(0, 0.35, len(grid_s)))  # a line 20 Hz wide

    def wave(time_s):
        return carrier(0)(time_s) * np.exp(1j * np.interp(time_s, grid_s, wander))

    return recorded(tmp_path_factory.mktemp("faint"), wave, 4)


def test_each_stretch_of_an_average_has_the_carrier_within_its_sigma(faint):
    frames = list(dealias.replay(faint, rates_hz=RATES_HZ, band_hz=BAND_HZ, average_s=2))
    assert [(frame.start_s, frame.duration_s) for frame in frames] == [(0, 2), (2, 2)]
    for frame in frames:
        (tone,) = frame.tones
        assert (tone.status, tone.track) == ("likely", 1)
        assert abs(tone.frequency_hz - FAINT_HZ) < 3 * tone.sigma_hz < 40


def test_the_command_averages_as_the_library_does(faint):
    frames = dealias.replay(faint, rates_hz=RATES_HZ, band_hz=BAND_HZ, average_s=2)
    assert output_lines("replay", *faint, *OPTIONS, "--average", "2s") == [frame.as_dict() for frame in frames]


def test_one_answer_finds_it_unasked(faint):
    (tone,) = dealias.find_tones(map(np.load, faint), RATES_HZ, BAND_HZ)
    assert tone.frequency_hz == pytest.approx(FAINT_HZ, abs=20)
    (row,) = (line for line in on_a_terminal("replay", *faint, *OPTIONS).splitlines() if line.endswith("likely"))
    assert (row.split()[0][:7], row.split()[-2:]) == ("1,234,5", ["averaged", "likely"])


@pytest.mark.parametrize("seed", range(5))
def test_averaged_noise_has_no_likely_tone(tmp_path, seed):
    paths = recorded(tmp_path, np.zeros_like, 2, seed=seed)
    frames = list(dealias.replay(paths, rates_hz=RATES_HZ, band_hz=BAND_HZ, average_s=0.2))
    assert (len(frames), [tone for frame in frames for tone in frame.tones if not tone.reason]) == (10, [])


def test_a_live_rig_averages_what_its_workers_send(tmp_path):
    receivers = "".join(
        f'[[receiver]]\ndriver = "simulator"\nrate_hz = {hz}\nnoise_dbfs_per_hz = -83\n' for hz in RATES_HZ
    )
    rig = (
        f"band_hz = [0, 2e6]\naverage_s = 1\n{receivers}[[transmitter]]\nfrequency_hz = {FAINT_HZ}\npower_dbfs = -46\n"
    )
    (tmp_path / "rig.toml").write_text(rig)
    lines = output_lines("run", tmp_path / "rig.toml", "--duration", "2s")
    found_hz = [tone["frequency_hz"] for line in lines for tone in line["tones"] if tone["status"] == "likely"]
    assert found_hz == pytest.approx([FAINT_HZ] * 2, abs=25), json.dumps(lines)


def test_slow_recordings_of_a_run_up_get_frames_that_follow_it(tmp_path):
    rates_hz = 997, 1063, 1151
    paths = recorded(tmp_path, carrier(40, 2000, slew_hz_per_s=300), 12, rates_hz, noise=0.01)
    frames = list(dealias.replay(paths, rates_hz=rates_hz, band_hz=(0, 10e3)))
    followed_s = 0.0
    for frame in frames:
        found_hz = [tone.frequency_hz for tone in frame.tones if not tone.reason]
        true_hz = 2000 + 300 * (frame.start_s + frame.duration_s / 2)
        assert found_hz == pytest.approx([true_hz] * len(found_hz), abs=300 * frame.duration_s)
        followed_s += frame.duration_s * bool(found_hz)
    assert followed_s > 9


@pytest.mark.parametrize("rates_hz", [(997, 1063, 1151), (499, 563, 641)])
def test_slow_recordings_of_a_steady_tone_get_frames_that_place_it(tmp_path, rates_hz):
    paths = recorded(tmp_path, carrier(40, 2222), 12, rates_hz)
    frames = list(dealias.replay(paths, rates_hz=rates_hz, band_hz=(0, 10e3)))
    found_hz = [tone.frequency_hz for frame in frames for tone in frame.tones if not tone.reason]
    assert len(found_hz) > 0.6 * len(frames)
    assert found_hz == pytest.approx([2222] * len(found_hz), abs=5)


@pytest.mark.parametrize("wave", [carrier(50, 1e6, slew_hz_per_s=4e6), carrier(7)], ids=["sweep", "faint"])
def test_the_frame_that_is_advised_finds_what_the_usual_one_does_not(tmp_path, caplog, wave):
    paths = recorded(tmp_path, wave, 0.4)

    def share_found(**keys):
        frames = list(dealias.replay(paths, rates_hz=RATES_HZ, band_hz=BAND_HZ, **keys))
        return np.mean([any(not tone.reason for tone in frame.tones) for frame in frames])

    assert share_found() < 0.2
    assert share_found(frame_s=float(caplog.text.partition("try frame_s=")[2].split()[0].rstrip(","))) > 0.4


def test_noise_gets_no_advice_on_frames(tmp_path, caplog):
    assert len(list(dealias.replay(recorded(tmp_path, np.zeros_like, 1), rates_hz=RATES_HZ, band_hz=BAND_HZ))) == 50
    assert "try frame_s" not in caplog.text


def test_a_stale_buffer_is_named(tmp_path, caplog):
    paths = recorded(tmp_path, carrier(40), 0.16)
    stale, fresh = np.load(paths[0]), np.load(paths[1])
    np.save(paths[1], np.concatenate([stale[:7500], fresh[7500:]]))
    first, *_ = dealias.replay(paths, rates_hz=RATES_HZ, band_hz=BAND_HZ)
    assert (first.diagnosis.cause, first.diagnosis.channels) == ("stale", ("at53707", "at50000"))
    assert "stale buffer" in caplog.text
