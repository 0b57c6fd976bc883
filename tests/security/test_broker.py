import base64
import json
import os
import socket
import ssl
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs

import numpy as np
import pytest

from knm.errors import KnmError
from knm_replay import Publisher
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import connect, new_producer
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.tls import check_python_tls
from knm_schemas.kafka.topics import ensure_topics
from support.names import free_port
from support.processes import KnmProcess
from support.waiting import wait_until
from support.wire import (
    create_topic,
    emit,
    knm,
    produce,
    refusal,
    status,
    write_config,
    write_recording,
)

pytestmark = pytest.mark.kafka

SETTINGS = """
[detector]
baseline = 300
[worker]
http = "off"
[[feed]]
topic = "{topic}"
format = "influx"
plant = "fed"
stream = "a"
[[notify.destination]]
type = "alertmanager"
url = "http://127.0.0.1:{port}"
"""


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received += self.rfile.read(int(self.headers["Content-Length"])).decode()
        self.send_response(200)
        self.end_headers()

    def log_message(self, *_):
        pass


@contextmanager
def receiver(handler=Receiver):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.received = ""
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def page(port, path):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://127.0.0.1:{port}{path}", timeout=30) as answer:
        return answer.read().decode()


def token(scope="kafka", life_s=3600):
    now = round(time.time())
    parts = ({"alg": "none"}, {"sub": "ada", "scope": scope, "iat": now - 60, "exp": now + life_s})
    encoded = (base64.urlsafe_b64encode(json.dumps(each).encode()).decode() for each in parts)
    return "".join(f"{each.rstrip('=')}." for each in encoded)


@pytest.fixture
def issuer(secured):
    """A stand-in for an OAuth server's token endpoint."""

    class Issuer(Receiver):
        def do_POST(self):
            form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
            login = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
            allowed = (login, form["grant_type"]) == (
                f"ada:{secured.password}",
                ["client_credentials"],
            )
            self.server.issued += allowed
            self.send_response(200 if allowed else 401)
            self.end_headers()
            answer = {"access_token": token(form["scope"][0], self.server.life_s)}
            self.wfile.write(json.dumps(answer if allowed else {}).encode())

    with receiver(Issuer) as server:
        server.url, server.issued, server.life_s = (
            f"http://127.0.0.1:{server.server_port}/",
            0,
            3600,
        )
        yield server


def administrator(secured, settings):
    return KafkaSettings(brokers=secured.broker.bootstrap, prefix=settings.prefix, partitions=1)


def log_in(secured, way, monkeypatch, issuer):
    """Between them, the ways take the secret from every place that it may come from."""
    if way == "certificate":
        monkeypatch.setenv("KNM_KAFKA_KEY_PASSWORD", secured.password)
        files = {"cert_file": secured.folder / "ada.pem", "key_file": secured.folder / "ada.key"}
        return secured.settings("MUTUAL", **files)
    if way == "OAUTHBEARER":
        monkeypatch.setenv("KNM_KAFKA_PASSWORD", secured.password)
        return secured.settings(sasl=way, username="ada", token_url=issuer.url, token_scope="kafka")
    if way == "SCRAM-SHA-256":
        monkeypatch.setenv("KNM_KAFKA_PASSWORD", secured.password)
        return secured.settings("CLEAR", tls=False, sasl=way, username="ada")
    return secured.settings(sasl=way, username="ada", password_file=secured.folder / "password")


LONG_WAYS = [
    pytest.param(way, marks=pytest.mark.chaos) for way in ("PLAIN", "SCRAM-SHA-256", "OAUTHBEARER")
]


@pytest.mark.parametrize("way", ["SCRAM-SHA-512", "certificate", *LONG_WAYS])
def test_every_client_logs_in_and_none_shows_the_secret(
    secured, way, tmp_path, monkeypatch, issuer
):
    settings = log_in(secured, way, monkeypatch, issuer)
    topic = create_topic(administrator(secured, settings), f"rows-{settings.prefix}")
    produce(administrator(secured, settings), topic, [b"inverter power=1"])
    own = f"{settings.prefix}."
    secured.allow("ada", "TOPIC", own, "READ", "WRITE", "CREATE", pattern="PREFIXED")
    secured.allow("ada", "GROUP", own, "READ", pattern="PREFIXED")
    secured.allow("ada", "TOPIC", topic, "READ")
    secrets = {name: value for name, value in os.environ.items() if name.startswith("KNM_KAFKA")}
    values = np.random.default_rng(0).normal([4000, 600], [20, 2], (500, 2))
    values[400:, 0] -= 400

    with receiver() as incidents, ExitStack() as stack:
        more = SETTINGS.format(topic=topic, port=incidents.server_port)
        flags, port = ("--config", write_config(tmp_path / "knm.toml", settings, more)), free_port()
        services = worker, notify, console = [
            stack.enter_context(KnmProcess(*command, *flags, env=secrets))
            for command in (
                ("worker", "--verbose"),
                ("notify", "--state", tmp_path / "notify.db", "--http", "off"),
                ("console", "--http", f"127.0.0.1:{port}"),
            )
        ]
        worker.wait_for_output("Ready", 180)
        notify.wait_for_output("Following", 180)
        console.wait_for_output("Console:", 180)

        ran = [knm("replay", write_recording(tmp_path / "replayed.csv"), *flags, "--speed", "max")]
        with Publisher("published", **settings.model_dump()) as plant:
            plant.send_rows("a", ["power", "volts"], 1.7e9 + np.arange(500), values)

        def plants():
            ran.append(knm("status", *flags, "--json"))
            return {each["plant"] for each in ran[-1].events}

        wait_until(lambda: plants() == {"fed", "published", "replayed"}, lambda: str(worker))
        wait_until(lambda: "published" in incidents.received, lambda: f"a page from {notify}")
        wait_until(lambda: "published" in page(port, "/api/v1/streams"), lambda: str(console))
        ran.append(knm("control", "mute", "published", *flags, "--wait", "2min"))
        ran.append(knm("tail", *flags, "--no-follow"))
        assert "Muted by" in ran[-1].stdout
        assert "does not show the settings" in worker.stderr, "no DescribeConfigs is a warning"
        assert worker.terminate() == 0
    for each in (*services, *ran):
        assert secured.password not in each.stdout + each.stderr


def test_a_refusal_names_its_cause_and_not_the_secret(secured, tmp_path):
    wrong = tmp_path / "wrong"
    wrong.write_text("wr0ng-Secret")
    login = {"sasl": "PLAIN", "username": "ada", "password_file": secured.folder / "password"}
    cases = [
        (secured.settings(**login | {"password_file": wrong}), "refused the PLAIN login of 'ada'"),
        (
            secured.settings(**login | {"password_file": wrong, "sasl": "SCRAM-SHA-512"}),
            "refused the SCRAM-SHA-512 login",
        ),
        (secured.settings(**login, ca_file=secured.folder / "stranger.pem"), "not trusted"),
        (secured.settings(**login, ca_file=None), "not trusted"),
        (secured.settings("OTHER"), "for another host"),
        (secured.settings("MUTUAL"), "cert_file"),
        (secured.settings(), "sasl"),
        (secured.settings(tls=False), "tls"),
        (secured.settings("CLEAR", **login), "tls"),
    ]

    def explanation(settings):
        with pytest.raises(BrokerError) as raised:
            connect(settings)
        return str(raised.value)

    with ThreadPoolExecutor(len(cases)) as threads:
        lines = threads.map(explanation, [settings for settings, _ in cases])
    for line, (_, cause) in zip(lines, cases, strict=True):
        assert cause in line
        assert "wr0ng" not in line
        assert secured.password not in line


def test_the_workers_other_client_checks_the_certificate_too(secured):
    """Faust connects with Python's TLS, and not with librdkafka's."""
    for listener, trusted, cause in (
        ("OTHER", "authority.pem", "mismatch"),
        ("LOGIN", "stranger.pem", "verify failed"),
    ):
        context = secured.settings(ca_file=secured.folder / trusted).ssl_context()
        host, _, port = secured.broker.address(listener).partition(":")
        with (
            socket.create_connection((host, int(port)), 30) as connection,
            pytest.raises(ssl.SSLCertVerificationError, match=cause),
        ):
            context.wrap_socket(connection, server_hostname=host)


def test_a_token_may_come_from_a_file_and_a_bad_one_is_explained(secured, issuer, tmp_path):
    stored = secured.settings(sasl="OAUTHBEARER", token_file=tmp_path / "token")
    stored.token_file.write_text(token() + "\n")
    assert connect(stored).brokers
    for text, cause in ((token("other"), "refused the OAUTHBEARER"), (token(life_s=-5), "expired")):
        stored.token_file.write_text(text)
        with pytest.raises(BrokerError, match=cause):
            connect(stored)
    login = {"username": "ada", "password_file": stored.token_file, "token_scope": "kafka"}
    with pytest.raises(BrokerError, match="answered 401 to 'ada'"):
        connect(secured.settings(sasl="OAUTHBEARER", token_url=issuer.url, **login))


def test_a_client_that_nobody_polls_renews_its_token(secured, issuer, monkeypatch):
    issuer.life_s = 3
    producer = new_producer(log_in(secured, "OAUTHBEARER", monkeypatch, issuer))
    wait_until(lambda: issuer.issued >= 2, "a second token", 30)
    assert producer.list_topics(timeout=30).brokers


def test_an_authority_with_no_key_usage_is_named_as_the_cause(secured, monkeypatch):
    """Python checks strictly by default from 3.13 on. Here it is asked to, whatever its version."""
    usual = ssl.create_default_context

    def strict(**options):
        context = usual(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)
    check_python_tls(secured.settings())
    settings = secured.settings("BARE", ca_file=secured.folder / "bare.pem")
    assert connect(settings).brokers, "librdkafka takes it, so only Faust would fail"
    with pytest.raises(BrokerError, match="has no key-usage extension: issue that again"):
        check_python_tls(settings)


def test_the_least_rights_suffice_and_fewer_are_refused_in_one_line(secured, tmp_path):
    login = {"sasl": "PLAIN", "password_file": secured.folder / "password"}
    settings = secured.settings(**login, username="plant")
    ensure_topics(administrator(secured, settings))
    emit(administrator(secured, settings), status(run="live"))
    for kind in ("alarms", "contributions", "status", "rejected"):
        secured.allow("operator", "TOPIC", settings.topic(kind), "READ")
    secured.allow("operator", "TOPIC", settings.topic("control"), "WRITE")
    secured.allow("plant", "TOPIC", settings.topic("samples"), "WRITE")
    secured.allow("plant", "TOPIC", settings.topic("status"), "DESCRIBE")

    def flags(user):
        own = settings.model_copy(update={"username": user})
        return "--config", write_config(tmp_path / f"{user}.toml", own)

    def sees_the_stream():
        return "roof" in knm("status", *flags("operator"), check=False).stdout

    wait_until(sees_the_stream, "the rights to take effect")
    replay = ("replay", write_recording(tmp_path / "a.csv"), "--speed", "max", "--run", "r")
    knm(*replay, *flags("plant"))
    assert "Learned." in knm("tail", "--no-follow", *flags("operator")).stdout
    knm("control", "mute", "roof", "--wait", "0", *flags("operator"))

    for user, command in (
        ("operator", replay),
        ("plant", ("status",)),
        ("nobody", ("status",)),
        ("nobody", ("tail",)),
    ):
        assert "authorization failed" in refusal(*command, *flags(user)).lower()
    with pytest.raises(KnmError, match="uthorization failed"):
        Publisher("roof", **settings.model_dump() | {"username": "nobody"})
