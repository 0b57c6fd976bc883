"""The `[kafka]` table of the settings file."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias, get_args
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from knm.config.section import Section
from knm.errors import SettingsError

TopicKind: TypeAlias = Literal[
    "samples", "control", "scores", "alarms", "contributions", "status", "days", "rejected", "state"
]

_ADDRESS = re.compile(r"(?:kafka://)?([\w.-]+|\[[0-9A-Fa-f:.]+\])(?::([0-9]{1,5}))?", re.ASCII)

# knm's guarantees rest on these, or they have settings of their own.
_OWN_PROPERTIES = re.compile(
    r"(request\.required\.)?acks|enable\.(idempotence|auto\..*|partition\.eof|gapless.*)|group\..*"
    r"|partitioner|isolation\.level|transactional\.id|auto\.offset\.reset|bootstrap\.servers"
    r"|metadata\.broker\.list|security\.protocol|sasl\.(?!oauthbearer\.extensions).*"
    r"|(message|delivery)\.timeout\.ms|enable\.ssl\..*|ssl\.(endpoint|ca|certificate|key).*"
)


def _flattened(table: object, prefix: str = "") -> dict[str, str]:
    """In TOML, `linger.ms = 5` is a table within a table."""
    if not isinstance(table, dict):
        raise ValueError("give a table of names and values")
    flat: dict[str, str] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{name}.")
        elif isinstance(value, str | int | float):
            flat[f"{prefix}{name}"] = str(value).lower() if isinstance(value, bool) else str(value)
        else:
            raise ValueError(f"{prefix}{name} must be text, a number, true or false")
    return flat


_Properties = Annotated[dict[str, str], BeforeValidator(_flattened)]
_TopicName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=249)]


class KafkaSettings(Section):
    """Where the brokers are and how to talk to them. It holds no secret, so may be logged."""

    brokers: str = "localhost:9092"
    prefix: str = Field("knm", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=200)
    partitions: int | None = Field(None, ge=1, le=10_000)
    replication: int | None = Field(None, ge=1, le=100)
    event_format: Literal["avro", "json"] = "avro"
    create_topics: bool = True
    topic_names: dict[TopicKind, _TopicName] = Field(default_factory=dict)
    topic_properties: _Properties = Field(default_factory=dict)
    client_properties: _Properties = Field(default_factory=dict)

    tls: bool | None = None  # by default, on with any of the settings below
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    sasl: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER"] | None = None
    username: str | None = None
    password_file: Path | None = None
    token_url: str | None = None
    token_scope: str | None = None
    token_file: Path | None = None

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

    @field_validator("client_properties")
    @classmethod
    def _check_client_properties(cls, properties: dict[str, str]) -> dict[str, str]:
        for name in properties:
            if _OWN_PROPERTIES.fullmatch(name):
                raise ValueError(f"knm sets {name} itself: leave it out")
        return properties

    @field_validator("registry", "token_url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("give a URL that starts with http:// or https://")
            if "@" in parts.netloc:
                raise ValueError(
                    "a login does not belong in a URL: give it as username or registry_username"
                )
        return url

    @model_validator(mode="after")
    def _check_security(self) -> Self:
        if (self.sasl == "OAUTHBEARER") != bool(self.token_url or self.token_file):
            raise ValueError('sasl = "OAUTHBEARER" goes with token_url or token_file')
        if self.token_file and (self.token_url or self.username or self.password_file):
            raise ValueError("token_file is the whole login: give no token_url or username")
        if self.token_scope and not self.token_url:
            raise ValueError("token_scope needs token_url")
        if bool(self.sasl) != bool(self.username or self.token_file):
            raise ValueError("sasl and username go together: give both")
        if self.password_file and not self.sasl:
            raise ValueError("password_file needs sasl and username")
        if bool(self.cert_file) != bool(self.key_file):
            raise ValueError("cert_file and key_file go together: give both")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need TLS, but tls is false")
        return self

    @model_validator(mode="after")
    def _check_topics(self) -> Self:
        names = [self.topic(kind) for kind in get_args(TopicKind)]
        if shared := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"topic_names gives {shared[0]} two jobs: each needs its own topic")
        if "cleanup.policy" in self.topic_properties:
            raise ValueError("knm sets cleanup.policy itself: leave it out of topic_properties")
        return self

    def topic(self, kind: TopicKind) -> str:
        return self.topic_names.get(kind) or f"{self.prefix}.{kind}"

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

    def stored_token(self) -> str:
        return _secret(self.token_file, "token_file", "").strip()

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
        if self.sasl and self.sasl != "OAUTHBEARER":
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
