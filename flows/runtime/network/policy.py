"""The rule for every endpoint: beyond this host it needs keys, unless the rig opts out."""

from pathlib import Path

from flows.errors import BadInputError
from flows.rig.schema import Network
from flows.runtime.network.endpoints import is_local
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
