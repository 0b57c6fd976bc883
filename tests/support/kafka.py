import tempfile
from contextlib import contextmanager

import pytest
from kafka_broker import KafkaBroker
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
