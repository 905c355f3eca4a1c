"""Addresses and ZeroMQ endpoints: which are local, and which therefore need no keys."""

import ipaddress
import logging
import socket
from urllib.parse import urlsplit

log = logging.getLogger(__name__)


def is_loopback(host: str) -> bool:
    """Return whether a host is this one, by its name alone."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def parse_address(text: str) -> tuple[str, int]:
    """Read PORT or HOST:PORT; the host is loopback unless one is given.

    >>> parse_address("8080"), parse_address("[::1]:80")
    (('127.0.0.1', 8080), ('::1', 80))
    """
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or int(port) > 65535:
        raise ValueError(f"{text!r} is not PORT or HOST:PORT, like 8080 or 127.0.0.1:8080")
    return host.strip("[]") or "127.0.0.1", int(port)


def host_and_port(endpoint: str) -> tuple[str, int]:
    """Split a TCP endpoint, or raise ValueError."""
    try:
        parts = urlsplit(endpoint)
        if parts.scheme == "tcp" and parts.hostname and parts.port and not parts.path and "@" not in parts.netloc:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise ValueError(f"{endpoint!r} is not an endpoint; write it like tcp://127.0.0.1:7300 or ipc:///run/dealias/tones")


def is_local(endpoint: str) -> bool:
    """Return whether only this host can reach an endpoint.

    >>> is_local("ipc:///run/tones"), is_local("tcp://[::1]:7300"), is_local("tcp://*:7300")
    (True, True, False)
    """
    return (endpoint.startswith("ipc://") and len(endpoint) > 6) or is_loopback(host_and_port(endpoint)[0])


def bindable(endpoint: str) -> str:
    """Return the endpoint with its host as an IP address, since ZeroMQ can connect to a name but not bind to one."""
    if endpoint.startswith("ipc://"):
        return endpoint
    host, port = host_and_port(endpoint)
    if host == "*" or ":" in host:
        return endpoint
    address = socket.gethostbyname(host)
    if is_loopback(address) and not is_loopback(host):  # Debian's /etc/hosts maps a host's own name to loopback
        advice = "so no other host can connect; give this host's address on the network instead"
        log.warning("%s is %s here, %s", host, address, advice)
    elif address != host:
        log.info("listening at %s:%d for %s", address, port, host)
    return f"tcp://{address}:{port}"
