"""Who gets in, and what a bad request is told."""

import json

import pytest

from console.rig import KEY, TOKEN, Client, running_console, status
from knm.config.section import validated
from knm.errors import SettingsError
from knm_agents.console.access import open_listener
from knm_agents.console.api import Api
from knm_agents.console.settings import ConsoleSettings
from knm_agents.embedded import embedded_broker
from knm_schemas.kafka.topics import ensure_topics
from support.wire import emit, records_in

RELEARN = {"action": "relearn", **KEY}


@pytest.fixture(scope="module")
def console():
    """No test may get a command through to it."""
    with embedded_broker() as settings:
        ensure_topics(settings)
        emit(settings, status())
        with running_console(settings) as client:
            yield client
        assert records_in(settings, settings.topic("control")) == []


@pytest.mark.parametrize("address", ["0.0.0.0:0", "[::]:0", "console.invalid:0"])
def test_an_address_off_loopback_needs_a_token(address):
    with pytest.raises(SettingsError, match="needs a token: set KNM_CONSOLE_TOKEN"):
        open_listener(address, has_token=False)


def test_a_port_alone_is_on_loopback():
    with open_listener("0", has_token=True) as listener:
        assert listener.getsockname()[0] == "127.0.0.1"
    with pytest.raises(SettingsError, match="not an HTTP address"):
        open_listener("off", has_token=True)


def test_a_weak_or_misplaced_token_is_refused_and_not_echoed(tmp_path, monkeypatch):
    monkeypatch.setenv("KNM_CONSOLE_TOKEN", "hunter2")
    (tmp_path / "empty").touch()
    attempts = {
        "KNM_CONSOLE_TOKEN must hold 16": {},
        "empty must hold 16": {"token_file": tmp_path / "empty"},
        "cannot read token_file": {"token_file": tmp_path / "absent"},
        "does not belong in the settings": {"token": "hunter2"},
    }
    for message, values in attempts.items():
        with pytest.raises(SettingsError, match=message) as raised:
            validated(ConsoleSettings, values).token()
        assert "hunter2" not in str(raised.value)


def test_with_a_token_every_route_needs_it(embedded, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    with running_console(embedded, TOKEN, token_file=tmp_path / "token") as console:
        for route in Api(*[None] * 6).routes():
            for token in (None, TOKEN[:-1], TOKEN + "x", "ü" * 20):
                path = "/api/v1" + route.path.replace("{id}", "1")
                assert Client(console.url, token).request(path, route.method).status == 401
        assert Client(console.url).request("/healthz").status == 200
        behind_proxy = {"Host": "knm.example", "Origin": "https://knm.example"}
        assert console.request("/api/v1/streams", headers=behind_proxy).status == 200


@pytest.mark.parametrize(
    ("headers", "code"),
    [
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Sec-Fetch-Site": "same-site"}, 403),
        ({"Origin": "https://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
        ({"Host": "other.example", "Sec-Fetch-Site": "same-origin"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Content-Type": "text/plain"}, 415),
        ({"Content-Type": "application/x-www-form-urlencoded"}, 415),
    ],
)
def test_another_site_cannot_send_a_command(console, headers, code):
    assert console.command(headers, **RELEARN)[0] == code


@pytest.mark.parametrize(
    ("order", "reason"),
    [
        ({"action": "retire"}, "action: "),
        ({"action": "mute"}, "mute needs a duration"),
        ({"action": "mute", "duration": "soon"}, "not a duration"),
        ({"action": "mute", "duration": 0}, "duration"),
        ({"action": "mute", "duration": "50y"}, "duration"),
        ({"duration": "1h"}, "no other action takes one"),
        ({"alarm": "a1"}, "goes with the action acknowledge"),
        ({"by": "a\nb"}, "on one line"),
        ({"by": "\ud800"}, "by: "),
        ({"strem": "a"}, "strem: unknown; did you mean stream?"),
        ({"plant": 7}, "plant: "),
    ],
)
def test_a_bad_command_is_explained(console, order, reason):
    code, answer = console.command(**RELEARN | order)
    assert code == 400
    assert reason in answer["error"]


@pytest.mark.parametrize(
    ("body", "code"),
    [(b"", 400), (b"[]", 400), (b"\xff", 400), (b"[" * 9_000, 400), (b" " * 20_000, 413)],
    ids=["empty", "list", "binary", "deep", "large"],
)
def test_a_body_that_is_no_command_is_explained(console, body, code):
    response = console.request(
        "/api/v1/commands", "POST", body, {"Content-Type": "application/json"}
    )
    assert (response.status, list(json.loads(response.body))) == (code, ["error"])


@pytest.mark.parametrize(
    ("route", "query", "code", "reason"),
    [
        ("streams", {"limit": 1_001}, 400, "limit: "),
        ("streams", {"offset": -1}, 400, "offset: "),
        ("streams", {"condition": "bad"}, 400, "'critical'"),
        ("streams", {"plnt": "roof"}, 400, "did you mean plant?"),
        ("stream", {"plant": "roof"}, 400, "stream: "),
        ("stream", KEY | {"run": "r9"}, 404, "no such stream"),
        ("stream/scores", KEY | {"start": "nan"}, 400, "start: "),
        ("stream/scores", KEY | {"variable": ["v"] * 17}, 400, "variable: "),
        ("commands/unknown", {}, 404, "not sent such a command"),
        ("commands", RELEARN, 405, "method not allowed"),
        ("nothing", {}, 404, "not found"),
    ],
)
def test_a_bad_query_is_explained(console, route, query, code, reason):
    found, answer = console.ask(route, **query)
    assert found == code
    assert reason in answer["error"]


def test_only_the_pages_files_are_served_and_none_may_be_framed(console):
    assert console.request("/static/../settings.py").status == 404
    for path in ("/", "/stream", "/api/v1/streams", "/api/v1/streams.csv"):
        policy = console.request(path).getheader("Content-Security-Policy")
        assert "default-src 'self'" in policy
        assert "frame-ancestors 'none'" in policy
    tag = console.request("/static/fleet.js").getheader("ETag")
    assert console.request("/static/fleet.js", headers={"If-None-Match": tag}).status == 304
