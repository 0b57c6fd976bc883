"""Who may reach the console, and what a browser may do with its answers."""

import hmac
import re
import socket
from collections.abc import Awaitable, Callable

from aiohttp import web
from aiohttp.typedefs import Middleware

from knm.errors import SettingsError
from knm_agents.console.responses import ApiError
from knm_agents.console.settings import DEFAULT_PORT, TOKEN_VARIABLE
from knm_agents.web import host_and_port, is_loopback, listen

_HOST_HEADER = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]+))(?::[0-9]+)?", re.ASCII)
_HEADERS = {
    # plotly.js styles its charts inline. Scripts come from this server alone.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; object-src 'none'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def open_listener(address: str | None, *, has_token: bool) -> socket.socket:
    if address is not None and not is_loopback(host_and_port(address)[0]) and not has_token:
        raise SettingsError(
            f"other machines could reach {address}, so the console needs a token: "
            f"set {TOKEN_VARIABLE}, or token_file under [console]"
        )
    listener = listen(address, DEFAULT_PORT)
    assert listener is not None  # `host_and_port` has refused "off"
    return listener


def guard(token: str | None) -> Middleware:
    """Checks every request to the API. The pages hold no data, and are open."""

    @web.middleware
    async def check(
        request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        _check_site(request)
        if token is None:
            _check_host(request)
        else:
            _check_token(request, token)
        return await handler(request)

    return check


async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "no-store")


def _check_host(request: web.Request) -> None:
    """Stops DNS rebinding: a site that points its name at 127.0.0.1 still sends that name."""
    match = _HOST_HEADER.fullmatch(request.headers.get("Host", ""))
    if not match or not is_loopback(match[1] or match[2]):
        raise ApiError(403, "without a token, the console answers only as localhost or 127.0.0.1")


def _check_token(request: web.Request, token: str) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
    if scheme.lower() != "bearer" or not matches:
        raise ApiError(401, "give the console's token in the header `Authorization: Bearer TOKEN`")


def _check_site(request: web.Request) -> None:
    """Stops cross-site requests by headers that no page can forge. Programs send neither."""
    if site := request.headers.get("Sec-Fetch-Site"):
        is_own = site in ("same-origin", "none")
    else:  # sent only to HTTPS and loopback addresses
        origin = request.headers.get("Origin")
        is_own = origin is None or origin.partition("://")[2] == request.headers.get("Host")
    if not is_own:
        raise ApiError(403, "a page of another site may not use the console's API")
