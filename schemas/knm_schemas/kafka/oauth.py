"""Tokens for SASL/OAUTHBEARER: from a file, or by OAuth 2's client credentials grant (RFC 6749)."""

import base64
import json
import ssl
import threading
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from knm.errors import SettingsError
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.tls import certificate_problem

EXTENSIONS_PROPERTY = "sasl.oauthbearer.extensions"
_TIMEOUT_S = 8.0
_USUAL_LIFE_S = 300.0  # of a token that does not say
_LONGEST_ANSWER_BYTES = 2**20
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


class TokenSource:
    """Gives a token that has at least half its life left, or else the last one while it lasts."""

    def __init__(self, settings: KafkaSettings) -> None:
        pairs = settings.client_properties.get(EXTENSIONS_PROPERTY, "").split(",")
        split = (each.strip().partition("=") for each in pairs if each.strip())
        self.extensions = {name: value for name, _, value in split}
        self._settings, self._lock = settings, threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    def current(self) -> tuple[str, float]:
        """The token, and when it expires in Unix seconds."""
        if self._settings.token_file:
            token = self._settings.stored_token()
            if (expires_at := _expiry(token) or time.time() + _USUAL_LIFE_S) <= time.time():
                raise BrokerError(f"the token in {self._settings.token_file} has expired: renew it")
            return token, expires_at
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, self._expires_at = self._fetch()
                except BrokerError:
                    if now >= self._expires_at:
                        raise
                self._renew_at = (now + self._expires_at) / 2
            return self._token, self._expires_at

    def for_librdkafka(self, _config: str | None) -> tuple[str, float, str, dict[str, str]]:
        return *self.current(), self._settings.username or "knm", self.extensions

    def _fetch(self) -> tuple[str, float]:
        settings, url = self._settings, self._settings.token_url or ""
        login = f"{quote_plus(settings.username or '')}:{quote_plus(settings.password())}"
        form = {"grant_type": "client_credentials", "scope": settings.token_scope}
        body = urlencode({name: value for name, value in form.items() if value}).encode()
        request = urllib.request.Request(url, body, {"Accept": "application/json"})
        # A redirect does not carry it to another host.
        request.add_unredirected_header(
            "Authorization", f"Basic {base64.b64encode(login.encode()).decode()}"
        )
        try:
            with self._opener(url).open(request, timeout=_TIMEOUT_S) as response:
                answer = json.loads(response.read(_LONGEST_ANSWER_BYTES))
            token, life_s = str(answer["access_token"]), answer.get("expires_in")
            stated = time.time() + float(life_s) if life_s else None
        except urllib.error.HTTPError as error:
            error.close()
            raise BrokerError(
                f"{url} answered {error.code} to {settings.username!r}: "
                "check token_url, token_scope, username and the password"
            ) from None
        except OSError as error:
            cause = getattr(error, "reason", error)
            if isinstance(cause, ssl.SSLCertVerificationError):
                raise BrokerError(
                    f"the certificate of {url} {certificate_problem(cause)}"
                ) from None
            raise BrokerError(f"cannot get a token from {url}: {cause}") from None
        except (ValueError, LookupError, TypeError, HTTPException):
            raise BrokerError(f"{url} gave no access token: check token_url") from None
        return token, stated or _expiry(token) or time.time() + _USUAL_LIFE_S

    def _opener(self, url: str) -> urllib.request.OpenerDirector:
        parts = urlsplit(url)
        is_local = parts.hostname in _LOOPBACK
        if parts.scheme == "http" and not is_local and self._settings.uses_tls:
            raise SettingsError("token_url would send the password in the clear: use https://")
        context = ssl.create_default_context()
        if self._settings.ca_file:  # as well: the issuer is seldom under Kafka's own authority
            context.load_verify_locations(self._settings.ca_file)
        proxies = urllib.request.ProxyHandler({} if is_local else None)
        return urllib.request.build_opener(proxies, urllib.request.HTTPSHandler(context=context))


_SOURCES: dict[str, TokenSource] = {}


def token_source(settings: KafkaSettings) -> TokenSource:
    """All the clients of a process share one, since issuers limit how often they may be asked."""
    return _SOURCES.setdefault(settings.model_dump_json(), TokenSource(settings))


def _expiry(token: str) -> float | None:
    """The `exp` claim, if the token is a JWT."""
    try:
        claims: Any = json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "=="))
        return float(claims["exp"])
    except (ValueError, LookupError, TypeError):
        return None
