"""How many processors this process may use, and how much CPU time it really gets."""

import hashlib
import math
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_TRIAL_S = 0.5  # five periods of a cgroup's quota, as they are by default
_PIECE = bytes(1 << 20)  # a millisecond or two of hashing


@dataclass(frozen=True)
class Processors:
    """How many processors this process may use, and how many CPU seconds a second it got when it loaded them all."""

    usable: float
    free: float


def usable_processors(root: Path = Path("/")) -> float:
    """Return the processors in our affinity mask, or fewer if a cgroup's quota says so."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([allowed, *_quotas(root)])


def try_processors() -> Processors:
    """Keep every usable processor busy for a moment, to see how much of them other programs leave."""
    usable = usable_processors()
    began_s = time.monotonic()
    began_cpu_s = time.process_time()

    def work(_: int) -> None:
        while time.monotonic() < began_s + _TRIAL_S:
            hashlib.sha256(_PIECE)  # hashing releases the GIL

    with ThreadPoolExecutor(threads := math.ceil(usable)) as pool:
        list(pool.map(work, range(threads)))
    return Processors(usable, min((time.process_time() - began_cpu_s) / (time.monotonic() - began_s), usable))


def _quotas(root: Path) -> Iterator[float]:
    """Yield the CPU quota of this cgroup and of each ancestor, in v1 or v2. A container sees its own as the root."""
    try:
        entries = [line.split(":", 2) for line in (root / "proc/self/cgroup").read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in entries:
        if controllers and "cpu" not in controllers.split(","):
            continue
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
        group = Path(path.lstrip("/"))
        for folder in (root / "sys/fs/cgroup" / controllers / each for each in (group, *group.parents)):
            with suppress(OSError, ValueError):  # a cgroup without a quota has "max", or -1
                quota_us, period_us = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota_us > 0:
                    yield quota_us / period_us
