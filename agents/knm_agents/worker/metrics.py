"""A worker's Prometheus metrics, collected at each scrape."""

import time
from collections import Counter
from collections.abc import Iterator
from typing import get_args

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from knm.events import StreamState
from knm_agents.web import labelled
from knm_agents.worker.service import Worker

_EVENT_TOPICS = ("alarms", "contributions", "status", "scores", "days")


def worker_metrics(worker: Worker) -> Iterator[Metric]:
    yield GaugeMetricFamily("knm_ready", "1 while the worker is monitoring", worker.is_ready)
    lags: dict[int, int] = {}
    states: Counter[str] = Counter()
    if (assignment := worker.assignment).is_complete or assignment.partitions:
        for name, text, since in (
            ("checkpoint", "Since the start of the last whole checkpoint", assignment.saved_at),
            ("tick", "Since the last tick; silence is timed by ticks", assignment.ticked_at),
        ):
            yield GaugeMetricFamily(f"knm_{name}_age_seconds", text, time.monotonic() - since)
        for number, partition in assignment.partitions.items():
            lags[number] = assignment.lag(partition)
            for plant in partition.plants.values():
                states.update(stream.state for stream in plant.monitor.streams.values())
    yield labelled(GaugeMetricFamily, "knm_lag_records", "Records still to read", "partition", lags)
    held = {state: states[state] for state in get_args(StreamState) if state != "retired"}
    yield labelled(GaugeMetricFamily, "knm_streams", "Streams held", "state", held)

    counters, producer = worker.context.counters, worker.producer
    for name, text, value in (
        ("rows", "Rows read", counters.rows),
        ("rejected", "Records sent to the rejected topic", producer.sent["rejected"]),
        ("sequence_gaps", "Gaps in a stream's block numbers", producer.sequence_gaps),
        ("offsets_lost", "Records that Kafka removed unread", counters.offsets_lost),
        ("state_lost", "Plants that lost state and learn again", counters.plants_lost),
        ("stream_errors", "Unexpected errors in a stream", counters.stream_errors),
        ("forwarded_repeats", "Forwarded records dropped as repeats", counters.forwarded_repeats),
        ("checkpoint_bytes", "State written", worker.checkpointer.bytes_written),
    ):
        yield CounterMetricFamily(f"knm_{name}", text, value)
    for name, text, counts in (
        ("knm_events", "Events sent", producer.sent),
        ("knm_event_bytes", "Bytes of events sent", producer.sent_bytes),
    ):
        by_topic = {kind: counts[kind] for kind in _EVENT_TOPICS}
        yield labelled(CounterMetricFamily, name, text, "topic", by_topic)
    if worker.feeds:
        done = worker.feeds.counts
        yield labelled(CounterMetricFamily, "knm_feed", "What the feeds have done", "what", done)
