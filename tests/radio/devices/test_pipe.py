"""Raw samples from a named pipe. tests/flows/runtime/test_devices.py has standard input."""

import os
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest

from radio.devices import live
from tests.radio.devices.bench import source_of
from tests.radio.devices.reading import read

COUNTING = np.arange(20_000, dtype="<i2").reshape(-1, 2)


@pytest.fixture
def fifo(tmp_path):
    os.mkfifo(tmp_path / "samples")
    return tmp_path / "samples"


def source_at(path):
    return source_of({"driver": "pipe", "path": str(path), "rate_hz": 100e3, "datatype": "cs16"})


@contextmanager
def writing(fifo, pieces):
    def write():
        with suppress(BrokenPipeError), fifo.open("wb", buffering=0) as pipe:
            for piece in pieces:
                pipe.write(piece)
                time.sleep(0.002)

    thread = threading.Thread(target=write, daemon=True)
    thread.start()
    yield
    thread.join(10)


def joined(reading):
    return np.concatenate([block.samples for block in reading.blocks])


def test_writes_that_split_samples_lose_nothing_and_the_writer_leaving_is_a_failure(fifo):
    data = COUNTING.tobytes() + b"\1"
    with writing(fifo, [data[start : start + 1333] for start in range(0, len(data), 1333)]):
        reading = read(source_at(fifo), 5)
    assert np.array_equal(joined(reading), COUNTING)
    assert len(reading.runs) == 1
    assert "has closed it" in reading.error


def test_a_writer_that_is_too_quick_is_held_back_so_that_no_stamp_is_in_the_future(fifo):
    ahead_s = []
    with writing(fifo, [COUNTING.tobytes()] * 4):
        reading = read(source_at(fifo), 5, lambda blocks: ahead_s.append(float(blocks[-1].start_s) - time.time()))
    assert np.array_equal(joined(reading), np.tile(COUNTING, (4, 1)))
    assert len(reading.runs) == 1
    assert max(ahead_s) < 0


@pytest.mark.usefixtures("impatient")
def test_a_quiet_writer_times_out_and_the_next_reader_is_still_in_step(fifo):
    data = COUNTING.tobytes()
    with fifo.open("r+b", buffering=0) as pipe:
        pipe.write(data[:402])
        first = read(source_at(fifo), 5)
        pipe.write(data[402:800])
        second = read(source_at(fifo), 0.001)
    assert "no samples came for 0.4 s; check the program that writes to" in first.error
    assert np.array_equal(np.concatenate([joined(first), joined(second)]), COUNTING[:200])


def test_a_pipe_with_no_writer_times_out(fifo, monkeypatch):
    monkeypatch.setattr(live, "FIRST_TIMEOUT_S", 0.05)
    assert "no samples came for 0.05 s" in read(source_at(fifo)).error


def test_a_missing_pipe_gets_advice(tmp_path):
    assert "mkfifo" in read(source_at(tmp_path / "none")).error


def test_a_line_of_text_before_the_samples_does_not_shift_them(fifo):
    with writing(fifo, [b"Attempting to load image\n", COUNTING.tobytes()]):
        assert np.array_equal(joined(read(source_at(fifo), 5)), COUNTING)
