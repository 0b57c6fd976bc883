"""A broker that demands TLS, logins and rights."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
from confluent_kafka.admin import AclBinding

from knm_schemas.kafka.clients import new_admin
from knm_schemas.kafka.settings import KafkaSettings
from support.kafka import private_broker
from support.names import unique_name

PASSWORD = "s3cret-Of-The-Roof"
SASL = "org.apache.kafka.common.security"


def make_certificates(folder):
    """An authority, a stranger to it, and its certificates for 127.0.0.1, another host and ada."""

    def certificate(name, *more):
        files = ("-keyout", f"{name}.key", "-out", f"{name}.pem", "-subj", f"/CN={name}")
        key = ("-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256")
        command = ["openssl", "req", "-x509", "-days", "2", *key, *files, *more]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)

    for name in ("authority", "stranger"):
        certificate(name, "-noenc", "-addext", "keyUsage=keyCertSign")
    certificate("bare", "-noenc")  # as `openssl req -x509` makes an authority: with no key usage
    bare = ("-CA", "bare.pem", "-CAkey", "bare.key", "-addext", "basicConstraints=CA:FALSE")
    certificate("under-bare", *bare, "-noenc", "-addext", "subjectAltName=IP:127.0.0.1")
    parts = [(folder / f"under-bare.{ending}").read_text() for ending in ("key", "pem")]
    (folder / "under-bare.store").write_text("".join(parts))
    signed = ("-CA", "authority.pem", "-CAkey", "authority.key")
    signed += ("-addext", "basicConstraints=CA:FALSE")
    certificate("ada", *signed, "-passout", f"pass:{PASSWORD}")
    for name, host in (("server", "IP:127.0.0.1"), ("elsewhere", "DNS:elsewhere.invalid")):
        certificate(name, *signed, "-noenc", "-addext", f"subjectAltName={host}")
        both = (folder / f"{name}.key").read_text() + (folder / f"{name}.pem").read_text()
        (folder / f"{name}.store").write_text(both)


@dataclass
class Secured:
    broker: object
    folder: Path
    password: str = PASSWORD

    def settings(self, listener="LOGIN", **values):
        usual = {
            "prefix": unique_name("t"),
            "partitions": 1,
            "brokers": self.broker.address(listener),
        }
        if values.get("tls") is not False:
            usual["ca_file"] = self.folder / "authority.pem"
        return KafkaSettings(**usual | values)

    def allow(self, user, kind, name, *operations, pattern="LITERAL"):
        admin = new_admin(KafkaSettings(brokers=self.broker.bootstrap))
        rights = [
            AclBinding(kind, name, pattern, f"User:{user}", "*", operation, "ALLOW")
            for operation in operations
        ]
        for answer in admin.create_acls(rights).values():
            answer.result()


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    make_certificates(folder)
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def secured(certificates):
    listeners = {
        "LOGIN": "SASL_SSL",
        "CLEAR": "SASL_PLAINTEXT",
        "MUTUAL": "SSL",
        "OTHER": "SSL",
        "BARE": "SSL",
    }
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificates / "server.store",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": certificates / "authority.pem",
        "listener.name.other.ssl.keystore.type": "PEM",
        "listener.name.other.ssl.keystore.location": certificates / "elsewhere.store",
        "listener.name.bare.ssl.keystore.type": "PEM",
        "listener.name.bare.ssl.keystore.location": certificates / "under-bare.store",
        "listener.name.mutual.ssl.client.auth": "required",
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",  # the broker itself, and the tests' administrator
    }
    users = " ".join(f'user_{name}="{PASSWORD}"' for name in ("ada", "plant", "operator", "nobody"))
    for name in ("login", "clear"):
        modules = {"plain": f"plain.PlainLoginModule required {users}"}
        modules |= {f"scram-sha-{bits}": "scram.ScramLoginModule required" for bits in (256, 512)}
        # Kafka's own validator of unsigned tokens, which checks their subject, scope and expiry.
        modules["oauthbearer"] = (
            'oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker" '
            'unsecuredValidatorRequiredScope="kafka"'
        )
        for mechanism, module in modules.items():
            properties[f"listener.name.{name}.{mechanism}.sasl.jaas.config"] = f"{SASL}.{module};"
    options = {"listeners": listeners, "properties": properties, "scram_users": {"ada": PASSWORD}}
    with private_broker(**options) as broker:
        yield Secured(broker, certificates)
