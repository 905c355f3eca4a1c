"""Speed and memory, each as a ratio to a rival on the same input in the same run. Needs Debian's gnuradio.

Rivals take turns, and each figure is the best of its turns, so that a busy moment counts against neither.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.coincidence import coincidences
from decode import Channel, ResidueSet, decode_likely
from flows.runtime.processes.children import ENVIRONMENT
from flows.units import parse_frequency
from radio import Datatype, FrontEnd, Simulator, Stream, Transmitter
from tests.command import DEALIAS

HERE = Path(__file__).parent
SYSTEM_PYTHON = "/usr/bin/python3"
BAND_HZ, POINTS, TONES = (0.0, 1e9), 48_000, 32
RATES_HZ = (2_400_011.0, 2_287_051.0, 2_531_237.0, 2_337_421.0)
ROUND_HZ = (2.0e6, 2.2e6, 2.4e6, 2.5e6)
MADE_S = 2.0  # longer recordings repeat these samples
START_S = 2.0  # the opening of a replay, which is decoded in order however long the rest is


def carriers(count=TONES):
    """Tones 25 to 50 dB over the noise."""
    rng = np.random.default_rng(0)
    return list(map(Transmitter, rng.uniform(*BAND_HZ, count), rng.uniform(-55, -30, count)))


def packets():
    """Sparse air: six transmitters near 915 MHz, each of which sends 5 ms of GFSK once a second."""
    keys = {"modulation": "gfsk", "modulation_hz": 50e3, "deviation_hz": 25e3, "on_s": 0.005, "off_s": 0.995}
    return [Transmitter(903.3e6 + 4.1e6 * n, -25, start_s=0.05 + 0.153 * n, **keys) for n in range(6)]


def record(folder, duration_s, transmitters, band="0:1G", rates_hz=RATES_HZ, datatype="cf32"):
    """Write a file for each rate, and return the options that replay them."""
    folder = Path(tempfile.mkdtemp(dir=folder))
    paths = [folder / f"{index}.{datatype}" for index in range(len(rates_hz))]
    for path, rate_hz in zip(paths, rates_hz, strict=True):
        stream = Stream(path.stem, rate_hz, 0.0, Datatype.named(datatype))
        blocks = Simulator(stream, transmitters, FrontEnd(-97), duration_s=min(MADE_S, duration_s)).blocks()
        with path.open("wb") as file:
            file.writelines(
                [b"".join(block.samples.tobytes() for block in blocks)] * max(round(duration_s / MADE_S), 1)
            )
    return [*paths, "--rate", ",".join(map(str, rates_hz)), "--center", "0", "--band", band]


class Cost(NamedTuple):
    """The CPU time of all a command's processes and of its first while it prints, the peak MB, and the wall time."""

    cpu_s: float
    own_s: float
    peak_mb: float
    wall_s: float


def cost(*command, **environment):
    began_s = time.perf_counter()
    done = subprocess.run(
        [sys.executable, HERE / "usage.py", *command], env=os.environ | environment, capture_output=True, check=True
    )
    return np.array([*json.loads(done.stdout), time.perf_counter() - began_s])


def replaying(*options):
    """Return a rival that replays, as its `Cost` and as that of its start alone."""

    def rival():
        command = *DEALIAS, "replay", *options
        return [cost(*command), cost(*command, "--duration", f"{START_S}s")]

    return rival


def net(costs):
    """Leave the start-up out, and the first `START_S` of the samples with it."""
    return Cost(*(costs[0] - costs[1]))


def printed(*command, **environment):
    return float(
        subprocess.run(command, env=os.environ | environment, capture_output=True, check=True).stdout.split()[-1]
    )


def best_of(turns, **rivals):
    results = [{name: rival() for name, rival in rivals.items()} for _ in range(turns)]
    return {name: np.min([result[name] for result in results], axis=0) for name in rivals}


def row(what, ours, theirs, unit, goal):
    print(f"{what:44} {ours:8.4g} beside {theirs:8.4g} {unit:10} ratio {ours / theirs:6.3g}   goal {goal}", flush=True)


def gnuradio_s(path, points=POINTS):
    return printed(SYSTEM_PYTHON, HERE / "gnuradio_fft.py", path, str(points))


def worker(folder, turns):
    path = record(folder, 10, carriers(), rates_hz=RATES_HZ[:1])[0]
    command = sys.executable, "-m", "benchmarks.worker", path, str(RATES_HZ[0])
    cpu_s = best_of(turns, gnuradio=lambda: gnuradio_s(path), ours=lambda: printed(*command, **ENVIRONMENT))
    samples = 10 * RATES_HZ[0] / 1e6
    row("one worker; GNU Radio's FFT", samples / cpu_s["ours"], samples / cpu_s["gnuradio"], "MS/CPU-s", "at least 0.6")


def replay(folder, turns):
    options = record(folder, 22, carriers())
    costs = best_of(turns, gnuradio=lambda: sum(map(gnuradio_s, options[:4])), ours=replaying(*options))
    samples, (cpu_s, own_s, *_) = 22 * sum(RATES_HZ) / 1e6, net(costs["ours"])
    speed = samples * (1 - START_S / 22) / cpu_s
    row("whole replay; GNU Radio's FFT", speed, samples / costs["gnuradio"], "MS/CPU-s", "at least 0.3")
    row("  its part that runs in order", own_s, cpu_s, "CPU-s", "under 0.1")


def nyquist(folder, turns):
    """What a user would do instead: one receiver as fast as the band is wide, and an FFT with bins of about 50 Hz."""
    for name, band, band_hz, points in ("26 MHz", "902M:928M", 26e6, 1 << 19), ("1 GHz", "0:1G", 1e9, 1 << 24):
        low_hz = parse_frequency(band.partition(":")[0])
        transmitters = [replace(each, frequency_hz=low_hz + each.frequency_hz * band_hz / 1e9) for each in carriers()]
        options, samples = record(folder, 12, transmitters, band), 4 << 24
        np.random.default_rng(0).standard_normal(2 * samples, np.float32).tofile(path := folder / "wide.cf32")
        costs = best_of(turns, gnuradio=partial(gnuradio_s, path, points), ours=replaying(*options))
        ours, theirs = net(costs["ours"]).cpu_s / (12 - START_S), costs["gnuradio"] * band_hz / samples
        row(f"{name}; GNU Radio's FFT at the Nyquist rate", ours, theirs, "cores", "none")


def paced(folder, turns):
    rig = folder / "paced.toml"
    rig.write_text((HERE.parent / "hardware_configs/packets.toml").read_text().replace("paced = false", "paced = true"))
    command = [*DEALIAS, "run", rig, "--duration", "10s", "-F", "json", "-F", f"bursts:{folder}/bursts.jsonl"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    frames = len(done.stdout.splitlines())
    skipped = re.search(r"([\d.]+) s were not unfolded", done.stderr)
    row("packets.toml, paced; real time", frames, 500, "frames", "1")
    row("  the part of it that is unfolded", frames / 50 - float(skipped[1] if skipped else 0), 10, "s", "1")


def bursts(folder, turns):
    narrow = record(folder, 32, packets(), "902M:928M")
    listed = "-F", "bursts"
    rivals = {"tones": narrow, "narrow": (*narrow, *listed), "wide": (*narrow[:-1], "300M:930M", *listed)}
    costs = best_of(turns, **{name: replaying(*options) for name, options in rivals.items()})
    tones_s, narrow_s, wide_s = (net(costs[name]).cpu_s for name in rivals)
    row("replay with bursts; without", narrow_s, tones_s, "CPU-s", "at most 2")
    row("  its part that runs in order", net(costs["narrow"]).own_s, narrow_s, "CPU-s", "under 0.1")
    row("bursts over 630 MHz; over 26 MHz", wide_s, narrow_s, "CPU-s", "at most 2")


def busy(folder, turns):
    def listing(transmitters, **keys):
        return replaying(*record(folder, 8, transmitters, "902M:928M", **keys), "-F", "bursts")

    places_hz = np.random.default_rng(0).uniform(903e6, 927e6, 40).tolist()
    raster_hz = (902.5e6 + 600e3 * np.arange(40)).tolist()
    keyed = [Transmitter(hz, -30, modulation="ook", modulation_hz=1e3 + 150 * n) for n, hz in enumerate(places_hz[:12])]
    rivals = {
        "quiet air": listing(packets()),
        "clipping": listing(
            [replace(each, power_dbfs=10, on_s=0.05, off_s=0.45) for each in packets()], datatype="cs8"
        ),
        "40 carriers on round rates": listing([Transmitter(hz, -35) for hz in places_hz], rates_hz=ROUND_HZ),
        "12 keyed senders": listing(keyed),
        "40 stations": listing([Transmitter(hz, -35, modulation="noise", modulation_hz=130e3) for hz in raster_hz]),
        "a steady signal of 9 MHz": listing([Transmitter(908e6, -22, modulation="noise", modulation_hz=9e6)]),
        "a pulse train": listing([Transmitter(915.3e6, -20, on_s=20e-6, off_s=980e-6)]),
    }
    costs = {name: net(each).cpu_s for name, each in best_of(turns, **rivals).items()}
    quiet_s = costs.pop("quiet air")
    for name, cpu_s in costs.items():
        row(f"bursts with {name}; quiet air", cpu_s, quiet_s, "CPU-s", "at most 4")


def channels(folder, turns):
    rates_hz = np.random.default_rng(0).integers(2_200_000, 2_600_000, 64).astype(float).tolist()
    rivals = {
        name: replaying(*record(folder, 8, carriers(), rates_hz=rates_hz[:count], datatype="cs16"))
        for name, count in (("few", 4), ("many", 64))
    }
    costs = best_of(max(turns // 2, 1), **rivals)
    row("64 channels; 4 channels", net(costs["many"]).cpu_s, net(costs["few"]).cpu_s, "CPU-s", "at most 20")


def length(folder, turns):
    def rival(duration_s):
        options = *record(folder, duration_s, packets(), "902M:928M", datatype="cs16"), "-F", "bursts", "-F"
        return lambda: cost(*DEALIAS, "replay", *options, f"iq:{tempfile.mkdtemp(dir=folder)}")

    costs = best_of(max(turns // 2, 1), short=rival(6), long=rival(60))
    long, short = Cost(*costs["long"]), Cost(*costs["short"])
    row("ten times as long, with cuts: time", long.wall_s, short.wall_s, "s", "at most 11")
    row("ten times as long: largest process", long.peak_mb, short.peak_mb, "MB", "at most 1.1, and 300 MB")


def live(folder, turns):
    paths = record(folder, MADE_S, carriers(8), datatype="cs8")[:4]
    for frame_ms in 2, 5, 20:
        text = f'band_hz = "0:1G"\nframe_s = "{frame_ms}ms"\n'
        for path, rate_hz in zip(paths, RATES_HZ, strict=True):
            command = json.dumps(["sh", "-c", 'while cat "$0"; do :; done', str(path)])
            text += f'[[receiver]]\ndriver = "pipe"\ncommand = {command}\ndatatype = "cs8"\nrate_hz = {rate_hz}\n'
        (rig := folder / "live.toml").write_text(text)
        command = [*DEALIAS, "run", rig, "--duration", "10s"]
        lines = subprocess.run(command, capture_output=True, check=True).stdout.splitlines()
        whole = sum(not json.loads(line)["missing_channels"] for line in lines)
        row(f"live from pipes, frames of {frame_ms} ms; real time", whole, 10_000 / frame_ms, "frames", "1")


def decoder(folder, turns):
    def timed(count, decode):
        rng, frames = np.random.default_rng(0), 2000 // count + 3
        scenes = [rng.uniform(*BAND_HZ, count) for _ in range(frames)]
        problems = [[(tones_hz + rng.normal(0, 10, count)) % rate_hz for rate_hz in RATES_HZ] for tones_hz in scenes]
        began_s = time.process_time()
        for residues_hz in problems:
            decode(residues_hz)
        return 1e3 * (time.process_time() - began_s) / frames

    def ours(residues_hz):
        return decode_likely(
            [ResidueSet(Channel(m), seen_hz, 10.0) for m, seen_hz in zip(RATES_HZ, residues_hz, strict=True)], BAND_HZ
        )

    def plain(residues_hz):
        return coincidences(RATES_HZ, residues_hz, [10.0] * 4, BAND_HZ)

    time_ms = best_of(
        3 * turns, hundred=lambda: timed(100, ours), thousand=lambda: timed(1000, ours), plain=lambda: timed(100, plain)
    )
    row("decoder, 100 tones; coincidence decoder", time_ms["hundred"], time_ms["plain"], "ms", "at most 1")
    row("decoder, 1,000 tones; itself at 100", time_ms["thousand"], time_ms["hundred"], "ms", "at most 15")


def start_up(folder, turns):
    costs = best_of(
        3 * turns, ours=lambda: cost(*DEALIAS, "--help"), scipy=lambda: cost(sys.executable, "-c", "import scipy.fft")
    )
    row("dealias --help; import scipy.fft", costs["ours"][-1], costs["scipy"][-1], "s", "under 1")


def main():
    parts = {
        part.__name__: part
        for part in (worker, replay, nyquist, bursts, busy, decoder, live, paced, channels, length, start_up)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    for name in options.parts or parts:
        with tempfile.TemporaryDirectory() as folder:  # the long replay needs 3 GB there
            parts[name](Path(folder), options.turns)


if __name__ == "__main__":
    main()
