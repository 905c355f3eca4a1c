"""What a host or a user's folder does to a run."""

import logging
import socket
import subprocess
import sys
import tracemalloc
from contextlib import ExitStack
from urllib.parse import urlsplit

import numpy as np
import pytest

import dealias
from dsp import coprime_autocorrelation, coprime_spectrum
from flows.runtime.network.endpoints import bindable
from tests.flows.rigs import rig_file
from tests.flows.watching import watching
from tests.test_compiled import python

LOOP = "from dsp.compiling import compiled\n@compiled\ndef loop(x): return 3 * x\n"
RUN = "import logging, own; logging.basicConfig(level=20); print(own.loop(7))"


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_an_emptied_cache_file_is_compiled_again_and_kept(tmp_path, suffix):
    (tmp_path / "own.py").write_text(LOOP)
    python(RUN, PYTHONPATH=str(tmp_path))
    (kept,) = tmp_path.glob(f"__pycache__/*{suffix}")
    kept.write_bytes(b"")
    assert python(RUN, PYTHONPATH=str(tmp_path)).stdout == "21\n"
    assert kept.stat().st_size > 0


def test_a_cache_that_has_no_room_is_said(tmp_path):
    (tmp_path / "own.py").write_text(LOOP)
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    done = python(limit + RUN, PYTHONPATH=str(tmp_path), PYTHONDONTWRITEBYTECODE="1")
    assert (done.stdout, done.stderr.count("cannot keep the compiled loops")) == ("21\n", 1)


@pytest.mark.parametrize("name", ["dsp.py", "radio.py", "decode.py", "flows.py"])
def test_a_users_module_that_hides_one_of_ours_is_named_and_not_run(tmp_path, name):
    (tmp_path / name).write_text("print('ran')")
    (tmp_path / "script.py").write_text("import dealias")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert (done.stdout, f"ImportError: {tmp_path / name} hides" in done.stderr) == ("", True)


@pytest.mark.parametrize("name", [dealias.__name__, "flows"])
def test_the_librarys_warnings_reach_a_logger_of_either_name(name, monkeypatch):
    records, handler = [], logging.Handler()
    handler.emit = records.append
    monkeypatch.setattr(logging.getLogger(name), "handlers", [handler])
    dealias.find_tones([np.zeros(1000)] * 2, rates_hz=[1000, 1300], band_hz=(0, 3000))
    assert any("no signal and no noise" in record.getMessage() for record in records)


@pytest.mark.parametrize(("address", "level"), [("127.0.1.1", "WARNING"), ("192.0.2.10", "INFO")])
def test_the_address_behind_a_name_is_logged(monkeypatch, caplog, address, level):
    monkeypatch.setattr(socket, "gethostbyname", lambda _: address)
    with caplog.at_level(logging.INFO, "flows"):
        assert bindable("tcp://lab:7300") == f"tcp://{address}:7300"
    assert [(record.levelname, address in record.getMessage()) for record in caplog.records] == [(level, True)]


def test_idle_connections_do_not_shut_out_the_health_check(tmp_path):
    with watching("run", rig_file(tmp_path, names="abc"), "--web-address", 0) as rig, ExitStack() as exits:
        for _ in range(40):
            exits.enter_context(socket.create_connection(("127.0.0.1", urlsplit(rig.url).port)))
        assert (rig.get("/healthz")[0] in (200, 503), rig.get("/metrics")[0]) == (True, 200)
        rig.logged("closes idle ones")


def test_large_coprime_factors_need_little_memory():
    first, second = (np.exp(0.3j * factor * np.arange(50_000)) for factor in (255, 256))
    tracemalloc.start()
    correlation = coprime_autocorrelation(first, second, (255, 256), lags=70_000)
    spectrum = coprime_spectrum(first, second, (255, 256), rate_hz=2 * np.pi)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    np.testing.assert_allclose(correlation, np.exp(0.3j * np.arange(70_000)), atol=1e-6)
    assert spectrum.frequency_hz[spectrum.power.argmax()] == pytest.approx(0.3, abs=2 * np.pi / 1024)
    assert peak_bytes < 60e6  # one array of the whole band's bins has 200 MB
