"""The simulated rig, left running while one of its processes is killed or frozen every minute.

The exit status is 1 unless memory stays flat, every frame is either published or counted as dropped, whole frames
resume within 3 s of each fault, and 99% of the frames outside faults are published within 100 ms of their last sample.
Needs Linux, and an otherwise idle machine.
"""

import argparse
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

from flows.rig.load import load_rig
from tests.command import DEALIAS, ROOT, children

RIG = ROOT / "hardware_configs/simulator.toml"
RECOVERY_S = 3.0
FAULTS = [
    (name, number)
    for number in (signal.SIGKILL, signal.SIGSTOP)
    for name in ("capture a", "dsp 1", "fuse", "capture c", "dsp 2")
]


def resident_mb(pid):
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def processor_ticks():
    """Return the time that a hypervisor has withheld from this machine, and all its time."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return np.array([ticks[-1], sum(ticks)])


def soak(process, fault_every_s):
    """Return each frame's (end, latency, whole, reports, wrong ones), the faults, and the memory before each."""
    planted_hz = np.array(
        [hz for t in load_rig(RIG).receiver_context.transmitters for hz in (t.frequency_hz, *t.hops_hz)]
    )
    frames, faults_s, memory_mb, victims = [], [], [], itertools.cycle(FAULTS)
    for text in process.stdout:
        now_s, line = time.time(), json.loads(text)
        end_s = datetime.fromisoformat(line["time"]).timestamp() + line["duration_s"]
        sure = [tone for tone in line["tones"] if tone["status"] != "ambiguous"]
        wrong = sum(np.abs(planted_hz - tone["frequency_hz"]).min() > 50 + tone["width_hz"] / 2 for tone in sure)
        frames.append((end_s, now_s - end_s, not line["missing_channels"], len(sure), wrong))
        if line["start_s"] > (len(faults_s) + 0.5) * fault_every_s:
            pids = children(process.pid)
            memory_mb.append({name: resident_mb(pid) for name, pid in (pids | {"supervisor": process.pid}).items()})
            name, number = next(victims)
            os.kill(pids[name], number)
            faults_s.append(now_s)
    return np.array(frames, float), np.array(faults_s), memory_mb


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--fault-every-s", type=float, default=60)
    options = parser.parse_args()
    command = [*DEALIAS, "run", RIG, "--duration", f"{options.minutes}min", "--workers", "2"]
    ticks = processor_ticks()
    with tempfile.TemporaryFile("w+") as log:
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log, text=True) as process:
            frames, faults_s, memory_mb = soak(process, options.fault_every_s)
        log.seek(0)
        published, dropped = (
            int(n.replace(",", "")) for n in re.search(r"(\S+) frames, (\S+) dropped", log.read()).groups()
        )

    stolen, total = processor_ticks() - ticks
    end_s, latency_s, whole, reports, wrong = frames.T
    # Frames that were still on their way when a process was struck are lost with it.
    calm = ~((end_s[:, None] > faults_s - 0.1) & (end_s[:, None] < faults_s + RECOVERY_S)).any(axis=1)
    prompt = np.mean(latency_s[calm] <= 0.1)
    recovery_s = [(end_s + latency_s)[(end_s > fault_s) & (whole > 0)].min() - fault_s for fault_s in faults_s]
    expected = round(options.minutes * 60 / load_rig(RIG).frame_s)
    totals_mb = [sum(sample.values()) for sample in memory_mb]
    quarter = max(len(totals_mb) // 4, 1)
    growth = np.mean(totals_mb[-quarter:]) / np.mean(totals_mb[:quarter])
    print(f"exit status {process.returncode}; a hypervisor withheld {stolen / total:.1%} of the processors' time")
    print(f"{len(faults_s)} faults; a whole frame again after at most {max(recovery_s):.2f} s")
    print(f"frames: {expected} due, {len(frames)} read, {published} published, {dropped} counted as dropped")
    print(f"outside faults: {prompt:.2%} within 100 ms, median {1e3 * np.median(latency_s[calm]):.0f} ms")
    print(f"outside faults: {np.sum(calm & (whole == 0))} frames with a channel missing")
    print(f"reports: {reports.sum():.0f} confident, {wrong.sum():.0f} wrong")
    print(f"memory of all processes: {totals_mb[0]:.0f} MB at first, {totals_mb[-1]:.0f} MB at last")
    print(f"memory in the last quarter over the first: {growth:.3f}")
    for name in "supervisor", "capture b":  # never restarted, so a leak would show
        print(f"memory of {name}: {memory_mb[0][name]:.1f} MB at first, {memory_mb[-1][name]:.1f} MB at last")
    accounted = process.returncode == 0 and len(frames) == published == expected - dropped
    return not (accounted and max(recovery_s) <= RECOVERY_S and prompt >= 0.99 and growth < 1.05)


if __name__ == "__main__":
    sys.exit(main())
