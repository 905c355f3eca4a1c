"""A real Dask cluster on loopback."""

import json
import os
import signal
import time
from importlib.util import find_spec
from itertools import islice

import pytest

import dealias as dealias_module
from flows.pipeline.surveyor import burst_line
from flows.runtime.replays.segmented import _result
from radio import Transmitter
from tests.command import TIMEOUT_S, dealias, output_lines, running, wait_until
from tests.flows.rigs import BAND, TONES_HZ, sigmf_files
from tests.needs import need
from tests.scenes import confident_hz, replayed

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    need(find_spec("distributed"), "the cluster extra")
    from distributed import Client, LocalCluster

    # The scheduler's own web server would otherwise listen on every interface.
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def test_the_output_equals_the_local_replays_even_when_a_worker_is_killed(client, tmp_path):
    transmitters = [
        Transmitter(TONES_HZ[0], on_s=0.5, off_s=0.3),
        Transmitter(TONES_HZ[1], hops_hz=(2e6, 9e6)),
    ]
    starts = ["2026-03-01T12:00:00Z", "2026-03-01T12:00:00.013Z", "2026-03-01T12:00:00Z"]
    files = sigmf_files(tmp_path, [4.8, 4.8, 4.507], transmitters, starts=starts)
    command = "replay", *files, "--band", BAND, "--frame", "4ms"
    with running(*command, "--scheduler", client.scheduler.address) as process:
        first = process.stdout.readline()
        pid = min(client.run(os.getpid).values())
        os.kill(pid, signal.SIGKILL)
        # Its output is unread, so the replay is held up at its first slices, with the rest still to come.
        assert process.poll() is None
        spread = first + process.stdout.read()
        assert process.wait(TIMEOUT_S) == 0
    assert wait_until(lambda: pid not in client.run(os.getpid, on_error="ignore").values())
    assert len(spread.splitlines()) == 1204
    assert list(map(json.loads, spread.splitlines())) == replayed(files, band_hz=BAND, frame_s=0.004)


def test_bursts_are_those_of_a_local_replay(client, tmp_path):
    packets = Transmitter(TONES_HZ[0], -30, modulation="gfsk", modulation_hz=10e3, on_s=0.3, off_s=0.17)
    files = sigmf_files(tmp_path, 0.8, [packets])
    options = "--band", BAND, "--frame", "4ms", "-F", "bursts", "--scheduler", client.scheduler.address
    spread = output_lines("replay", *files, *options)
    local = dealias_module.replay(files, band_hz=BAND, frame_s=0.004, bursts=True)
    assert len(spread) == 2
    assert spread == [burst_line(burst) for frame in local for burst in frame.bursts]


def test_a_signal_wider_than_the_receivers_is_correlated_from_the_workers_waveforms(client, tmp_path):
    files = sigmf_files(tmp_path, 0.5, [Transmitter(0.7e6, -25, modulation="noise", modulation_hz=400e3)])
    (line,) = output_lines("replay", *files, "--band", "0:2M", "-F", "bursts", "--scheduler", client.scheduler.address)
    assert (line["frequency_hz"], line["width_hz"]) == pytest.approx((0.7e6, 390e3), abs=20e3)


def test_branches_keep_their_phase_across_slices_gaps_and_long_pauses(client, tmp_path):
    (file,) = sigmf_files(tmp_path, 3.0, [Transmitter(12e3)], rates_hz=[1e5])
    meta = json.loads(file.read_text())
    places = (0, 0), (130_001, 130_500), (240_007, 10**13)
    meta["captures"] = [
        {"core:sample_start": start, "core:frequency": 0, "core:global_index": index} for start, index in places
    ]
    file.write_text(json.dumps(meta))
    command = "replay", file.name, "--keep-one-in", "3,5,7", "--frame", "5ms"
    spread = output_lines(*command, "--scheduler", client.scheduler.address, cwd=tmp_path)
    assert sum(len(confident_hz(line)) for line in spread) > 590
    assert spread == replayed(file, keep_one_in=(3, 5, 7), frame_s=0.005)


def test_a_result_arrives_although_its_transfer_outlasts_a_poll(client):
    class Slow:
        def __reduce__(self):
            time.sleep(0.5)
            return int, (7,)

    def polls_then_result():
        yield (yield from _result(client.submit(lambda: Slow(), pure=False)))

    assert 7 in islice(polls_then_result(), 100)


def test_an_empty_address_is_refused_and_starts_no_cluster(client, tmp_path):
    done = dealias("replay", *sigmf_files(tmp_path, 0.02), "--band", BAND, "--scheduler", "")
    assert (done.returncode, "--scheduler needs an address" in done.stderr) == (2, True)
