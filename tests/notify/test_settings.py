import re
import sqlite3
import tomllib
from contextlib import closing
from datetime import UTC, datetime, time
from types import SimpleNamespace

import pytest

from knm.errors import KnmError, SettingsError
from knm_agents.notify.store import open_store
from notify.desk import settings_of
from support import ROOT

URL = "http://127.0.0.1:1/hook"
NIGHT = {"start": time(22), "end": time(6), "timezone": "Europe/Berlin"}


def one(**destination):
    return {"destination": [destination]}


def window(**changes):
    return {"maintenance": [NIGHT | changes]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (one(type="pigeon"), "'alertmanager', 'pagerduty', 'slack', 'webhook' or 'apprise'"),
        (one(type="webhook"), "needs a url"),
        (one(type="webhook", url="localhost:9093"), "starts with http://"),
        (one(type="webhook", url="http://me:hunter2@127.0.0.1"), "login does not belong"),
        (one(type="slack", url=URL + "hunter2"), "webhook URL in KNM_NOTIFY_SLACK_SECRET"),
        (one(type="pagerduty", name="on-call", routing_key="hunter2"), "KNM_NOTIFY_ON_CALL_SECRET"),
        (one(type="pagerduty", labels={}), "takes no labels"),
        (one(type="alertmanager", url=URL, labels={"plant": "x"}), "cannot be a label"),
        (one(type="alertmanager", url=URL, labels={"my-team": "x"}), "cannot be a label"),
        ({"destination": [{"type": "slack"}] * 2}, "two destinations are named slack"),
        ({"destination": {"type": "slack"}}, r"write \[\[notify.destination\]\]"),
        ({"route": [{"to": "slak"}]}, "goes to 'slak', but the destinations are: slack"),
        ({"route": [{"to": "slack", "plants": "a"}]}, "no such setting"),
        ({"group_wait": "soon"}, "not a duration"),
        (window(timezone="Mars/Olympus"), "give a zone"),
        ({"maintenance": [{"start": "22:00", "end": "06:00"}]}, "give timezone"),
        (window(end="2027-01-01T00:00"), "both with a date"),
        (window(start="2027-01-02T00:00", end="2027-01-01T00:00"), "end must come after"),
        (window(end=time(22)), "never end"),
        (window(start=8), "give a date and time"),
    ],
)
def test_a_mistake_is_named_and_no_secret_is_repeated(table, message):
    with pytest.raises(SettingsError, match=message) as caught:
        settings_of(**table)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("destination", "secret", "message"),
    [
        ({"type": "pagerduty", "url": URL}, "", "integration key in KNM_NOTIFY_D_SECRET"),
        ({"type": "pagerduty", "url": URL}, "hunter2\nmore", "one line"),
        ({"type": "slack"}, "hunter2", "its secret is the webhook's URL"),
        ({"type": "webhook", "url": URL}, "whsec_hunter2", "24 or more bytes"),
        ({"type": "apprise"}, "nothing://hunter2", "Apprise cannot use its URL"),
        ({"type": "apprise"}, "json://127.0.0.1:1 json://127.0.0.1:2", "give one Apprise URL"),
        ({"type": "alertmanager", "url": URL, "username": "me"}, "", "token or password"),
        ({"type": "slack", "secret_file": "no/such/file"}, "", "cannot read secret_file"),
    ],
)
def test_a_bad_secret_is_refused_at_the_start(monkeypatch, destination, secret, message):
    monkeypatch.setenv("KNM_NOTIFY_D_SECRET", secret)
    settings = settings_of(**one(name="d", **destination))
    with pytest.raises(SettingsError, match=message) as caught:
        settings.new_channel(*settings.destination)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("now", "end"),
    [
        ("2027-03-27T20:59", None),
        ("2027-03-27T21:00", "2027-03-28T04:00"),  # the clocks go forward in this night
        ("2027-03-28T03:59", "2027-03-28T04:00"),
        ("2027-03-28T04:00", None),
        ("2027-03-28T21:00", None),  # Sunday
    ],
)
def test_a_weekly_window_follows_the_local_clock_past_midnight(now, end):
    def seconds(text):
        return text and datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()

    (night,) = settings_of(**window(days="sat")).maintenance
    assert night.end_after(seconds(now)) == seconds(end)


def test_a_state_file_has_one_notifier(store):
    with (
        pytest.raises(SettingsError, match="another `knm notify`"),
        open_store(store.path, owner=True),
    ):
        pass


@pytest.mark.parametrize("kind", ["text", "foreign", "newer"])
def test_a_file_that_is_not_this_release_s_state_is_refused_and_left_alone(tmp_path, kind):
    path = tmp_path / "n.db"
    if kind == "text":
        path.write_text("notes\n" * 100)
    elif kind == "foreign":
        with closing(sqlite3.connect(path)) as connection:
            connection.execute("CREATE TABLE theirs (x)")
    else:
        with open_store(path, owner=True) as store:
            store.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    message = {"text": "not a database", "foreign": "another program", "newer": "newer knm"}[kind]
    with pytest.raises(KnmError, match=message), open_store(path, owner=True):
        pass
    assert path.read_bytes() == before


def test_the_manual_s_examples_are_valid_together():
    blocks = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/notify.md").read_text(), re.DOTALL)
    settings = settings_of(**tomllib.loads("\n".join(blocks))["notify"])
    alarm = SimpleNamespace(plant="toledo", stream="a", kind="fault", cause="", replayed=False)
    for severity, names in (("warning", []), ("critical", ["on-call"])):
        alarm.severity = severity
        assert [each.name for each in settings.destinations_of(alarm)] == ["alertmanager", *names]
    assert len(settings.maintenance) == 2
