"""A second worker joins one that has carried 10,000 live streams for ten minutes."""

import itertools
import time
from collections import defaultdict

from worker_rig import (
    MIB,
    PARTITIONS,
    ROWS,
    SAVED,
    Deployment,
    WorkerProcess,
    apache_kafka,
    deployed,
    report,
    watch,
)
from worker_streams import HISTORY_ROWS, MANY, baseline, blocks, names, send_each

from knm.messages import Block, Command
from knm_agents.worker.plants import partition_of

UPTIME_S = 600
STEP_S = 0.1  # each partition gets about one row in this time


class Traffic:
    """A row a minute from each stream. Each is timed from its publication to its score."""

    def __init__(self, deployment: Deployment) -> None:
        self.delays_s: defaultdict[int, list[float]] = defaultdict(list)  # by partition
        self.waiting: dict[tuple[str, str, int], float] = {}
        self._deployment = deployment
        self._reader = deployment.reader("scores")
        self._due = time.monotonic()
        self._rows = (
            (row, block) for row in itertools.count(HISTORY_ROWS) for block in self._round(row)
        )

    def run(self, seconds: float, publishing: bool = True) -> None:
        end = time.monotonic() + seconds
        while (now := time.monotonic()) < end:
            while publishing and self._due <= now:
                row, block = next(self._rows)
                self.waiting[block.plant, block.stream, row] = now
                self._deployment.send(block, wait=False)
                self._due += 60 / MANY
            for record in self._reader.consume(1000, STEP_S / 5):
                if record.error():
                    continue
                scores = self._deployment.codec.decode_event(record.value())
                if sent := self.waiting.pop((scores.plant, scores.stream, scores.row), None):
                    partition = partition_of(scores.plant, PARTITIONS)
                    self.delays_s[partition].append(time.monotonic() - sent)

    def longest_s(self, partitions: set[int]) -> float:
        return max(max(self.delays_s[each], default=0.0) for each in partitions)

    @staticmethod
    def _round(row: int) -> list[Block]:
        return sorted(blocks(MANY, row, 1), key=lambda block: block.stream)


def held(worker: WorkerProcess) -> set[int]:
    metric = worker.scrape()
    return {n for n in range(PARTITIONS) if metric("knm_lag_records", partition=str(n)) is not None}


def main() -> None:
    print(f"Two workers on Apache Kafka, {MANY:,} simulated streams with a row a minute")
    with apache_kafka() as broker, deployed(broker) as deployment:
        payload = baseline()
        loads = (
            Command(id=f"load-{number}", action="load-baseline", payload=payload, **where)
            for number, where in enumerate(names(MANY))
        )
        send_each(deployment, loads)
        send_each(deployment, blocks(MANY, 0, HISTORY_ROWS))
        first = deployment.start_worker()
        watch(first, lambda metric: metric(ROWS) == MANY * HISTORY_ROWS)
        traffic = Traffic(deployment)
        traffic.run(UPTIME_S - 30)
        traffic.delays_s.clear()
        traffic.run(30)
        everything, saved = set(range(PARTITIONS)), first.metric(SAVED)
        report("state written before the join", f"{saved / MIB:,.0f} MiB")
        report(
            "longest delay of a row, in the 30 s before", f"{traffic.longest_s(everything):.2f} s"
        )

        traffic.delays_s.clear()
        ends, second = deployment.end_offsets("state"), deployment.start_worker()
        while "Ready" not in second.stderr:
            if not second.running:
                raise RuntimeError(f"the worker stopped: {second}")
            traffic.run(1)
        traffic.run(30)
        stayed, grown = held(first), deployment.end_offsets("state")
        while traffic.waiting and first.running and second.running:
            traffic.run(1, publishing=False)
        report("the first worker's log", first.stderr.splitlines()[-1].partition("Ready: ")[2])
        report(
            f"longest delay, {len(stayed)} partitions that stay",
            f"{traffic.longest_s(stayed):.2f} s",
        )
        report("  state records written for them", f"{sum(grown[n] - ends[n] for n in stayed):,}")
        report(
            "longest delay, partitions that move", f"{traffic.longest_s(everything - stayed):.1f} s"
        )


if __name__ == "__main__":
    main()
