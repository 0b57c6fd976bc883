"""`knm notify` as a process, with Apache Kafka and Alertmanager."""

import re
import signal
import time
from contextlib import ExitStack

import pytest

from knm_schemas.kafka.topics import ensure_topics, topic_exists
from notify import standins
from notify.desk import alarm, causes, cleared
from notify.real_alertmanager import RESOLVE_TIMEOUT_S, Alertmanager, fetch
from notify.standins import PagerDuty, SignedWebhook, Slack
from support.processes import KnmProcess, run_knm
from support.waiting import wait_until
from support.wire import delete_topic, emit, own_settings, produce, write_config

SECRETS = {
    "KNM_NOTIFY_PAGERDUTY_SECRET": standins.ROUTING_KEY,
    "KNM_NOTIFY_WEBHOOK_SECRET": standins.SIGNING_SECRET,
}


def destination(kind, server, more=""):
    return f'[[notify.destination]]\ntype = "{kind}"\nurl = "{server.url}"\n{more}\n'


class Site:
    """One notifier's settings and state, and its processes."""

    def __init__(self, kafka, folder, stack):
        self.kafka, self.enter, self._folder = kafka, stack.enter_context, folder

    def configure(self, *tables):
        head = f'[notify]\nstate = "{self._folder}/n.db"\nhttp = "127.0.0.1:0"\n'
        head += "group_wait = 0\nlongest_retry = 0.2\ntimeout = 600\n"
        self._config = write_config(self._folder / "knm.toml", self.kafka, head + "".join(tables))

    def start(self, until="Following"):
        self.process = self.enter(KnmProcess("notify", "--config", self._config, env=SECRETS))
        self.process.wait_for_output(until)
        self.url = re.search(r"metrics: (\S+)/metrics", self.process.stderr)[1]

    def knm(self, *flags, **options):
        return run_knm("notify", "--config", self._config, *flags, env=SECRETS, **options)

    def wait_for_metric(self, line):
        wait_until(lambda: f"knm_notify_{line}.0\n" in fetch(f"{self.url}/metrics")[1], line)


@pytest.fixture
def site(kafka, tmp_path):
    with ExitStack() as stack:
        yield Site(own_settings(kafka, partitions=2), tmp_path, stack)


def test_a_long_fault_fires_once_and_resolves_once_through_a_kill(site, tmp_path):
    manager, pager = site.enter(Alertmanager(tmp_path)), site.enter(PagerDuty())
    site.configure(destination("alertmanager", manager), destination("pagerduty", pager))
    site.start()
    emit(site.kafka, alarm(), causes())
    (alert,) = wait_until(lambda: manager.firing("roof"))
    assert alert["labels"] == {
        "alertname": "KnmAlarm",
        "plant": "roof",
        "stream": "a",
        "kind": "fault",
        "run": "live",
        "replayed": "false",
        "alarm_id": "a1",
    }
    assert "Vdc 75%" in alert["annotations"]["description"]
    site.wait_for_metric('tries_total{destination="pagerduty",outcome="delivered"} 1')

    site.process.kill()
    fetch(f"{manager.url}/api/v2/alerts", [{"labels": {"alertname": "x", "plant": "control"}}])
    time.sleep(3 * RESOLVE_TIMEOUT_S)
    assert not manager.firing("control")  # sent once and with no end, it has resolved itself
    assert manager.notifications("control")
    assert manager.firing("roof")

    emit(site.kafka, alarm(), causes(), alarm(revision=1, severity="critical", cause="string"))
    site.start()
    wait_until(lambda: manager.firing("roof")[0]["annotations"]["severity"] == "critical")
    assert [each["fingerprint"] for each in manager.firing("roof")] == [alert["fingerprint"]]
    assert manager.firing("roof")[0]["annotations"]["cause"] == "string"
    assert pager.wait_for(2)[1]["payload"]["custom_details"]["cause"] == "string"
    emit(site.kafka, cleared())
    wait_until(lambda: manager.notifications("roof")[-1]["status"] == "resolved")
    pager.wait_for(3)
    assert site.process.terminate() == 0
    assert [each["status"] for each in manager.notifications("roof")] == ["firing", "resolved"]
    assert pager.alerts == [["knm-a1", "resolve"]]
    assert len(pager.taken) == 3


def test_alertmanager_groups_a_plant_and_gets_its_alerts_back_after_a_restart(site, tmp_path):
    manager = site.enter(Alertmanager(tmp_path, group_wait_s=2))
    more = 'expire = "4s"\nlabels = { team = "solar" }'
    site.configure(destination("alertmanager", manager, more))
    ensure_topics(site.kafka, ("alarms",))
    emit(site.kafka, *(alarm(f"a{n}", stream=f"s{n}", kind="no-data") for n in range(30)))
    site.start()
    (first, *_) = wait_until(lambda: manager.notifications("roof"))
    assert (len(first["alerts"]), first["commonLabels"]["team"]) == (30, "solar")

    time.sleep(4)  # past `expire`, so only repeats can have kept them
    wait_until(lambda: len(manager.firing("roof")) == 30)

    manager.kill()
    site.wait_for_metric('up{destination="alertmanager"} 0')
    manager.start()
    wait_until(lambda: len(manager.firing("roof")) == 30)


def test_a_destination_that_hangs_delays_no_other_and_loses_nothing_in_a_kill(site):
    hook, pager = site.enter(SignedWebhook()), site.enter(PagerDuty())
    site.configure(destination("webhook", hook), destination("pagerduty", pager))
    hook.gate.clear()
    site.start()
    produce(site.kafka, site.kafka.topic("alarms"), [b"no event", None])
    emit(site.kafka, alarm("replay", replayed=True, run="r1"), alarm(), causes())
    pager.wait_for(1)
    emit(site.kafka, cleared())
    site.wait_for_metric('tries_total{destination="pagerduty",outcome="delivered"} 2')
    site.wait_for_metric('waiting{destination="webhook"} 2')
    site.wait_for_metric("unreadable_total 2")
    assert pager.alerts == [["knm-a1", "resolve"]]

    site.process.kill()
    hook.gate.set()
    site.start()
    hook.wait_for(2)
    assert hook.steps == ["opened", "resolved"]
    assert hook.requests[0][2]["webhook-id"] == hook.requests[1][2]["webhook-id"]


def test_an_operator_lists_resends_and_resolves_beside_the_running_notifier(site):
    hook = site.enter(SignedWebhook())
    hook.script = [(422, "unknown plant", {})]
    site.kafka = site.kafka.model_copy(update={"event_format": "json"})
    site.configure(destination("webhook", hook))
    site.start()
    emit(site.kafka, alarm(), causes())
    site.wait_for_metric('failed{destination="webhook"} 1')
    listed = site.knm("--undelivered").stdout
    assert "webhook  failed  Warning fault at roof/a [a1]\n    HTTP 422: unknown plant" in listed
    assert "again for the notifier: 1." in site.knm("--resend").stdout
    hook.wait_for(1)
    site.knm("--resolve", "a1")
    hook.wait_for(2)
    assert hook.steps == ["opened", "resolved"]
    assert standins.SIGNING_SECRET[6:] not in site.process.stderr


@pytest.mark.chaos
def test_it_delivers_while_kafka_is_down_and_reads_on_when_it_is_back(start_kafka, tmp_path):
    broker = start_kafka()
    with ExitStack() as stack:
        site = Site(own_settings(broker, partitions=1), tmp_path, stack)
        hook = site.enter(SignedWebhook())
        hook.gate.clear()
        site.configure(destination("webhook", hook))
        site.start()
        assert {fetch(f"{site.url}/{each}") for each in ("healthz", "readyz")} == {(200, "ok\n")}
        emit(site.kafka, alarm(), causes())
        wait_until(lambda: hook.requests)
        assert site.process.terminate() == 0  # though its request hangs

        broker.kill()
        hook.gate.set()
        site.start(until="/metrics")
        hook.wait_for(1)
        assert [fetch(f"{site.url}/{each}")[0] for each in ("healthz", "readyz")] == [200, 503]
        broker.start()
        emit(site.kafka, cleared())
        hook.wait_for(2)
        assert hook.steps == ["opened", "resolved"]


@pytest.mark.parametrize("is_running", [False, True])
def test_an_alarms_topic_that_was_made_anew_is_read_from_its_start(site, is_running):
    hook = site.enter(SignedWebhook())
    site.configure(destination("webhook", hook))
    site.start()
    emit(site.kafka, *(alarm(f"old{n}", plant=f"p{n}", kind="stuck") for n in range(5)))
    hook.wait_for(5)
    site.process.signal(signal.SIGSTOP) if is_running else site.process.terminate()
    delete_topic(site.kafka, site.kafka.topic("alarms"))
    wait_until(lambda: not topic_exists(site.kafka, "alarms"))
    ensure_topics(site.kafka, ("alarms",))
    emit(site.kafka, *(alarm(f"new{n}", plant=f"p{n}", kind="sensor") for n in range(30)))
    site.process.signal(signal.SIGCONT) if is_running else site.start()
    hook.wait_for(35)
    assert len({each["data"]["id"] for each in hook.taken}) == len(hook.taken) == 35


def test_a_state_file_is_not_used_for_other_topics(site):
    table = destination("webhook", site.enter(SignedWebhook()))
    site.configure(table)
    site.start()
    site.process.terminate()
    site.kafka = site.kafka.model_copy(update={"prefix": site.kafka.prefix + "x"})
    site.configure(table)
    refused = site.knm(check=False)
    assert refused.returncode == 1
    assert "name another with --state" in refused.stderr
    site.knm("--moved")
    site.start()


def test_a_removed_destination_keeps_its_notices_until_they_are_discarded_by_name(desk, tmp_path):
    desk.read(alarm(), causes())
    desk.pass_time(30)
    config = tmp_path / "knm.toml"
    config.write_text('[[notify.destination]]\ntype = "apprise"')
    flags = ("notify", "--config", config, "--state", desk.store.path, "--discard")
    assert run_knm(*flags).stdout == "Notices dropped: 0.\n"
    assert run_knm(*flags, "--to", "slack").stdout == "Notices dropped: 1.\n"
    assert desk.store.destinations() == set()


def test_the_sample_reaches_each_destination_and_a_failure_is_named(tmp_path):
    with (
        Alertmanager(tmp_path) as manager,
        PagerDuty() as pager,
        Slack() as slack,
        SignedWebhook() as hook,
    ):
        hook.script = [(401, "who are you?", {})]
        (tmp_path / "slack").write_text(slack.url + standins.SLACK_PATH + "\n")
        (tmp_path / "knm.toml").write_text(
            destination("alertmanager", manager)
            + destination("pagerduty", pager)
            + destination("webhook", hook)
            + '[[notify.destination]]\ntype = "slack"\nsecret_file = "slack"'
        )
        flags = ("notify", "--config", "knm.toml", "--test")
        result = run_knm(*flags, env=SECRETS, cwd=tmp_path, check=False)
        assert result.returncode == 1
        assert result.stdout.splitlines() == [
            "alertmanager: took the sample",
            "pagerduty: took the sample",
            "webhook: FAILED: HTTP 401: who are you?",
            "slack: took the sample",
        ]
        assert wait_until(lambda: manager.notifications("knm-test"))[0]["status"] == "firing"
        assert [state for _, state in pager.alerts] == ["resolve"]

        run_knm(*flags, "--to", "webhook", env=SECRETS, cwd=tmp_path)
        assert (hook.steps, len(slack.taken)) == (["opened", "resolved"], 2)
