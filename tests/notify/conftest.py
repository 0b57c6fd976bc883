import pytest

from knm_agents.notify.store import open_store
from notify.desk import Desk


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "notify.db", owner=True) as opened:
        opened.execute("PRAGMA synchronous = OFF")
        yield opened


@pytest.fixture
def desk(store):
    return Desk(store)
