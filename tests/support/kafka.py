import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest
from kafka_broker import KafkaBroker, new_cluster_id
from kafka_install import KafkaUnavailableError, install


@contextmanager
def private_broker(**options):
    """A running Apache Kafka that is removed afterwards. `KafkaBroker` names the options."""
    try:
        install()
    except KafkaUnavailableError as error:
        pytest.skip(str(error))
    with (
        tempfile.TemporaryDirectory(prefix="knm-kafka-") as directory,
        KafkaBroker(directory, **options) as broker,
    ):
        yield broker


class Cluster:
    """Three nodes, each a broker and a controller. None has been started."""

    def __init__(self, folder):
        cluster_id = new_cluster_id()
        self.nodes = [KafkaBroker(folder / str(n), cluster_id=cluster_id) for n in range(3)]
        self.bootstrap = ",".join(node.bootstrap for node in self.nodes)
        voters = ",".join(f"{n}@{node.address('CONTROLLER')}" for n, node in enumerate(self.nodes))
        for number, node in enumerate(self.nodes):
            node.properties |= {
                "node.id": number,
                "controller.quorum.voters": voters,
                "offsets.topic.replication.factor": 3,
                "replica.lag.time.max.ms": 10_000,
            }

    def start(self, count=3):
        """Together, since none serves until most of them have met."""
        with ThreadPoolExecutor(count) as threads:
            list(threads.map(KafkaBroker.start, self.nodes[:count]))
        return self


@contextmanager
def three_nodes():
    with tempfile.TemporaryDirectory(prefix="knm-kafka-") as directory, ExitStack() as stack:
        cluster = Cluster(Path(directory))
        for node in cluster.nodes:
            stack.callback(node.kill)
        yield cluster
