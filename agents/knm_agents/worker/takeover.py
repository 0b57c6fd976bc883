"""Takes over partitions: from their checkpoints, and failing that from the other topics."""

import asyncio
import logging
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import closing
from typing import TypeVar

from knm.messages import LIVE_RUN
from knm_agents.worker.checkpoint.planner import CheckpointPlanner
from knm_agents.worker.checkpoint.rebuild import Rebuild, clear_orphans
from knm_agents.worker.checkpoint.restore_partition import PartitionRestorer
from knm_agents.worker.checkpoint.stored import by_partition
from knm_agents.worker.partition import Partition, WorkerContext
from knm_agents.worker.plants import partition_of
from knm_agents.worker.producer import EventProducer
from knm_agents.worker.time_slice import TimeSlice
from knm_schemas.errors import BrokerError
from knm_schemas.kafka.clients import new_consumer
from knm_schemas.kafka.offsets import end_offsets, oldest_offsets
from knm_schemas.kafka.progress import read_progress
from knm_schemas.kafka.reader import EventReader
from knm_schemas.kafka.settings import KafkaSettings
from knm_schemas.kafka.statuses import newest_statuses, standing_alarms

log = logging.getLogger(__name__)

_RETRY_S = 2.0
T = TypeVar("T")


async def patiently(request: Callable[[], T]) -> T:
    """Runs a blocking request in a thread, and again for as long as Kafka is out."""
    while True:
        try:
            return await asyncio.to_thread(request)
        except BrokerError as error:
            log.warning("Waiting for Kafka: %s", error)
            await asyncio.sleep(_RETRY_S)


class Takeover:
    def __init__(
        self, kafka: KafkaSettings, partitions: int, context: WorkerContext, producer: EventProducer
    ) -> None:
        self._kafka, self._partitions = kafka, partitions
        self._context, self._producer = context, producer

    async def restore(
        self, numbers: Collection[int], contents: dict[bytes, bytes]
    ) -> AsyncIterator[CheckpointPlanner]:
        """Yields each partition as soon as it can be served."""
        stored, time_slice, bare = by_partition(contents), TimeSlice(), []
        for number in sorted(numbers):
            restorer = PartitionRestorer(
                number, self._partitions, stored.pop(number, {}), self._context
            )
            for _ in restorer.restore_plants():
                await time_slice.yield_if_over()
            if restorer.damaged:
                await self._producer.delivered()
                standing = await patiently(lambda: standing_alarms(self._kafka))
                lost = (a for a in standing if (a.plant, a.stream, a.run) in restorer.damaged)
                clear_orphans(restorer.planner.partition, lost)
            if restorer.has_checkpoint or self._context.replays_only:
                yield restorer.planner
            else:
                bare.append(restorer.planner)
        if bare:
            await patiently(lambda: self._plan_rebuilds([each.partition for each in bare]))
        for planner in bare:
            yield planner

    def _plan_rebuilds(self, bare: list[Partition]) -> None:
        """Most partitions with no checkpoint have never had one, and need nothing."""
        kafka, samples = self._kafka, self._kafka.topic("samples")
        places = [(samples, each.number) for each in bare]
        saved = {number: each.saved for number, each in read_progress(kafka).items()}
        with closing(new_consumer(kafka)) as consumer:
            oldest = oldest_offsets(consumer, places)
            certain = {number for _, number in places if saved[number] or oldest[samples, number]}
            # If the samples were deleted too, the group's offsets went with them.
            suspects = [each for each in bare if each.number in certain or not any(saved.values())]
            if not suspects:
                return
            with EventReader(kafka, ("status",)) as reader:
                live = [each for each in newest_statuses(reader) if each.run == LIVE_RUN]
            standing = [each for each in standing_alarms(kafka) if each.run == LIVE_RUN]
            ends = end_offsets(consumer, places)  # last, so that it lies past every event's cause
        home = {
            each.plant: partition_of(each.plant, self._partitions) for each in (*live, *standing)
        }
        for partition in suspects:
            number = partition.number
            streams = [
                (s.plant, s.stream)
                for s in live
                if home[s.plant] == number and s.state != "retired"
            ]
            alarms = [each for each in standing if home[each.plant] == number]
            if streams or alarms:
                Rebuild(
                    partition,
                    saved=saved[number],
                    end=ends[samples, number],
                    is_certain=number in certain,
                    standing=alarms,
                    streams=streams,
                )
