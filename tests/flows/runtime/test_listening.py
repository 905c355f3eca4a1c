"""`-F rtl_tcp` and `extract` on live rigs, with the programs that people listen with."""

import shutil
import subprocess
import time
import wave
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flows.runtime.listening.protocol import RATES_HZ as SERVED_HZ
from flows.runtime.listening.protocol import Converter, Settings
from flows.runtime.listening.server import MAX_CLIENTS
from radio import Transmitter
from tests.command import DEALIAS, ROOT, output_lines, refusal, wait_until
from tests.flows.rigs import BAND, TONES_HZ, rig_file, sigmf_files
from tests.flows.runtime.listeners import CENTER, GAIN, RATE, Listener, has_tone, pocsag_bits, port_of
from tests.flows.sensors import READINGS, SLOW_THERMOMETER, need_rtl_433, reading
from tests.flows.watching import Watch, watching
from tests.needs import SYSTEM_PYTHON, need

SERVE = "-F", "rtl_tcp:127.0.0.1:0"
LOW_HZ, _, HIGH_HZ = TONES_HZ


def live_rig(folder, more="", tones_hz=(LOW_HZ, HIGH_HZ), **keywords):
    rig = rig_file(folder, "", "abc", tones_hz=tones_hz, **keywords)
    rig.write_text(rig.read_text().replace("40ms", "200ms") + more)
    return rig


@contextmanager
def client(*command):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(list(map(str, command)), text=True, **pipes) as process:
        watch = Watch(process)
        try:
            yield watch
        finally:
            process.kill()
            print(*watch.log, watch.lines[-20:], sep="")


@pytest.mark.slow
def test_rtl_433_and_gnu_radio_hear_different_signals_at_once(tmp_path):
    need_rtl_433()
    need(Path("/usr/lib/python3/dist-packages/osmosdr").exists(), "Debian's gr-osmosdr")
    with watching("run", live_rig(tmp_path, SLOW_THERMOMETER), *SERVE, "--web-address", 0) as rig:
        port = port_of(rig)
        with (
            client("rtl_433", "-c", 0, "-d", f"rtl_tcp:127.0.0.1:{port}", "-f", "7.664M", "-F", "json") as sensor,
            client(SYSTEM_PYTHON, ROOT / "tests/standins/osmosdr_client.py", port, LOW_HZ - 20e3) as graph,
        ):
            wait_until(lambda: sensor.lines and graph.lines[-1:] == [20e3])
            delays_s = []
            for frequency_hz, offset_hz in [(HIGH_HZ, -30e3), (LOW_HZ, 10e3)] * 3:
                start_s = time.monotonic()
                print(frequency_hz - offset_hz, file=graph.process.stdin, flush=True)
                wait_until(lambda offset_hz=offset_hz: graph.lines[-1] == offset_hz)
                delays_s.append(time.monotonic() - start_s)
            heard = len(sensor.lines)
            wait_until(lambda: len(sensor.lines) > heard)
            assert rig.metric("rtl_tcp_clients") == 2
    assert np.median(delays_s) < 0.5  # the median, since a busy host may hold any one up
    assert set(map(reading, sensor.lines)) == {READINGS[0]}


@pytest.mark.slow
def test_multimon_decodes_a_page_from_a_live_rigs_sound(tmp_path):
    need(shutil.which("multimon-ng"), "Debian's multimon-ng")
    pager = (
        '[[transmitter]]\nfrequency_hz = 7.654e6\nmodulation = "fsk"\nmodulation_hz = 1200\ndeviation_hz = 4500\n'
        f'bits = "{pocsag_bits(1234560, "Go to gate 7")}"\n'
    )
    options = "--at", "7.654M", "--width", "15k", "--demod", "fm", "--duration", "3s", "--out", "-"
    with subprocess.Popen([*DEALIAS, "extract", live_rig(tmp_path, pager), *options], stdout=subprocess.PIPE) as sound:
        decoder = ["multimon-ng", "-q", "-t", "raw", "-a", "POCSAG1200", "-"]
        printed = subprocess.run(decoder, stdin=sound.stdout, capture_output=True, text=True, timeout=120).stdout
    assert sound.returncode == 0
    assert "Address: 1234560  Function: 3  Alpha:   Go to gate 7" in printed


@pytest.mark.slow
@pytest.mark.parametrize("ppm", [0, 2], ids=["one clock", "free clocks"])
def test_a_live_extract_has_no_seam(tmp_path, ppm):
    rig = live_rig(tmp_path, receiver=lambda index: f"clock_error_ppm = {ppm * (index - 1)}")
    options = "--at", LOW_HZ - 1e3, "--width", "10k", "--out-rate", "20k", "--duration", "3s"
    output_lines("extract", rig, *options, "--out", tmp_path / "live.cf32")
    samples = np.fromfile(tmp_path / "live.cf32", np.complex64)
    means = (samples * np.exp(-2j * np.pi * np.arange(60_000) / 20)).reshape(-1, 100).mean(axis=1)[100:]
    steps = np.angle(means[1:] * means[:-1].conj())
    assert np.abs(steps - np.median(steps)).max() < 0.2
    assert np.abs(means) == pytest.approx(np.median(np.abs(means)), rel=0.2)


@pytest.mark.parametrize(("modulation", "level"), [("am", 0.7 * 0.5), ("fm", 0.7 * 3e3 / 6e3)])
def test_a_wav_file_holds_the_planted_note(tmp_path, modulation, level):
    station = Transmitter(LOW_HZ, -30, modulation=modulation, modulation_hz=700, deviation_hz=3e3)
    options = "--at", LOW_HZ, "--width", "12k", "--demod", modulation, "--out-rate", "16k"
    output_lines("extract", *sigmf_files(tmp_path, 0.7, [station]), *options, "--out", tmp_path / "note.wav")
    with wave.open(str(tmp_path / "note.wav")) as file:
        assert (file.getnchannels(), file.getframerate(), file.getnframes()) == (1, 16_000, 11_200)
        sound = np.frombuffer(file.readframes(11_200), "<i2")[1600:9600] / 32768
    amplitudes = np.abs(np.fft.rfft(sound)) / 4000
    assert amplitudes[350] == pytest.approx(level, rel=0.02)
    assert np.delete(amplitudes, 350).max() < level / 100


def test_clients_that_misbehave_lose_only_their_own_samples(tmp_path):
    with watching("run", live_rig(tmp_path), *SERVE, "--web-address", 0) as rig, ExitStack() as exits:
        port = port_of(rig)
        good, _deaf = (exits.enter_context(Listener(port, LOW_HZ - 20e3)) for _ in range(2))
        assert good.greeting == b"RTL0" + bytes([0, 0, 0, 5, 0, 0, 0, 29])
        with Listener(port, 900e6) as stray:
            stray.send(RATE, 0)
            stray.link.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert 0.02 < stray.read(0.5).std() < 0.1
            rig.logged("gets only noise at 900 MHz")
        wait_until(lambda: good.wait_for(20e3) is not None and rig.metric("rtl_tcp_lost_seconds_total"))
        rig.logged("does not read as fast")

        wait_until(lambda: rig.metric("rtl_tcp_clients") == 2)
        others = [exits.enter_context(Listener(port)) for _ in range(MAX_CLIENTS - 1)]
        assert [each.greeting[:4] for each in others] == [b"RTL0"] * (MAX_CLIENTS - 2) + [b""]
        good.send(CENTER, HIGH_HZ + 5e3)
        good.wait_for(-5e3)
        assert rig.stop() == 0
    assert "1 turned away" in "".join(rig.log)


def test_a_replay_waits_for_its_client_and_the_gain_scales_it(tmp_path):
    paths = sigmf_files(tmp_path, 1.5, [Transmitter(LOW_HZ, -72)])
    with watching("replay", *paths, "--band", BAND, "--workers", 1, *SERVE) as replay:
        with Listener(port_of(replay)) as quiet, Listener(port_of(replay)) as loud:
            time.sleep(0.5)
            for listener, tenths_db in (quiet, 150), (loud, 250):
                listener.send(GAIN, tenths_db)
                listener.send(RATE, 250e3)
            for listener in quiet, loud:
                listener.send(CENTER, LOW_HZ - 20e3)
            streams = [[], []]
            while len(streams[0]) < 2 or len(streams[0][-1]):
                for stream, listener in zip(streams, (quiet, loud), strict=True):
                    stream.append(listener.read(0.1))
        assert replay.process.wait(60) == 0
    heard = [[part for part in stream if len(part) == 25_000 and has_tone(part, 250e3, 20e3)] for stream in streams]
    assert min(map(len, heard)) >= 14  # of 15 parts, one of which may begin with the noise of waiting
    assert 20 * np.log10(heard[1][7].std() / heard[0][7].std()) == pytest.approx(10, abs=0.5)


def test_a_taken_port_is_refused_and_loopback_gets_no_warning(tmp_path):
    with watching("run", live_rig(tmp_path), *SERVE) as rig:
        assert "name another port" in refusal("run", tmp_path / "rig.toml", "-F", f"rtl_tcp:127.0.0.1:{port_of(rig)}")
    assert "no password" not in "".join(rig.log)


@given(st.lists(st.tuples(st.integers(0, 16), st.integers(0, 2**32 - 1))))
def test_no_commands_leave_settings_that_cannot_be_served(commands):
    settings = Settings()
    for command in commands:
        try:
            settings = settings.after(*command)
        except ValueError:
            assert command[0] == RATE
    assert SERVED_HZ[0] <= settings.rate_hz <= SERVED_HZ[1]
    assert len(Converter().convert(np.ones(4, np.complex64), settings)) == 8


def test_automatic_gain_keeps_a_strong_signal_from_clipping():
    tone = (3000 * np.exp(0.3j * np.arange(20_000))).astype(np.complex64)
    codes = np.frombuffer(Converter().convert(tone, Settings()), np.uint8)[1000:]
    assert (0 < codes.min() < 20, 235 < codes.max() < 255) == (True, True)
