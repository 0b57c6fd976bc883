"""The `[kafka]` table of the settings file."""

import os
import re
import ssl
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from knm.config.section import Section
from knm.errors import SettingsError

TopicKind: TypeAlias = Literal[
    "samples", "control", "scores", "alarms", "contributions", "status", "days", "rejected", "state"
]

_ADDRESS = re.compile(r"(?:kafka://)?([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?", re.ASCII)


class KafkaSettings(Section):
    """Where the brokers are and how to talk to them. It holds no secret, so may be logged."""

    brokers: str = "localhost:9092"
    prefix: str = Field("knm", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=200)
    partitions: int | None = Field(None, ge=1, le=10_000)
    replication: int | None = Field(None, ge=1, le=100)
    event_format: Literal["avro", "json"] = "avro"

    tls: bool | None = None  # by default, on with any of the settings below
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] | None = None
    username: str | None = None
    password_file: Path | None = None

    registry: str | None = None
    registry_ca_file: Path | None = None
    registry_username: str | None = None
    registry_password_file: Path | None = None

    @model_validator(mode="before")
    @classmethod
    def _refuse_secrets(cls, values: Any) -> Any:
        for name, variable in (("password", "KAFKA"), ("registry_password", "REGISTRY")):
            if isinstance(values, dict) and name in values:
                raise ValueError(
                    f"a password does not belong in the settings: set {name}_file, "
                    f"or KNM_{variable}_PASSWORD in the environment"
                )
        return values

    @field_validator("brokers", mode="before")
    @classmethod
    def _normalise_brokers(cls, given: object) -> str:
        addresses = []
        for each in given if isinstance(given, list) else str(given).split(","):
            match = _ADDRESS.fullmatch(str(each).strip())
            if not match or not 0 < int(match[2] or 9092) < 65_536:
                raise ValueError("give HOST:PORT, or several with commas between them")
            addresses.append(f"{match[1]}:{match[2] or 9092}")
        if not addresses:
            raise ValueError("give at least one HOST:PORT")
        return ",".join(addresses)

    @field_validator("sasl", mode="before")
    @classmethod
    def _any_case(cls, given: object) -> object:
        return given.upper() if isinstance(given, str) else given

    @field_validator("registry")
    @classmethod
    def _check_registry(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("give a URL that starts with http:// or https://")
            if "@" in parts.netloc:
                raise ValueError("give the login as registry_username and registry_password_file")
        return url

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if bool(self.sasl) != bool(self.username):
            raise ValueError("sasl and username go together: give both")
        if self.password_file and not self.sasl:
            raise ValueError("password_file needs sasl and username")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file go together: give both")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need TLS, but tls is false")
        return self

    def topic(self, kind: TopicKind) -> str:
        return f"{self.prefix}.{kind}"

    @property
    def broker_list(self) -> list[str]:
        return self.brokers.split(",")

    @property
    def uses_tls(self) -> bool:
        """A password travels in the clear only if `tls = false` says so."""
        return bool(self.sasl or self.ca_file or self.cert_file) if self.tls is None else self.tls

    @property
    def security_protocol(self) -> str:
        return ("SASL_" if self.sasl else "") + ("SSL" if self.uses_tls else "PLAINTEXT")

    def password(self) -> str:
        return _secret(self.password_file, "password_file", "KNM_KAFKA_PASSWORD")

    def registry_password(self) -> str:
        return _secret(
            self.registry_password_file, "registry_password_file", "KNM_REGISTRY_PASSWORD"
        )

    def ssl_context(self) -> ssl.SSLContext | None:
        """A context that checks the broker's certificate and name, if TLS is on."""
        if not self.uses_tls:
            return None
        context = trusting(self.ca_file, "ca_file")
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, _key_password)
            except OSError as error:
                raise SettingsError(
                    f"cannot use cert_file {self.cert_file} with key_file {self.key_file}: "
                    f"{error.strerror}; an encrypted key needs KNM_KAFKA_KEY_PASSWORD"
                ) from None
        return context

    def client_config(self) -> dict[str, Any]:
        """For any confluent-kafka client. It holds the password: never log it."""
        config: dict[str, Any] = {
            "bootstrap.servers": self.brokers,
            "security.protocol": self.security_protocol,
            "client.id": "knm",
        }
        if self.ssl_context():  # which explains a bad file better than librdkafka does
            optional = {
                "ssl.ca.location": self.ca_file or os.environ.get("SSL_CERT_FILE"),
                "ssl.certificate.location": self.cert_file,
                "ssl.key.location": self.key_file,
                "ssl.key.password": _key_password(),
            }
            config |= {name: str(value) for name, value in optional.items() if value}
        if self.sasl:
            config["sasl.mechanism"] = self.sasl
            config["sasl.username"] = self.username
            config["sasl.password"] = self.password()
        return config


def trusting(ca_file: Path | None, setting: str) -> ssl.SSLContext:
    """A client's context that trusts `ca_file`, or else the system's authorities."""
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise SettingsError(f"cannot use {setting} {ca_file}: {cause}") from None


def _key_password() -> str:
    return os.environ.get("KNM_KAFKA_KEY_PASSWORD", "")


def _secret(path: Path | None, setting: str, variable: str) -> str:
    try:
        secret = path.read_text("utf-8-sig").rstrip("\r\n") if path else os.environ.get(variable)
    except (OSError, UnicodeDecodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8 text"
        raise SettingsError(f"cannot read {setting} {path}: {cause}") from None
    if not secret:
        raise SettingsError(
            f"{setting} {path} is empty"
            if path
            else f"no password is given: set {variable}, or {setting} under [kafka]"
        )
    return secret
