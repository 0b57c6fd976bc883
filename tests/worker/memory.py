"""A worker's partition with no Kafka: a list for the log, a dict for the compacted changelog."""

from knm.arrays import NS_PER_S
from knm.errors import DataError
from knm.messages import Tick
from knm_agents.worker.checkpoint.restore_partition import PartitionRestorer
from knm_agents.worker.checkpoint.stored import by_partition
from knm_agents.worker.partition import WorkerContext, WorkerCounters
from knm_agents.worker.settings import WorkerSettings
from worker.traffic import POLICY


class Topics:
    """All that the workers have sent."""

    def __init__(self):
        self.state = {}
        self.received = []
        self.forgotten = []
        self.rejected = []

    def emit(self, events, serial, last=False):
        self.received += [((e.plant, e.run, n), e) for n, e in enumerate(events, serial)]
        return serial + len(events)

    def forget(self, plant, stream, run):
        self.forgotten.append((plant, stream, run))

    def events(self, kind, /, **fields):
        once = dict(self.received).values()
        wanted = fields.items()
        return [e for e in once if e.type == kind and all(getattr(e, k) == v for k, v in wanted)]


class Owner:
    """Takes over the partition from what the state topic holds."""

    def __init__(self, topics, policy=POLICY, partitions=1, **settings):
        self.topics = topics
        self.context = WorkerContext(policy, WorkerSettings(**settings), topics, WorkerCounters())
        restorer = PartitionRestorer(
            0, partitions, by_partition(dict(topics.state))[0], self.context
        )
        list(restorer.restore_plants())
        self.planner = restorer.planner
        self.partition = restorer.planner.partition

    def read(self, log, most=None):
        start = self.partition.next_offset or 0
        for offset, entry in enumerate(log[start:][:most], start):
            try:
                self.partition.apply(offset, *(entry if isinstance(entry, tuple) else [entry]))
            except DataError as error:
                self.topics.rejected.append((offset, str(error)))
            self.partition.next_offset = offset + 1
        return self

    def writes(self):
        """One checkpoint, a record at a time."""
        for batch in self.planner.checkpoint():
            for key, value in (*batch.streams, *batch.heads):
                self.topics.state[key] = value
                yield key
            for key in batch.obsolete:
                self.topics.state.pop(key, None)
                yield key

    def save(self):
        return list(self.writes())


def ticks(start_s, end_s, every_s=5):
    return [Tick(time_ns=second * NS_PER_S) for second in range(start_s, end_s, every_s)]
