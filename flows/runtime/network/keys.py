"""CURVE keys: a folder with NAME.key for each peer that is allowed, and NAME.key_secret for this role."""

import logging
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import zmq
import zmq.auth
from zmq.utils import z85

from flows.errors import BadInputError

log = logging.getLogger(__name__)

ROLES = "capture", "dsp", "fuse"
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}")


def make_keys(folder: Path, names: Sequence[str]) -> None:
    """Make a pair for each name, in ZeroMQ's own certificate format. No key is ever replaced."""
    for name in names:
        if not _NAME.fullmatch(name):
            raise BadInputError(f"{name!r} cannot name a key; use letters, digits, dots, dashes and underscores")
        if names.count(name) > 1 or any((folder / f"{name}.{kind}").exists() for kind in ("key", "key_secret")):
            raise BadInputError(f"{folder} has a key named {name} already; delete it first, or choose another name")
    mask = os.umask(0o077)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            Path(zmq.auth.create_certificates(folder, name)[0]).chmod(0o644)
    except OSError as error:
        raise BadInputError(f"cannot write keys to {folder}: {error.strerror}") from None
    finally:
        os.umask(mask)


@dataclass(frozen=True)
class Keyring:
    """A key folder, as seen by the peer called `identity`."""

    folder: Path
    identity: str

    def public(self, name: str) -> bytes:
        """Return a peer's public key."""
        return self._load(f"{name}.key")[0]

    def own(self) -> tuple[bytes, bytes]:
        """Return our public and secret keys."""
        return self._load(f"{self.identity}.key_secret")

    def secure_client(self, socket: zmq.Socket[bytes], server: str) -> None:
        """Make a socket connect only to the holder of the server's key, and encrypt its traffic."""
        socket.curve_publickey, socket.curve_secretkey = self.own()
        socket.curve_serverkey = self.public(server)

    def secure_server(
        self, socket: zmq.Socket[bytes], allowed: Sequence[str], refused: Callable[[], None]
    ) -> Callable[[], None]:
        """Admit only the peers whose names match `allowed`, on all the sockets of this socket's context.

        The folder is read at each handshake, so keys can be added or revoked without a restart. Returns a function
        that stops the authenticator.
        """
        from zmq.auth.thread import ThreadAuthenticator

        keyring = self

        class KeyChecker:
            def callback(self, domain: str, key: bytes) -> bool:
                for path in (path for name in allowed for path in keyring.folder.glob(f"{name}.key")):
                    try:
                        if keyring.public(path.stem) == key:
                            return True
                    except BadInputError as error:
                        log.warning("%s", error)
                refused()
                return False

        socket.curve_publickey, socket.curve_secretkey = self.own()
        socket.curve_server = True
        authenticator = ThreadAuthenticator(socket.context)
        authenticator.start()
        authenticator.configure_curve_callback(credentials_provider=KeyChecker())
        return authenticator.stop

    def _load(self, name: str) -> tuple[bytes, bytes]:
        path = self.folder / name
        try:
            public, secret = zmq.auth.load_certificate(path)
            secret = secret or b""
            if any(len(z85.decode(key)) != 32 for key in (public, secret if name.endswith("secret") else public)):
                raise ValueError(name)
        except OSError:
            advice = f"copy it from where `dealias keys` made it, or make a set with: dealias keys {self.folder}"
            raise BadInputError(f"cannot read the key {path}; {advice}") from None
        except Exception:  # the loader reports damage in several ways
            raise BadInputError(f"{path} is not a key as `dealias keys` writes them; copy it again") from None
        return public, secret
