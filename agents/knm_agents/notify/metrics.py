"""The notifier's Prometheus metrics, read off it when they are asked for."""

import time
from collections.abc import Iterator, Mapping

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from knm_agents.notify.service import Notifier


class NotifierCollector(Collector):
    def __init__(self, notifier: Notifier) -> None:
        self._notifier = notifier

    def collect(self) -> Iterator[Metric]:
        notifier, now = self._notifier, time.time()
        yield GaugeMetricFamily("knm_notify_ready", "1 while it follows Kafka", notifier.is_ready)
        yield CounterMetricFamily(
            "knm_notify_events", "Alarms and contributions read", notifier.events_read
        )
        unreadable = notifier.reader.unreadable if notifier.reader else 0
        yield CounterMetricFamily("knm_notify_unreadable", "Records that were no event", unreadable)

        outcomes = CounterMetricFamily(
            "knm_notify_tries", "Tries to deliver a notice", labels=["destination", "outcome"]
        )
        for courier in notifier.couriers:
            for outcome, count in courier.outcomes.items():
                outcomes.add_metric([courier.name, outcome], count)
        yield outcomes

        waiting, failed = (notifier.outbox.totals(state) for state in ("waiting", "failed"))
        ups = {courier.name: courier.is_up for courier in notifier.couriers}
        yield self._gauge("up", "0 if the last try failed", ups)
        yield self._gauge("incidents", "Open incidents", notifier.incidents.counts())
        for name, totals in (("waiting", waiting), ("failed", failed)):
            counts = {destination: count for destination, (count, _) in totals.items()}
            yield self._gauge(name, f"Notices that are {name}", counts)
        ages = {destination: now - oldest for destination, (_, oldest) in waiting.items()}
        yield self._gauge("waiting_seconds", "Age of the oldest waiting notice", ages)

    def _gauge(self, name: str, text: str, values: Mapping[str, float]) -> Metric:
        gauge = GaugeMetricFamily(f"knm_notify_{name}", text, labels=["destination"])
        zeros = {courier.name: 0.0 for courier in self._notifier.couriers}
        for destination, value in {**zeros, **values}.items():
            gauge.add_metric([destination], value)
        return gauge
