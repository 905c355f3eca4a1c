"""Which processes a command runs on this host, and where they meet."""

import os
from dataclasses import dataclass

from flows.pipeline.reports import Endpoints, Job
from flows.rig.plan import Plan

_MOST_DEFAULT_WORKERS = 8


@dataclass(frozen=True)
class Roles:
    """The numbers of the feeds to capture, how many workers to run for which feeds, and whether to fuse."""

    captures: tuple[int, ...]
    workers: int
    served: tuple[int, ...]
    fuse: bool


def default_workers(plan: Plan) -> int:
    """The rig's own number, or else one for each processor, but no more than there are channels to keep busy."""
    processors = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return plan.rig.workers or min(processors, len(plan.channels), _MOST_DEFAULT_WORKERS)


def all_roles(plan: Plan) -> Roles:
    """Everything on this host."""
    feeds = tuple(range(len(plan.feeds)))
    return Roles(feeds, default_workers(plan), feeds, fuse=True)


def jobs_for(plan: Plan, roles: Roles, folder: str) -> list[Job]:
    """Return a job for each process, with sockets in a private folder."""

    def local(name: str) -> str:
        return f"ipc://{folder}/{name}"

    samples = tuple(local(f"samples-{number}") for number in range(len(plan.feeds)))
    endpoints = Endpoints(samples, local("residues"), local("credit"))
    return [
        *(Job("fuse", "fuse", plan, endpoints, folder) for _ in range(roles.fuse)),
        *(Job(f"dsp {number + 1}", "dsp", plan, endpoints, folder, roles.served) for number in range(roles.workers)),
        *(
            Job(f"capture {plan.feeds[number].name}", "capture", plan, endpoints, folder, (number,))
            for number in roles.captures
        ),
    ]
