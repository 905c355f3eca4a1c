"""A digitiser's capture program: one tone through an ADC with no filter, saved as such programs do, or going wrong.

digitiser.py RATE SAMPLES FORM [FILE] [FAULT@RATE]
"""

import itertools
import sys
import time
import wave
from pathlib import Path

import numpy as np

TONE_HZ, EARLIER_RATE_HZ = 1_234_567.0, 101_000.0


def samples(rate_hz, count, form):
    rng = np.random.default_rng(round(rate_hz))
    phase = 2 * np.pi * (TONE_HZ / rate_hz * np.arange(count) % 1)
    noise = 0.01 * rng.standard_normal((count, 2))
    values = 0.4 * np.column_stack([np.cos(phase), np.sin(phase)]) + noise
    return values if form == "iq" else values[:, 0]


def write(values, rate_hz, form, out):
    codes = np.rint(32767 * values).astype("<i2")
    if form == "text":
        np.savetxt(out, codes // 16 + 2048, "%d", newline="\r\n")
    elif form == "swapped":
        out.write((codes // 16 + 2048).astype(">u2").tobytes())
    elif form == "csv":
        table = np.column_stack([np.arange(len(values)) / rate_hz, 0.1 + values / 100, values])
        np.savetxt(out, table, "%.12g", ",", header="Time (s),CH1,CH2", comments="")
    elif form == "npy":
        np.save(out, values)
    elif form == "wav":
        with wave.open(out, "wb") as file:
            file.setparams((1, 2, round(rate_hz), len(codes), "NONE", ""))
            file.writeframes(codes.tobytes())
    else:
        for _ in itertools.count() if form == "endless" else [0]:
            out.write(codes.tobytes())


if __name__ == "__main__":
    rate, count, form, *rest = sys.argv[1:]
    faults = [word.partition("@")[0] for word in rest if word.endswith((f"@{rate}", "@all"))]
    paths = [Path(word) for word in rest if "@" not in word]
    rate_hz = EARLIER_RATE_HZ if "other-rate" in faults else float(rate)
    values = samples(rate_hz, int(count), form)
    if "fail" in faults:
        sys.exit("no device found")
    if "hang" in faults:
        time.sleep(600)
    if "stale" in faults:
        values[: len(values) * 7 // 8] = samples(EARLIER_RATE_HZ, len(values) * 7 // 8, form)
    values = values[: len(values) // 2 if "half" in faults else 5 if "scrap" in faults else None]
    if "no-file" not in faults:
        with paths[0].open("wb") if paths else sys.stdout.buffer as out:
            out.write(b"Opening device 0... OK\n" * (form == "banner"))
            write(values, rate_hz, form, out)
