"""Reading a source, in this process or a new one. It imports little, so that a new one starts quickly."""

import pickle
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from radio.devices import live
from radio.source import SourceError
from tests.command import ROOT

QUICK_TIMEOUT_S = 0.4


@dataclass
class Reading:
    """The blocks that came, and the message of the SourceError that ended them, if one did."""

    blocks: list
    error: str = ""

    @property
    def stream(self):
        return self.blocks[0].stream

    @property
    def runs(self):
        """The stretches that the driver says are unbroken, at full scale 1."""
        starts = [n for n, block in enumerate(self.blocks) if not block.continues]
        assert starts[0] == 0
        pieces = [self.blocks[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]
        return [run[0].stream.datatype.to_float(np.concatenate([block.samples for block in run])) for run in pieces]


def read(source, duration_s=0.6, after_each=lambda blocks: None):
    """Read until there is this long of samples, or the source ends or fails."""
    reading, held_s = Reading([]), 0.0
    try:
        with closing(source.blocks()) as blocks:
            for block in blocks:
                reading.blocks.append(block)
                held_s += len(block.samples) / block.stream.rate_hz
                if held_s >= duration_s or after_each(reading.blocks):
                    break
    except SourceError as error:
        reading.error = str(error)
    return reading


def read_apart(driver, settings, tuning, environment, duration_s, pause_s=0.0):
    """Read `driver(*settings)` in a new process, for a stand-in that must be loaded first.

    The reader can be made to pause after its first block.
    """
    command = [sys.executable, "-c", f"import {__name__} as reading; reading.serve()"]
    request = pickle.dumps((driver, settings, tuning, duration_s, pause_s))
    done = subprocess.run(command, input=request, capture_output=True, env=environment, cwd=ROOT, timeout=60)
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def serve():
    driver, settings, tuning, duration_s, pause_s = pickle.load(sys.stdin.buffer)
    live.READ_TIMEOUT_S = QUICK_TIMEOUT_S
    radio = driver(*settings)
    source = live.LiveSource(radio.expect("rx", **tuning), radio.chunks)
    pickle.dump(read(source, duration_s, lambda blocks: time.sleep(pause_s * (len(blocks) == 1))), sys.stdout.buffer)
