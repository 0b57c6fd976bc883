"""One fleet's topics on Apache Kafka, used only as the manual says."""

import sys

from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic

from release import checkout
from release.recordings import Recording, load
from support.names import unique_name
from support.processes import Process, run_knm
from support.waiting import wait_until

PARTITIONS = 2
_TOPICS = ("samples", "control", "state", "alarms", "contributions", "status", "scores")


class Fleet:
    def __init__(self, broker, folder):
        self.inputs, self.folder = load("fleet-inputs"), folder
        self._brokers, self._prefix = broker.bootstrap, unique_name()
        self.settings = self.inputs.write_part("knm.toml", folder)
        with self.settings.open("a") as file:
            file.write(f'[kafka]\nbrokers = "{self._brokers}"\nprefix = "{self._prefix}"\n')
            file.write(f'partitions = {PARTITIONS}\n[worker]\nhttp = "off"\n')

    def knm(self, *arguments, env=None):
        return run_knm(*arguments, "--config", self.settings, env=env)

    def start_worker(self, env=None):
        return Process(
            sys.executable, "-m", "knm_cli", "worker", "--config", self.settings, env=env
        )

    def events(self):
        return self.knm("tail", "--since", "all", "--no-follow", "--json").events

    def send(self, topic, records, partition=-1):
        options = {"partitioner": "murmur2_random", "enable.idempotence": True}
        producer = Producer({"bootstrap.servers": self._brokers} | options)
        for record in records:
            producer.produce(f"{self._prefix}.{topic}", partition=partition, **record)
        assert producer.flush(60) == 0

    def read(self, topic):
        """Every record of each partition, repeats included."""
        name, found = f"{self._prefix}.{topic}", []
        options = {"group.id": "unused", "enable.auto.commit": False, "fetch.wait.max.ms": 20}
        consumer = Consumer({"bootstrap.servers": self._brokers} | options)
        try:
            known = consumer.list_topics(timeout=60).topics.get(name)
            for number in sorted(known.partitions if known else ()):
                place = TopicPartition(name, number, OFFSET_BEGINNING)
                _, end = consumer.get_watermark_offsets(place, timeout=60)
                consumer.assign([place])
                found += consumer.consume(end, 60) if end else []
        finally:
            consumer.close()
        return found

    def wait_for(self, worker, topic, *words):
        """For one record whose value holds all of `words`."""

        def arrived():
            assert worker.running, worker
            values = [each.value() or b"" for each in self.read(topic)]
            return any(all(word.encode() in value for word in words) for value in values)

        wait_until(arrived, lambda: f"{words} in {topic} from {worker}", 240, 0.3)

    def run_the_release(self):
        """Its worker stops with alarms standing. Two `load-baseline` commands then wait unread."""
        env = checkout.environment()
        self._create_topics()
        self.send("samples", self.inputs.parts["samples-before"])
        with self.start_worker(env) as worker:
            for last_stream in ("inv3", "in-samples"):
                self.wait_for(worker, "status", last_stream)
            self.knm("control", "unmute", "field", "inv3", "--wait", "60s", env=env)
            self.knm("control", "unmute", "plant", "paper", "--wait", "60s", env=env)
            assert worker.terminate() == 0, worker  # both confirmed, so it has read every row
        self.send("samples", self.inputs.parts["samples-left"])
        saved = self.inputs.write_part("saved.baseline", self.folder)
        self.knm("baseline", "load", saved, "plant", "in-control", "--wait", "0", env=env)

    def to_recording(self):
        recording = Recording()
        for topic in _TOPICS:
            for each in self.read(topic):
                part = f"{topic}:{each.partition()}"
                recording.add(part, each.value(), each.key(), each.headers() or ())
        return recording

    def fill_from(self, recording):
        self._create_topics()
        for part, records in recording.parts.items():
            topic, partition = part.split(":")
            self.send(topic, records, int(partition))

    def _create_topics(self):
        admin = AdminClient({"bootstrap.servers": self._brokers})
        topics = [
            NewTopic(
                f"{self._prefix}.{topic}",
                1 if topic == "control" else PARTITIONS,
                config={"cleanup.policy": "compact" if topic in ("state", "status") else "delete"},
            )
            for topic in _TOPICS
        ]
        for created in admin.create_topics(topics).values():
            created.result()
