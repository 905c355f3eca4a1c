"""Runs a command from a small process, whose own size it would inherit.

Prints the CPU seconds of all its processes, those of the first alone from its first output to its last, and the peak
MB of the largest.
"""

import os
import resource
import subprocess
import sys
from pathlib import Path

with subprocess.Popen(sys.argv[1:], stdout=subprocess.PIPE) as process:
    stat, ticks = Path(f"/proc/{process.pid}/stat"), []
    while process.stdout.read1(1 << 20):
        ticks.append(sum(map(int, stat.read_text().rpartition(") ")[2].split()[11:13])))
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
own_s = (ticks[-1] - ticks[0]) / os.sysconf("SC_CLK_TCK") if ticks else 0.0
print([usage.ru_utime + usage.ru_stime, own_s, usage.ru_maxrss * 1024 / 1e6])
sys.exit(process.returncode)
