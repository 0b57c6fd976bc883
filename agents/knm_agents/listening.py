"""The socket on which a service answers HTTP. It is on loopback unless a host is named."""

import ipaddress
import re
import socket

from knm.errors import SettingsError

LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))?:)?([0-9]{1,5})", re.ASCII)


def listen(address: str | None, default_port: int) -> socket.socket | None:
    """`address` is `PORT`, `HOST:PORT` or `off`. Without one, a taken port gives way to any."""
    if address == "off":
        return None
    if address is None:
        try:
            return socket.create_server((LOOPBACK, default_port))
        except OSError:
            return socket.create_server((LOOPBACK, 0))
    host, port = host_and_port(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:  # the latter for a name that DNS cannot spell
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise SettingsError(f"cannot listen on {address} ({cause}): change --http") from None


def host_and_port(address: str) -> tuple[str, int]:
    match = _ADDRESS.fullmatch(address.strip())
    if not match or int(match[3]) > 65_535:
        raise SettingsError(f"{address!r} is not an HTTP address: give PORT or HOST:PORT")
    return match[1] or match[2] or LOOPBACK, int(match[3])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def url_of(listener: socket.socket) -> str:
    """Where this machine reaches `listener`."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
