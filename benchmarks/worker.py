"""One worker's work on a cf32 file, from reading each 20 ms frame to its refined residues. Prints the CPU seconds."""

import sys
import time
from pathlib import Path

import numpy as np

from flows.pipeline.measurement import measure
from flows.pipeline.parts import ChannelFrame
from flows.rig.schema import Rig
from flows.runtime.processes.native import tune_memory
from radio import Datatype, Stream

stream, rig = Stream("bench", float(sys.argv[2]), 0.0, Datatype.named("cf32")), Rig()
tune_memory()
frame = np.empty((round(0.02 * stream.rate_hz), 2), np.float32)
for _ in range(2):  # the first pass is the set-up: plans, and any compiling
    with Path(sys.argv[1]).open("rb", 0) as file:
        began_s = time.process_time()
        while file.readinto(frame) == frame.nbytes:
            index = file.tell() // frame.nbytes
            measure(ChannelFrame(stream, index, 20_000_000, samples=frame), rig)
print(time.process_time() - began_s)
