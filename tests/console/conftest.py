import pytest

from knm_agents.embedded import embedded_broker
from knm_schemas.kafka.topics import ensure_topics
from support.wire import own_settings


@pytest.fixture(autouse=True, scope="package")
def _no_token():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("KNM_CONSOLE_TOKEN", raising=False)
        yield


@pytest.fixture
def topics(kafka):
    """New topics on Apache Kafka."""
    settings = own_settings(kafka, partitions=2)
    ensure_topics(settings)
    return settings


@pytest.fixture
def embedded():
    """New topics on the broker of `knm demo`."""
    with embedded_broker() as settings:
        ensure_topics(settings)
        yield settings
