"""The notifier's Prometheus metrics, collected at each scrape."""

import time
from collections.abc import Iterator

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from knm_agents.notify.service import Notifier
from knm_agents.web import labelled


def notifier_metrics(notifier: Notifier) -> Iterator[Metric]:
    read, unreadable = notifier.events_read, notifier.reader.unreadable if notifier.reader else 0
    yield GaugeMetricFamily("knm_notify_ready", "1 while it follows Kafka", notifier.is_ready)
    yield CounterMetricFamily("knm_notify_events", "Alarms and contributions read", read)
    yield CounterMetricFamily("knm_notify_unreadable", "Records that were no event", unreadable)
    if notifier.heartbeat:
        text, at = "When the last heartbeat went out", notifier.heartbeat.beat_at or 0.0
        yield GaugeMetricFamily("knm_notify_heartbeat_timestamp_seconds", text, at)

    tries = CounterMetricFamily(
        "knm_notify_tries", "Tries to deliver a notice", labels=["destination", "outcome"]
    )
    for dispatcher in notifier.dispatchers:
        for outcome, count in dispatcher.outcomes.items():
            tries.add_metric([dispatcher.name, outcome], count)
    yield tries

    waiting, failed = (notifier.outbox.totals(state) for state in ("waiting", "failed"))
    ages = {name: time.time() - oldest for name, (_, oldest) in waiting.items()}
    is_up = {each.name: each.is_up for each in notifier.dispatchers}
    for name, text, values in (
        ("up", "0 if the last try failed", is_up),
        ("incidents", "Open incidents", notifier.incidents.counts()),
        ("waiting", "Notices that are waiting", {to: n for to, (n, _) in waiting.items()}),
        ("failed", "Notices that are failed", {to: n for to, (n, _) in failed.items()}),
        ("waiting_seconds", "Age of the oldest waiting notice", ages),
    ):
        samples = {**dict.fromkeys(is_up, 0.0), **values}
        yield labelled(GaugeMetricFamily, f"knm_notify_{name}", text, "destination", samples)
