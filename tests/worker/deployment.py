"""Real worker processes on Apache Kafka, under a topic prefix of their own."""

import json
import sys
import urllib.error
import urllib.request
from contextlib import ExitStack

from confluent_kafka import OFFSET_BEGINNING, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource
from prometheus_client.parser import text_string_to_metric_families

from knm_schemas.codec import Codec
from knm_schemas.kafka.clients import new_admin, new_consumer, new_producer
from knm_schemas.kafka.offsets import end_offsets
from knm_schemas.kafka.progress import read_progress
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.topics import ensure_topics, message_key
from support.names import free_port, unique_name
from support.processes import Process
from support.waiting import wait_until
from support.wire import delete_topic
from worker.traffic import DETECTOR

EVENT_TOPICS = ("alarms", "contributions", "status", "scores", "days")
_LOOPBACK_ONLY = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def get(url):
    try:
        with _LOOPBACK_ONLY.open(url, timeout=20) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, ""
    except OSError:
        return None, ""


class WorkerProcess(Process):
    def __init__(self, config, *flags, program=("-m", "knm_cli"), env=None):
        self.port = free_port()
        arguments = ("worker", "--config", config, "--http", self.port, *flags)
        super().__init__(sys.executable, *program, *arguments, env=env)

    def get(self, path):
        return get(f"http://127.0.0.1:{self.port}{path}")

    @property
    def is_ready(self):
        return self.get("/readyz")[0] == 200

    def wait_ready(self):
        wait_until(lambda: not self.running or self.is_ready, lambda: f"readiness of {self}", 180)
        assert self.running, self
        return self

    def scrape(self):
        """A function that gives the metrics of this moment, each summed over unnamed labels."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        samples = [each for family in families for each in family.samples]

        def metric(name, **labels):
            named = [each for each in samples if each.name == name]
            values = [each.value for each in named if labels.items() <= each.labels.items()]
            return sum(values) if values else None

        return metric

    def metric(self, name, **labels):
        return self.scrape()(name, **labels)


class Deployment(ExitStack):
    """Reads every record of the output topics, repeats included."""

    def __init__(self, broker, folder, *, partitions=3, detector=DETECTOR, extra="", **worker):
        super().__init__()
        self.partitions = partitions
        self.kafka = KafkaSettings(brokers=broker.bootstrap, prefix=unique_name())
        ensure_topics(self.kafka.model_copy(update={"partitions": partitions}))
        self.config = folder / f"{self.kafka.prefix}.toml"
        self.configure(detector, extra, **worker)
        self.worker = None  # the newest
        self.codec, self.admin = Codec(), new_admin(self.kafka)
        self.received, self.rejected, self.forgotten = [], [], []
        self._producer = new_producer(self.kafka, message_timeout_ms=0)
        self._reader = self.reader(*EVENT_TOPICS, "rejected")

    def configure(self, detector, extra="", **worker):
        """The settings of the workers that are started from now on."""
        tables = {
            "kafka": {"brokers": self.kafka.brokers, "prefix": self.kafka.prefix},
            "detector": detector,
            "worker": {"checkpoint": "500ms", "session_timeout": "6s"} | worker,
        }
        lines = [
            line
            for name, table in tables.items()
            for line in (f"[{name}]", *(f"{k} = {json.dumps(v)}" for k, v in table.items()))
        ]
        self.config.write_text("\n".join([*lines, extra]))

    def start_worker(self, *flags, **options):
        self.worker = self.enter_context(WorkerProcess(self.config, *flags, **options))
        return self.worker

    def reconnect(self):
        """A producer that knew a deleted topic keeps its partitions' sequence numbers."""
        self._producer = new_producer(self.kafka, message_timeout_ms=0)

    def reader(self, *kinds):
        consumer = new_consumer(self.kafka)
        self.callback(consumer.close)
        consumer.assign(
            [
                TopicPartition(self.kafka.topic(kind), number, OFFSET_BEGINNING)
                for kind in kinds
                for number in range(1 if kind in ("rejected", "control") else self.partitions)
            ]
        )
        return consumer

    def send(self, *messages, topic="samples", wait=True):
        for message in messages:
            self.send_bytes(message_key(message), self.codec.encode_sample(message), topic)
        if wait:
            self.flush()

    def send_bytes(self, key, value, topic="samples"):
        self._producer.produce(self.kafka.topic(topic), value, key)
        self._producer.poll(0)

    def flush(self):
        assert self._producer.flush(120) == 0

    def poll(self):
        while records := self._reader.consume(1000, 0.05):
            for record in records:
                if record.error():
                    continue
                if record.topic() == self.kafka.topic("rejected"):
                    self.rejected.append(self.codec.decode_rejected(record.value()))
                elif record.value() is None:
                    self.forgotten.append(tuple(json.loads(record.key())))
                else:
                    event = self.codec.decode_event(record.value())
                    # What `knm restore` writes has no serial, and comes before all the rest.
                    serial = int(
                        dict(record.headers() or ()).get("knm-serial", -1 - len(self.received))
                    )
                    self.received.append(((event.plant, event.run, serial), event))
            if len(records) < 1000:
                break
        return self

    def events(self, kind, /, **fields):
        """Without repeats, and in order for each plant and run."""
        once = [event for _, event in sorted(dict(self.poll().received).items())]
        wanted = fields.items()
        return [e for e in once if e.type == kind and all(getattr(e, k) == v for k, v in wanted)]

    def wait_for(self, kind, /, **fields):
        return wait_until(
            lambda: self.events(kind, **fields),
            lambda: f"{kind} with {fields} from {self.worker}",
            120,
        )

    def wait_for_all(self, expected):
        def missing():
            return expected.keys() - dict(self.poll().received).keys()

        wait_until(lambda: not missing(), lambda: f"events {sorted(missing())[:5]}", 180)

    def end_offsets(self, kind):
        wanted = [(self.kafka.topic(kind), number) for number in range(self.partitions)]
        ends = end_offsets(self._reader, wanted, timeout_s=60)
        return [ends[each] for each in wanted]

    def delete_topic(self, kind):
        delete_topic(self.kafka, self.kafka.topic(kind))

    def trim(self, kind, offset=-1):
        """As retention does. By default all goes."""
        wanted = [TopicPartition(self.kafka.topic(kind), n, offset) for n in range(self.partitions)]
        for answer in self.admin.delete_records(wanted).values():
            answer.result()

    def wait_for_rows(self, count):
        wait_until(
            lambda: self.worker.metric("knm_rows_total") == count,
            lambda: f"{count} rows in {self.worker}",
            120,
        )

    def wait_for_checkpoint(self):
        """Until all that the samples topic holds now has been saved."""
        ends = self.end_offsets("samples")

        def is_saved():
            progress = read_progress(self.kafka)
            return all(progress[number].saved >= end for number, end in enumerate(ends))

        wait_until(is_saved, lambda: f"a checkpoint from {self.worker}", 120, 0.3)

    def set_topic(self, kind, name, value):
        entry = ConfigEntry(name, str(value), incremental_operation=AlterConfigOpType.SET)
        topic = ConfigResource("topic", self.kafka.topic(kind), incremental_configs=[entry])
        self.admin.incremental_alter_configs([topic])[topic].result()
