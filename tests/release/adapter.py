"""The one place where these tests use today's internals: a worker's partition with no Kafka."""

from knm_cli.config import Config
from knm_schemas.codec import Codec
from worker.memory import Owner, Topics


def run_worker(settings_file, samples, state=()):
    """The events, as `--json --scores` prints them, and the state topic after a checkpoint.

    `samples` is the whole log, as bytes. A worker with `state` goes on where that was saved.
    """
    topics = Topics()
    topics.state = dict(state)
    owner = Owner(topics, Config.load(settings_file).policy())
    owner.read([Codec().decode_sample(each)[0] for each in samples]).save()

    assert topics.rejected == []
    assert (
        topics.events("status", state="failed") + topics.events("status", reason="state-lost") == []
    )
    events = [
        line | {"serial": serial}
        for (_, _, serial), event in topics.received
        for line in (event.to_dicts() if event.type == "scores" else [event.to_dict()])
    ]
    return events, topics.state
