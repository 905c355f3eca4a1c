import json
import signal
import subprocess

import numpy as np
import pytest
import typer

import dealias
from benchmarks.cuts import SCENES, gain_db
from flows.cli import options
from radio import Transmitter
from tests import command
from tests.command import DEALIAS, output_lines
from tests.flows.rigs import RATES_HZ, rig_file, sigmf_files
from tests.flows.sensors import READINGS, SLOW_THERMOMETER, decoded

STATION = Transmitter(1.2345e6, -40, modulation="am", modulation_hz=700)
PLACE = "--at", "1.2345M", "--width", "5k"


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return sigmf_files(tmp_path_factory.mktemp("extract"), 1.3, [STATION, Transmitter(3.456e6, -30)])


@pytest.mark.slow
@pytest.mark.parametrize(("scene", "least_db"), list(zip(SCENES, [5, 5, 4, 4, 6 - 2, 5, 5, 4, 4], strict=True)))
def test_four_receivers_give_more_snr_than_one(scene, least_db):
    assert gain_db(4, **SCENES[scene]) > least_db


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 26], ids=["the tones lock wrongly", "nothing locks"])
def test_a_cut_finds_free_clocks_by_itself(seed):
    assert gain_db(seed, **SCENES["FM at 30 dB, on free clocks"]) > 5


def test_a_long_signal_has_its_level_and_no_seam(paths):
    samples, rate_hz, center_hz = dealias.extract(paths, 1.2344e6, 5e3, out_rate_hz=12_345)
    assert (len(samples), rate_hz, center_hz) == (pytest.approx(1.3 * 12_345, abs=1), 12_345, 1.2344e6)
    times_s = np.arange(len(samples))[200:-200] / rate_hz
    lines = np.exp(2j * np.pi * times_s[:, None] * (100 + np.array([-700, 0, 700])))
    amplitudes = np.linalg.lstsq(lines, samples[200:-200])[0]
    assert np.abs(amplitudes) == pytest.approx([0.0025, 0.01, 0.0025], rel=0.03)
    assert np.abs(samples[200:-200] - lines @ amplitudes).max() < 0.003


def test_a_file_holds_the_array_scaled_and_is_never_replaced(paths, tmp_path):
    arguments = "extract", *paths, *PLACE, "--start", "0.2s", "--duration", "0.3s", "--out", tmp_path / "am.cf32"
    assert output_lines(*arguments) == []
    about = json.loads((tmp_path / "am.sigmf-meta").read_text())["global"]
    saved = dealias.read_recording(tmp_path / "am.sigmf-meta")
    array = dealias.extract(paths, 1.2345e6, 5e3, start_s=0.2, duration_s=0.3)
    assert (saved[1:], about["dealias:start_s"], np.abs(saved.samples).max()) == (array[1:], 0.2, pytest.approx(0.7))
    np.testing.assert_allclose(saved.samples, array.samples * 10 ** (about["dealias:gain_db"] / 20), atol=1e-3)
    again = command.dealias(*arguments)
    assert (again.returncode, "am.cf32 exists" in again.stderr) == (2, True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_keeps_what_was_cut_so_far(tmp_path, rng, number):
    second = 0.1 * np.exp(2j * np.pi * 0.1234 * np.arange(100_000)) + 0.01 * rng.normal(size=200_000).view(complex)
    np.tile(second.astype(np.complex64), 30).tofile(recording := tmp_path / "long.cf32")
    place = "--rate", "100k", "--at", "12.34k", "--width", "2k", "--out-rate", "10k"
    with command.running("extract", recording, *place, "--out", tmp_path / "cut.cf32") as process:
        command.wait_until(lambda: list(tmp_path.glob(".*.part")))
        process.send_signal(number)
        log = process.communicate(timeout=command.TIMEOUT_S)[1]
    assert (process.returncode, "Traceback" in log) == (0, False)
    saved = dealias.read_recording(tmp_path / "cut.sigmf-meta").samples
    assert f"cut.cf32 has the first {len(saved) / 10e3:g} s of 30 s" in log
    assert np.abs(saved[100:]) == pytest.approx(0.65, abs=0.1)  # the carrier, scaled to a peak of 0.7
    assert json.loads((tmp_path / "cut.sigmf-meta").read_text())["global"]["dealias:truncated"]
    assert not list(tmp_path.glob(".*.part"))


@pytest.mark.parametrize(("cause", "outcome"), [(KeyboardInterrupt, typer.Exit), (ValueError, SystemError)])
def test_an_interrupt_that_comes_out_of_a_compiled_loop_ends_any_command_quietly(cause, outcome):
    def loop():
        raise SystemError("returned a result with an exception set") from cause()

    with pytest.raises(outcome):
        options.command(loop)()


@pytest.mark.slow
def test_rtl_433_decodes_a_pipe(tmp_path):
    rig = rig_file(tmp_path, "simulation.paced = false", "abc", tones_hz=())
    rig.write_text(rig.read_text() + SLOW_THERMOMETER)
    output_lines("record", rig, tmp_path / "air", "--duration", "0.68s")
    words = [*DEALIAS, "extract", tmp_path / "air", "--at", "7.654M", "--width", "30k", "--out", "-"]
    piped = subprocess.run(words, capture_output=True, check=True, timeout=60).stdout
    assert decoded("-s", "250k", "-r", "cf32:-", stdin=piped) == READINGS[:1]


def test_a_wrong_fold_is_said_to_be_one(paths, caplog):
    dealias.extract(paths, 1.2345e6 + 101_119, 5e3, duration_s=0.2)
    assert "nothing in common" in caplog.text


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"width_hz": 1e6}, "width_hz is 1 MHz"),
        ({"width_hz": -1}, "width_hz"),
        ({"frequency_hz": float("nan")}, "frequency_hz"),
        ({"band_hz": (2e6, 3e6)}, "no recording holds"),
        ({"out_rate_hz": 1e3}, "out_rate_hz must be from"),
        ({"start_s": 5}, "start_s"),
    ],
)
def test_a_wrong_argument_is_named(paths, keys, words):
    with pytest.raises(ValueError, match=words):
        dealias.extract(paths, **{"frequency_hz": 1.2345e6, "width_hz": 5e3} | keys)


def strongest_hz(samples, rate_hz):
    return np.fft.fftfreq(len(samples), 1 / rate_hz)[np.abs(np.fft.fft(samples)).argmax()]


@pytest.mark.parametrize("count", [2, 3])
def test_carriers_that_fold_close_together_do_not_move_the_wanted_one(tmp_path, count):
    """Each receiver has a stronger neighbour in the window, and free clocks could explain the three as one."""
    rates_hz, wanted_hz = RATES_HZ[:count], 18.1e6
    others_hz = [wanted_hz - (60 + 23 * n) * rate_hz - 12e3 + 700 * n for n, rate_hz in enumerate(rates_hz)]
    scene = [Transmitter(wanted_hz, -50), *(Transmitter(frequency_hz, -30) for frequency_hz in others_hz)]
    paths = sigmf_files(tmp_path, 0.5, scene, rates_hz)
    samples, rate_hz, _ = dealias.extract(paths, wanted_hz - 5e3, 40e3, band_hz=(0, 20e6), out_rate_hz=60e3)
    phasor = np.exp(-2j * np.pi * 5e3 / rate_hz * np.arange(len(samples)))
    assert 20 * np.log10(abs(np.mean(samples * phasor))) == pytest.approx(-50, abs=1)


def test_a_lone_carrier_on_free_clocks_is_found_on_their_mean(tmp_path):
    rig = rig_file(tmp_path, "simulation.paced = false", "abc", lambda n: f"clock_error_ppm = {40 * n - 40}", [18.1e6])
    options = "--at", 18.095e6, "--width", "20k", "--out-rate", "40k", "--duration", "0.5s"
    output_lines("extract", rig, *options, "--out", tmp_path / "lone.cf32")
    assert strongest_hz(np.fromfile(tmp_path / "lone.cf32", np.complex64), 40e3) == pytest.approx(5e3, abs=5)
