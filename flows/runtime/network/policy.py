"""The rule for every endpoint: beyond this host it needs keys, unless the rig opts out."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import zmq

from flows.errors import BadInputError
from flows.rig.schema import Network
from flows.runtime.network.endpoints import bindable, is_local
from flows.runtime.network.keys import Keyring


def keyring_for(endpoint: str, network: Network, identity: str) -> Keyring | None:
    """Return the keys with which to guard an endpoint, or None if it goes unguarded.

    A rig that has keys uses them on all TCP endpoints, loopback too, so that a trial on one host tests the keys.
    """
    try:
        local = is_local(endpoint)
    except ValueError as error:
        raise BadInputError(str(error)) from None
    if network.keys and endpoint.startswith("tcp://"):
        return Keyring(Path(network.keys), identity)
    if local or network.insecure:
        return None
    raise BadInputError(
        f"other hosts can reach {endpoint}, so it needs keys: run `dealias keys keys` beside the rig file, and "
        'set keys = "keys" under [network] in it (or, on a network that you trust, insecure = true)'
    )


def bind_as_fusion(
    socket: zmq.Socket[bytes], endpoint: str, network: Network, allowed: Sequence[str], purpose: str, exits: ExitStack
) -> None:
    """Bind a socket of fusion's supervisor. If the rig has keys, only the `allowed` peers can connect."""
    socket.setsockopt(zmq.IPV6, "[" in endpoint)
    if keyring := keyring_for(endpoint, network, "fuse"):
        exits.callback(keyring.secure_server(socket, allowed, lambda: None))
    try:
        socket.bind(bindable(endpoint))
    except (zmq.ZMQError, OSError) as error:
        raise BadInputError(f"cannot {purpose} at {endpoint}: {error.strerror}") from None
