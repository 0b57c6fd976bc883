"""Channels and dispatchers, against the stand-ins."""

import asyncio
import base64
import json
import ssl
import time
from email.utils import formatdate
from urllib.parse import parse_qs, urlsplit

import pytest

from knm.events import Share
from knm_agents.notify.dispatcher import Dispatcher, try_sending
from notify import standins
from notify.desk import Desk, alarm, causes, cleared, settings_of
from notify.standins import MailServer, PagerDuty, Receiver, SignedWebhook, Slack
from support.processes import run

MARKUP = "<!channel> <@U1> @everyone *a* & b\r\nBcc: x@example.invalid \x1b[2J"
LINK = "http://127.0.0.1:8750/stream?plant=roof&stream=a&run=live&alarm=a1"


class Post:
    """A desk with one destination, named d, and its dispatcher."""

    def __init__(self, store, kind, **more):
        table = {"destination": [{"name": "d", "type": kind, **more}], "longest_retry": 0.1}
        self.desk, self._settings = Desk(store, **table), settings_of(**table)

    def read(self, *events):
        self.desk.read(*events)
        self.desk.pass_time(30)

    def deliver(self, **changes):
        """Runs a dispatcher until nothing waits."""
        settings = self._settings.model_copy(update=changes)
        channel = settings.new_channel(*settings.destination)

        async def until_empty():
            stop = asyncio.Event()
            task = asyncio.create_task(Dispatcher(channel, self.desk.store, settings).run(stop))
            while self.desk.outbox.totals("waiting") and not task.done():
                await asyncio.sleep(0.01)
            stop.set()
            await task
            await channel.close()

        asyncio.run(asyncio.wait_for(until_empty(), 60))

    def try_once(self, **changes):
        """The error of one try with a fault's opening, or None."""
        settings = self._settings.model_copy(update=changes)
        channel = settings.new_channel(*settings.destination)
        self.read(alarm(), causes())

        async def once():
            error = await try_sending(channel, [self.desk.outbox.next("d", 1)[0].notice])
            await channel.close()
            return error

        return asyncio.run(once())

    @property
    def failed(self):
        return [(each.notice.step, each.reason) for each in self.desk.outbox.in_state("failed")]


@pytest.fixture
def post(store, monkeypatch):
    def build(kind, secret="", **more):
        monkeypatch.setenv("KNM_NOTIFY_D_SECRET", secret)
        return Post(store, kind, **more)

    return build


@pytest.fixture
def hook(post):
    with SignedWebhook() as server:
        yield server, post("webhook", standins.SIGNING_SECRET, url=server.url)


@pytest.fixture
def pager(post):
    with PagerDuty() as server:
        yield server, post("pagerduty", standins.ROUTING_KEY, url=server.url)


@pytest.fixture
def chat(post):
    with Slack() as server:
        yield server, post("slack", server.url + standins.SLACK_PATH)


def awkward_alarms():
    """One alarm and one group, with markup in every text and every text at its limit."""
    text = (MARKUP * 200)[:5000]
    shares = [Share(text, 0.25, text)] * 4
    names = {"stream": text[:200], "summary": text, "began": 1e300}
    return [
        alarm("lone", plant=text[:200], **names),
        causes("lone", variables=shares),
        *(alarm(f"g{n}", plant="屋" * 400, **names | {"stream": f"{n}{text}"}) for n in range(30)),
    ]


def test_pagerduty_gets_one_alert_that_is_acknowledged_and_resolved(pager):
    server, post = pager
    post.read(alarm(), causes())
    post.read(alarm(revision=1, acknowledged=True))
    post.deliver()
    assert server.alerts == [["knm-a1", "acknowledge"]]
    assert server.taken[0]["links"][0]["href"] == LINK
    assert server.taken[0]["payload"] == {
        "summary": "Warning fault at roof/a: Vdc fell.",
        "severity": "warning",
        "source": "roof/a",
        "group": "roof",
        "component": "a",
        "class": "fault",
        "timestamp": "2027-01-15T11:59:00.000Z",
        "custom_details": {
            "description": "Vdc fell.\nBehind it: Vdc 75%, If 25%.\nBegan 2027-01-15 11:59:00 UTC.",
            "run": "live",
            "lost_kwh": 1.5,
        },
    }
    time.sleep(0.5)  # a new dispatcher does not know when the last one called
    post.read(cleared())
    post.deliver()
    assert server.alerts == [["knm-a1", "resolve"]]


def test_slack_says_where_what_and_since_when(chat):
    server, post = chat
    post.read(alarm(summary="Something changed."), causes())
    post.read(cleared())
    post.deliver()
    assert [each["text"] for each in server.taken] == [
        "🟠 Warning fault at roof/a",
        "✅ Resolved: Warning fault at roof/a",
    ]
    _, body, link = server.taken[0]["blocks"]
    assert "Behind it: Vdc 75% (fell), If 25%." in body["text"]["text"]
    assert link["elements"][0]["text"] == f"<{LINK.replace('&', '&amp;')}|Open in the console>"


@pytest.mark.parametrize("fixture", ["chat", "pager", "hook"])
def test_markup_and_long_texts_break_no_rule(request, fixture):
    server, post = request.getfixturevalue(fixture)
    post.read(*awkward_alarms())
    post.deliver()
    assert (len(server.taken), post.failed) == (2, [])


def test_a_webhook_carries_the_names_as_they_are_and_links_to_them(hook):
    server, post = hook
    post.read(alarm(plant=MARKUP, stream="../a&b"), causes())
    post.deliver()
    data = server.taken[0]["data"]
    assert (data["plant"], data["alarms"][0]["variables"][0]["name"]) == (MARKUP, "Vdc")
    query = parse_qs(urlsplit(data["link"]).query)
    assert (query["plant"], query["stream"]) == ([MARKUP], ["../a&b"])


def test_a_retry_keeps_its_id_renews_its_timestamp_and_obeys_retry_after(hook):
    server, post = hook
    server.script = [(429, "", {"Retry-After": "1.2"}), 500, 404]
    post.read(alarm(), cleared())
    post.deliver()
    assert server.steps == ["opened", "resolved"]
    times, _, headers, _ = zip(*server.requests, strict=True)
    ids = [each["webhook-id"] for each in headers]
    assert len(set(ids[:4])) == 1
    assert ids[4] != ids[0]
    assert times[1] - times[0] >= 1.2
    assert int(headers[1]["webhook-timestamp"]) > int(headers[0]["webhook-timestamp"])


def test_retries_back_off(hook):
    server, post = hook
    server.script = [503, 503]
    post.read(alarm())
    post.deliver(longest_retry=60)
    first, second, third = (request[0] for request in server.requests)
    assert second - first >= 0.75
    assert third - second >= 1.5


def test_retry_after_may_be_a_date_or_nonsense(hook):
    server, post = hook
    headers = [formatdate(time.time() + 600, usegmt=True), "soon", "nan", "1e99"]
    server.script = [(429, "", {"Retry-After": each}) for each in headers]
    waits = [post.try_once().retry_after_s for _ in headers]
    assert waits == [pytest.approx(600, abs=60), 0, 0, 3600]


def test_a_redirect_is_not_followed(hook):
    server, post = hook
    server.script = [(307, "", {"Location": f"{server.url}/elsewhere"})]
    assert post.try_once().reason == "HTTP 307: a redirect, which is not followed"
    assert len(server.requests) == 1


def test_a_notice_that_keeps_failing_blocks_no_other_incident(hook):
    server, post = hook
    server.script = [500]
    post.read(alarm())
    post.read(alarm("b1", plant="barn"))
    post.deliver()
    assert [each["data"]["id"] for each in server.taken] == ["b1", "a1"]


def test_a_resent_opening_is_followed_by_the_resolve_that_overtook_it(pager):
    server, post = pager
    server.script = [(400, f"Invalid routing key {standins.ROUTING_KEY}", {})]
    post.read(alarm(), cleared())
    post.deliver()
    assert post.failed == [("opened", "HTTP 400: Invalid routing key ***")]
    assert len(server.requests) == 2

    time.sleep(0.5)
    assert post.desk.outbox.resend("d") == 1
    post.deliver()
    assert server.alerts == [["knm-a1", "resolve"]]
    assert post.desk.store.destinations() == set()


def test_a_resend_during_a_try_still_ends_on_the_newest_notice(desk):
    desk.read(alarm(), cleared())
    desk.pass_time(30)
    desk.outbox.not_delivered(desk.outbox.next("slack", 1)[0], "no", final=True)
    (under_way,) = desk.outbox.next("slack", 1)
    desk.outbox.resend("slack")
    desk.outbox.delivered(under_way)
    assert desk.steps_after(0) == ["opened", "resolved"]


def test_a_failed_update_cannot_reopen_an_incident_that_has_been_resolved(desk):
    desk.open()
    desk.read(alarm(revision=1, severity="critical"))
    desk.pass_time(0)
    desk.outbox.not_delivered(desk.outbox.next("slack", 1)[0], "no", final=True)
    desk.read(cleared())
    assert desk.steps_after(0) == ["resolved"]
    assert desk.outbox.resend("slack") == 0


def test_410_disables_a_webhook_until_a_resend(hook):
    server, post = hook
    server.script = [410]
    post.read(alarm(), cleared())
    post.deliver()
    assert (len(server.requests), len(post.failed)) == (1, 2)
    post.desk.outbox.resend("d")
    post.deliver()
    assert server.steps == ["opened", "resolved"]


@pytest.mark.parametrize("status", [400, 403, 404, 410, 429, 500])
def test_slack_s_final_answers(chat, status):
    server, post = chat
    server.script = [(status, f"no {standins.SLACK_PATH}", {})]
    error = post.try_once()
    assert error.final == (status < 429)
    assert error.reason == f"HTTP {status}: no /services/***/***/***"


def test_a_webhook_signs_with_each_of_its_secrets(post):
    new = "whsec_" + base64.b64encode(bytes(32)).decode()
    with SignedWebhook() as server:
        assert not post("webhook", f"{new} {standins.SIGNING_SECRET}", url=server.url).try_once()
    assert server.requests[0][2]["webhook-signature"].count("v1,") == 2


def test_a_server_that_is_gone_or_hangs_is_tried_again(post):
    with Receiver() as server:
        hanging = post("alertmanager", url=server.url)
        server.gate.clear()
        error = hanging.try_once(timeout=0.2)
        assert (error.reason, error.final) == ("no answer within 0.2 s", False)
    error = hanging.try_once()
    assert (error.reason, error.final) == ("connection refused", False)


def test_one_refused_alert_does_not_fail_its_batch(post):
    with Receiver() as server:
        server.script = [400, 400]
        batch = post("alertmanager", url=server.url)
        batch.read(alarm(), alarm("a2"))
        batch.deliver()
    assert [len(json.loads(each[3])) for each in server.requests[:3]] == [2, 1, 1]
    assert batch.failed == [("opened", "HTTP 400")]


def test_only_alerts_that_stand_are_repeated(store):
    desk = Desk(store, destination=[{"type": "alertmanager", "url": "http://127.0.0.1:1"}])
    desk.read(*(alarm(f"a{n}") for n in range(5)))
    desk.after(5, "alertmanager")
    pages = desk.incidents.standing("alertmanager", desk.now, page=2)
    assert [each.incident for each in next(pages)] == ["a0", "a1"]
    desk.read(cleared("a3"), alarm("unsent"))
    desk.pass_time(5)
    assert [[each.incident for each in page] for page in pages] == [["a2", "a4"]]


def test_tls_is_checked_and_a_login_is_sent(post, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    subject = ("-subj", "/CN=t", "-addext", "subjectAltName=IP:127.0.0.1")
    files = ("-keyout", key, "-out", certificate)
    run("openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", *subject, *files)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with Receiver(tls) as server:
        assert "not trusted" in post("alertmanager", url=server.url).try_once().reason
        trusting = {"url": server.url, "ca_file": certificate}
        assert not post("alertmanager", "token", **trusting).try_once()
        assert not post("alertmanager", "word", username="me", **trusting).try_once()
    logins = [each[2]["Authorization"] for each in server.requests]
    assert logins == ["Bearer token", "Basic bWU6d29yZA=="]


def test_apprise_sends_mail_in_which_names_stay_text(post):
    with MailServer() as server:
        url = f"mailto://127.0.0.1:{server.port}?from=knm@example.invalid&to=ops@example.invalid"
        mail = post("apprise", url + "&format=html")
        mail.read(alarm(stream=MARKUP, summary="<b>Vdc</b> fell."), causes())
        mail.deliver()
    (message,) = server.taken
    assert message["Subject"].startswith("Warning fault at roof/")
    assert "@everyone" not in message["Subject"]
    assert (message["To"], message["Bcc"]) == ("ops@example.invalid", None)
    page = message.get_body(["html"]).get_content()
    assert "&lt;" in page
    assert "<b>" not in page
    assert "alarm=a1" in page


def test_apprise_s_failure_has_a_reason_and_is_tried_again(post):
    with Receiver() as server:
        server.script = [500]
        relay = post("apprise", f"json://127.0.0.1:{server.port}/secret-path")
        error = relay.try_once()
        assert "500" in error.reason
        assert not error.final
        relay.deliver()
    assert server.taken[0]["type"] == "warning"
    assert server.taken[0]["message"].endswith(LINK)
