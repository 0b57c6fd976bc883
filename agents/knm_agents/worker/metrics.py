"""A worker's Prometheus metrics, read off it when they are asked for."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from knm.events import StreamState
from knm_agents.worker.service import Worker

_EVENT_TOPICS = ("alarms", "contributions", "status", "scores")


def registry_for(worker: Worker) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_WorkerCollector(worker))
    ProcessCollector(registry=registry)
    return registry


class _WorkerCollector(Collector):
    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def collect(self) -> Iterator[Metric]:
        yield from self._gauges()
        yield from self._counters()

    def _gauges(self) -> Iterator[Metric]:
        worker, assignment = self._worker, self._worker.assignment
        partitions = list(assignment.partitions.values()) if assignment else []
        yield GaugeMetricFamily("knm_ready", "1 while the worker is monitoring", worker.is_ready)
        if assignment:
            yield GaugeMetricFamily(
                "knm_checkpoint_age_seconds",
                "Since the start of the last whole checkpoint",
                time.monotonic() - assignment.saved_at,
            )
            yield GaugeMetricFamily(
                "knm_tick_age_seconds",
                "Since the last tick, without which no silence is noticed",
                time.monotonic() - assignment.ticked_at,
            )
        lag = GaugeMetricFamily("knm_lag_records", "Records still to read", labels=["partition"])
        if assignment:
            for partition in partitions:
                lag.add_metric([str(partition.number)], assignment.lag(partition))
        yield lag
        states = Counter(
            stream.state
            for partition in partitions
            for plant in partition.plants.values()
            for stream in plant.monitor.streams.values()
        )
        streams = GaugeMetricFamily("knm_streams", "Streams held", labels=["state"])
        for state in get_args(StreamState):
            if state != "retired":
                streams.add_metric([state], states[state])
        yield streams

    def _counters(self) -> Iterator[Metric]:
        worker = self._worker
        counters, producer = worker.context.counters, worker.producer
        for name, text, value in (
            ("rows", "Rows read", counters.rows),
            ("rejected", "Records sent to the rejected topic", producer.sent["rejected"]),
            ("sequence_gaps", "Gaps in a stream's block numbers", producer.sequence_gaps),
            ("offsets_lost", "Records that Kafka removed unread", counters.offsets_lost),
            ("state_lost", "Plants that lost state and learn again", counters.plants_lost),
            ("stream_errors", "Unexpected errors in a stream", counters.stream_errors),
            (
                "forwarded_repeats",
                "Forwarded records dropped as repeats",
                counters.forwarded_repeats,
            ),
            ("checkpoint_bytes", "State written", worker.checkpointer.bytes_written),
        ):
            yield CounterMetricFamily(f"knm_{name}", text, value)
        for name, text, counts in (
            ("events", "Events sent", producer.sent),
            ("event_bytes", "Bytes of events sent", producer.sent_bytes),
        ):
            yield _labelled(name, text, "topic", {kind: counts[kind] for kind in _EVENT_TOPICS})
        if worker.feeds:
            yield _labelled("feed", "What the feeds have done", "what", dict(worker.feeds.counts))


def _labelled(name: str, text: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"knm_{name}", text, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family
