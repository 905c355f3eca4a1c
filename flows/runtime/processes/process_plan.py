"""Which processes a command runs on this host, and the endpoints between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from flows.errors import BadInputError
from flows.rig.setup import Setup
from flows.runtime.network.policy import keyring_for
from flows.runtime.processes.processors import usable_processors
from flows.runtime.processes.reports import Endpoints, Job
from flows.validation import nearest

_MAX_DEFAULT_WORKERS = 8


@dataclass(frozen=True)
class Roles:
    """The numbers of the feeds to capture, those to run workers for, and whether to fuse.

    Attributes:
        identity: The role's name in a rig that spans hosts; empty if all roles are here.
        calibration: The clock calibration that fusion starts from.
        cuts: Live captures keep their recent samples, and serve copies of them.
        streams: A listener needs unbroken samples, so a simulator must make them for skipped frames too.
    """

    captures: tuple[int, ...] = ()
    served: tuple[int, ...] = ()
    fuse: bool = False
    identity: str = ""
    calibration: dict[str, tuple[float, float]] = field(default_factory=dict)
    cuts: bool = False
    streams: bool = False


def all_roles(setup: Setup) -> Roles:
    """Everything on this host."""
    feeds = tuple(range(len(setup.feeds)))
    return Roles(feeds, feeds, fuse=True)


def one_role(setup: Setup, role: str, receivers: Sequence[str] = ()) -> Roles:
    """One role of a rig that spans hosts, for the named receivers or for all.

    A receiver with no `listen` endpoint keeps its samples to its own host, and its workers run there.
    """
    network = setup.rig.network
    if not setup.live:
        raise BadInputError(f"`dealias {role}` is for live receivers; run a rig of recordings with `dealias run`")
    if not network.fuse:
        raise BadInputError(
            f'`dealias {role}` needs the rig to say where fusion listens: [network] fuse = "tcp://HOST:PORT"'
        )
    names = [feed.name for feed in setup.feeds]
    if unknown := [name for name in receivers if name not in names]:
        raise BadInputError(f"--receiver: the rig has no receiver {unknown[0]!r}; {nearest(unknown[0], names)}")
    chosen = tuple(number for number, name in enumerate(names) if name in receivers or not receivers)
    remote = tuple(number for number in chosen if _listen(setup, number))
    if role == "dsp" and not remote:
        raise BadInputError(
            "`dealias dsp` has no work: no receiver has a `listen` endpoint, so `dealias capture` runs the workers"
        )
    roles = {
        "capture": Roles(
            chosen, tuple(number for number in chosen if number not in remote), identity=role, cuts=bool(network.cuts)
        ),
        "dsp": Roles(served=remote, identity=role),
        "fuse": Roles(fuse=True, identity=role),
    }[role]
    # Load the keys here, so that a missing one is reported once and not by each child.
    uses = []  # each endpoint that this role uses, with the role that listens there
    if roles.fuse or roles.served:
        uses.append((network.fuse, "fuse"))
    if roles.cuts:
        uses.append((network.cuts or "", "fuse"))
    if not roles.fuse:
        uses += [(_listen(setup, number), "capture") for number in remote]
    for endpoint, server in uses:
        if keyring := keyring_for(endpoint, network, role):
            keyring.own()
            keyring.public(server)
    return roles


def jobs_for(setup: Setup, roles: Roles, folder: str) -> list[Job]:
    """Return a job for each process. Roles on one host meet in a private folder."""

    def meeting(name: str, remote: str | None = None) -> str:
        return remote if remote and roles.identity else f"ipc://{folder}/{name}"

    samples = tuple(meeting(f"samples-{number}", _listen(setup, number)) for number in range(len(setup.feeds)))
    cuts = meeting("cuts", setup.rig.network.cuts) if roles.cuts else ""
    endpoints = Endpoints(samples, meeting("residues", setup.rig.network.fuse), meeting("credit"), cuts)
    job = partial(Job, setup=setup, endpoints=endpoints, folder=folder, identity=roles.identity)
    options = {"streams": roles.streams}
    fusion = [job("fuse", "fuse", calibration=roles.calibration)] if roles.fuse else []
    workers = [job(f"dsp {n + 1}", "dsp", feeds=roles.served) for n in range(_workers(setup, roles))]
    captures = [job(f"capture {setup.feeds[n].name}", "capture", feeds=(n,), options=options) for n in roles.captures]
    return fusion + workers + captures


def _listen(setup: Setup, number: int) -> str:
    return setup.rig.receivers[setup.feeds[number].receiver].listen or ""


def _workers(setup: Setup, roles: Roles) -> int:
    """Return the rig's count of workers, or else one for each processor, but no more than one for each channel."""
    channels = sum(len(setup.feeds[number].channels) for number in roles.served)
    return (setup.rig.workers or min(default_workers(), channels)) if channels else 0


def default_workers() -> int:
    """Return one worker for each processor, up to a limit."""
    return min(math.ceil(usable_processors()), _MAX_DEFAULT_WORKERS)
