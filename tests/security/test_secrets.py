import ssl

import pytest

from knm.errors import SettingsError
from knm_schemas.codec import Codec
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.settings import KafkaSettings
from schemas.stand_in import running_registry
from support.names import free_port
from support.wire import alarm, refusal

LOGIN = 'sasl = "PLAIN"\nusername = "ada"\n'


def test_a_password_turns_tls_on_unless_told_otherwise():
    login = {"sasl": "plain", "username": "ada"}
    assert KafkaSettings(**login).security_protocol == "SASL_SSL"
    assert KafkaSettings(**login, tls=False).security_protocol == "SASL_PLAINTEXT"


def test_the_settings_never_hold_the_password(tmp_path, monkeypatch):
    monkeypatch.setenv("KNM_KAFKA_PASSWORD", "from-env")
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbf from file \r\n")
    for path, password in ((None, "from-env"), (tmp_path / "password", " from file ")):
        settings = KafkaSettings(sasl="PLAIN", username="ada", password_file=path)
        assert settings.client_config()["sasl.password"] == password
        assert password not in repr(settings) + settings.model_dump_json()


@pytest.mark.parametrize(
    ("table", "advice"),
    [
        (LOGIN + 'password = "hunter2"', "KNM_KAFKA_PASSWORD"),
        ('registry_password = "hunter2"', "KNM_REGISTRY_PASSWORD"),
        ('sasl_password = "hunter2"', "no such setting"),
        ('registry = "https://ada:hunter2@127.0.0.1"', "registry_username"),
        (LOGIN, "no password is given"),
        (LOGIN + 'password_file = "absent"', "cannot read password_file"),
        (LOGIN + 'password_file = "empty"', "is empty"),
        ('sasl = "PLAIN"', "go together"),
        ('ca_file = "empty"', "no PEM certificate"),
        ('ca_file = "empty"\ntls = false', "need TLS"),
        ('cert_file = "empty"', "go together"),
    ],
)
def test_a_mistake_gets_one_line_without_the_secret(table, advice, tmp_path, monkeypatch):
    monkeypatch.delenv("KNM_KAFKA_PASSWORD", raising=False)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").touch()
    (tmp_path / "knm.toml").write_text(f"[kafka]\n{table}")
    line = refusal("status", "--config", "knm.toml", "--broker", f"127.0.0.1:{free_port()}")
    assert advice in line
    assert "hunter2" not in line


def test_an_encrypted_key_asks_for_its_variable_and_not_at_the_terminal(certificates, monkeypatch):
    monkeypatch.delenv("KNM_KAFKA_KEY_PASSWORD", raising=False)
    settings = KafkaSettings(cert_file=certificates / "ada.pem", key_file=certificates / "ada.key")
    with pytest.raises(SettingsError, match="KNM_KAFKA_KEY_PASSWORD"):
        settings.client_config()


def test_the_registrys_certificate_is_checked(certificates):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificates / "server.store")
    with running_registry(tls) as registry:

        def encode(trusted):
            settings = KafkaSettings(registry=registry.url, registry_ca_file=certificates / trusted)
            return Codec(settings).encode_event(alarm())

        with pytest.raises(BrokerError, match=r"certificate .* is not trusted.*registry_ca_file"):
            encode("stranger.pem")
        assert encode("authority.pem")[0] == 0
