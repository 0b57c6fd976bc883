"""The base of channels that post JSON. It tells passing failures from final ones."""

import contextlib
import json
import os
import re
import socket
import ssl
import time
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Annotated, ClassVar, TypeVar
from urllib.parse import parse_qsl, urlsplit

import aiohttp
from pydantic import AfterValidator

from knm_agents.notify.channels.base import Channel, DeliveryError, Destination
from knm_agents.web import is_loopback
from knm_schemas.kafka.settings import trusting
from knm_schemas.kafka.tls import certificate_problem

_ANSWER_BYTES = 4096
_LONGEST_RETRY_AFTER_S = 3600.0


def as_json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":"), ensure_ascii=False).encode()


def checked_url(url: str) -> str:
    """Raises `ValueError`, which never repeats the URL: some are secret."""
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or len(url) > 2000 or re.search(r"[\s<>|]", url) or not url.isprintable():
        raise ValueError("give a URL that starts with http:// or https://")
    if "@" in parts.netloc:
        raise ValueError("a login does not belong in a URL")
    return url


Url = Annotated[str, AfterValidator(checked_url)]


class HttpDestination(Destination):
    ca_file: Path | None = None


HttpDestinationT = TypeVar("HttpDestinationT", bound=HttpDestination)


class HttpChannel(Channel[HttpDestinationT]):
    """Call `set_url` in `configure`, and `post` in `send`."""

    destination_model: ClassVar[type[Destination]] = HttpDestination
    # Any other status is tried again: a 401 or 404 is often a proxy in the midst of a rollout.
    final_statuses: tuple[int, ...] = (400, 413, 422)
    disabling_status: int | None = None
    _session: aiohttp.ClientSession | None = None

    def set_url(self, url: str) -> None:
        self._url = url
        self._tls = trusting(self.destination.ca_file, f"destination {self.name}'s ca_file")
        parts = urlsplit(url)
        self.hide(url, *(value for _, value in parse_qsl(parts.query)))
        self._is_local = is_loopback(parts.hostname or "")

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    async def post(self, body: bytes, headers: dict[str, str] | None = None) -> None:
        await self.request("POST", self._url, body, headers)

    async def probe(self) -> None:
        """Asks only the host: any answer shows that it is there, and that TLS works."""
        parts = urlsplit(self._url)
        try:
            await self.request("HEAD", f"{parts.scheme}://{parts.netloc}/")
        except DeliveryError as error:
            if not error.reason.startswith("HTTP "):
                raise

    async def request(
        self,
        method: str,
        url: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> None:
        self._session = self._session or aiohttp.ClientSession(
            timeout=aiohttp.ClientTimeout(total=self.timeout_s),
            headers={"Content-Type": "application/json", "User-Agent": "knm"},
            cookie_jar=aiohttp.DummyCookieJar(),
            trust_env=not self._is_local,  # for HTTPS_PROXY
        )
        try:
            async with self._session.request(
                method, url, data=body, headers=headers, ssl=self._tls, allow_redirects=False
            ) as response:
                answer = b""
                with contextlib.suppress(aiohttp.ClientError, TimeoutError):  # the status decides
                    answer = await response.content.read(_ANSWER_BYTES)
        except TimeoutError:
            raise DeliveryError(f"no answer within {self.timeout_s:g} s") from None
        except (aiohttp.ClientError, OSError) as error:
            raise DeliveryError(_explain(error)) from None
        status = response.status
        if not 200 <= status < 300:
            text = answer.decode(errors="replace")
            if 300 <= status < 400:
                text = "a redirect, which is not followed"
            disables = status == self.disabling_status
            raise DeliveryError(
                f"HTTP {status}: {text}".strip().removesuffix(":"),
                final=disables or status in self.final_statuses,
                disables=disables,
                retry_after_s=_retry_after_s(response.headers.get("Retry-After", "")),
            )


def _explain(error: Exception) -> str:
    """Avoids aiohttp's own message, which may hold the URL."""
    if isinstance(error, ssl.SSLCertVerificationError):
        cause = getattr(error, "certificate_error", error)
        return f"its certificate {certificate_problem(cause)}"
    if isinstance(error, ssl.SSLError):
        return "TLS failed: check the URL's port, and http or https"
    cause = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
    if isinstance(cause, socket.gaierror):
        return "its host name is unknown"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower()
    return f"the connection broke off ({type(error).__name__})"


def _retry_after_s(header: str) -> float:
    """The header holds seconds or a date."""
    try:
        seconds = float(header)
    except ValueError:
        try:
            seconds = parsedate_to_datetime(header).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
    return min(seconds, _LONGEST_RETRY_AFTER_S) if seconds > 0 else 0.0
