"""What a client of `-F rtl_tcp` costs, and whether one that has stopped reading makes the server grow.

The cost is processor time, over that of measuring and decoding the same live rig's tones in the same run. The exit
status is 1 if a client at 250 kS/s costs more than half of that, or if memory grows by 5%. Needs Linux, and an
otherwise idle machine.
"""

import argparse
import os
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.soak import RIG, resident_mb
from tests.command import children, wait_until
from tests.flows.runtime.listeners import Listener, port_of
from tests.flows.watching import watching

FREQUENCY_HZ = 433.9e6
SETTLING_S, TURN_S, TURNS = 5.0, 10.0, 3


def processor_s(pids):
    """Return each process's time so far."""
    stats = {name: Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split() for name, pid in pids.items()}
    return {name: (int(stat[11]) + int(stat[12])) / os.sysconf("SC_CLK_TCK") for name, stat in stats.items()}


def load(pids, spend):
    """Return the processors that the captures took during a turn, and those that the other processes took."""
    before, start_s = processor_s(pids), time.monotonic()
    spend(TURN_S)
    used = {name: (now - before[name]) / (time.monotonic() - start_s) for name, now in processor_s(pids).items()}
    captures = sum(share for name, share in used.items() if name.startswith("capture"))
    return np.array([captures, sum(used.values()) - captures])


def client_cost(port, pids, rate_hz):
    """Return a client's processors and the tones'. The captures are left out of the tones', as they simulate."""
    alone, served = [], []
    for _ in range(TURNS):
        alone.append(load(pids, time.sleep))
        with Listener(port, FREQUENCY_HZ, rate_hz) as listener:
            listener.skip(SETTLING_S)
            served.append(load(pids, listener.skip))
    return np.mean(served, axis=0).sum() - np.mean(alone, axis=0).sum(), np.mean(alone, axis=0)[1]


def memory_mb(port, pids, minutes):
    """Return all the processes' memory every ten seconds, beside a client that reads nothing."""
    with Listener(port, FREQUENCY_HZ):
        return [time.sleep(10) or sum(map(resident_mb, pids.values())) for _ in range(max(round(6 * minutes), 4))]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--rate", type=float, default=250e3)
    options = parser.parse_args()
    with watching("run", RIG, "-F", f"json:{os.devnull}", "-F", "rtl_tcp:127.0.0.1:0") as rig:
        port = port_of(rig)
        wait_until(lambda: "fuse" in children(rig.process.pid))
        time.sleep(SETTLING_S)
        pids = children(rig.process.pid) | {"supervisor": rig.process.pid}
        client, tones = client_cost(port, pids, options.rate)
        sizes_mb = memory_mb(port, pids, options.minutes)
    print(f"a client at {options.rate / 1e3:g} kS/s: {client:.3f} processors; the tones: {tones:.3f}")
    print(f"the client over the tones: {client / tones:.2f}")
    first_mb, *_, last_mb = map(np.mean, np.array_split(sizes_mb, 4))
    print(
        f"memory beside a client that does not read: {first_mb:.1f} MB in the first quarter, {last_mb:.1f} in the last"
    )
    return not (client <= tones / 2 and last_mb < 1.05 * first_mb)


if __name__ == "__main__":
    sys.exit(main())
