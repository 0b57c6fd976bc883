"""Makes the best of a partition whose checkpoint is gone.

The log is read from its start, which gives back all that Kafka still holds. Up to the offset of the
lost checkpoint no event is sent, or last week's faults would page again. At the log's end, each
alarm that stands in the alarms topic and in no stream is cleared.
"""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

from knm.alarms.tracker import AlarmTracker
from knm.events import Alarm, Event
from knm.messages import LIVE_RUN
from knm_agents.worker.partition import Partition
from knm_agents.worker.plants import PlantState

log = logging.getLogger(__name__)

_REBUILT = "Its stored state was gone, and has been rebuilt from the rows that Kafka still holds."
_GONE = "Its stored state is gone, so it learns again."
_ORPHANED = "Cleared, since the stream's stored state was lost. The fault may still be there."


class Rebuild:
    """Stands between the partition and its sink until the partition has reached `end`."""

    def __init__(
        self,
        partition: Partition,
        *,
        saved: int,
        end: int,
        is_certain: bool,
        standing: Iterable[Alarm],
        streams: Iterable[tuple[str, str]],
    ) -> None:
        """Unless it `is_certain`, a worker may just have died before its first checkpoint."""
        self.saved, self._end, self._is_certain = min(saved, end), end, is_certain
        self._partition, self._sink = partition, partition.sink
        self._orphans = {alarm.id: alarm for alarm in standing}
        self._streams = set(streams)  # by plant and name
        self._is_quiet = self.saved > 0
        partition.sink = partition.rebuild = self

    def emit(self, events: Sequence[Event], serial: int, last: bool = False) -> int:
        if self._is_quiet:
            return serial
        for event in events:
            if isinstance(event, Alarm):
                self._orphans.pop(event.id, None)
        return self._sink.emit(events, serial, last)

    def forget(self, plant: str, stream: str, run: str) -> None:
        if not self._is_quiet:
            self._sink.forget(plant, stream, run)

    def reach(self, offset: int) -> None:
        """Comes before the record at `offset`."""
        if self._is_quiet and offset >= self.saved:
            self._is_quiet = False
            for plant in self._partition.plants.values():
                plant.skip_serials()
                if plant.monitor.run == LIVE_RUN:
                    self._tell_standing(plant)
        if offset >= self._end:
            self._partition.sink, self._partition.rebuild = self._sink, None
            self._conclude()

    def _tell_standing(self, plant: PlantState) -> None:
        for stream in plant.monitor.streams.values():
            standing = stream.tracker.standing
            for key, alarm in standing.items():
                if self._orphans.pop(alarm.id, None):
                    continue
                if known := self._take_twin(alarm, stream.tracker):
                    standing[key] = known
                else:
                    plant.serial = self._sink.emit([alarm], plant.serial)

    def _take_twin(self, alarm: Alarm, tracker: AlarmTracker) -> Alarm | None:
        """From a shorter log the same fault gets another id. It keeps the one that people know."""
        own = {each.id for each in tracker.standing.values()}
        twins = [
            each
            for each in self._orphans.values()
            if (each.plant, each.stream, each.kind) == (alarm.plant, alarm.stream, alarm.kind)
            and each.id not in own
        ]
        twin = min(twins, key=lambda each: each.cause != alarm.cause, default=None)
        return twin and self._orphans.pop(twin.id)

    def _conclude(self) -> None:
        partition, orphans = self._partition, list(self._orphans.values())
        orphaned = {(each.plant, each.stream) for each in orphans}
        plants: dict[str, PlantState] = {}
        for name, stream_name in sorted(self._streams | orphaned):
            plant = partition.plants.get((name, LIVE_RUN)) or partition.fresh((name, LIVE_RUN))
            stream = plant.monitor.streams.get(stream_name)
            if stream and not self._is_certain and (name, stream_name) not in orphaned:
                continue
            if plants.setdefault(name, plant) is plant:
                partition.add(plant)
                plant.skip_serials()
            if stream is None:
                plant.await_rows(stream_name)
            told = stream or plant.monitor.placeholder(stream_name, None)
            status = told.status("state-lost", _REBUILT if stream else _GONE)
            plant.serial = self._sink.emit([status], plant.serial)
        clear_orphans(partition, orphans)
        partition.context.counters.plants_lost += len(plants)
        if plants:
            log.error("Partition %d had no state, for %d plants", partition.number, len(plants))


def clear_orphans(partition: Partition, alarms: Iterable[Alarm]) -> None:
    """Clears alarms that no stream knows any more, and that would stand for ever."""
    for alarm in alarms:
        plant = partition.plants[alarm.plant, alarm.run]
        cleared = replace(alarm, revision=alarm.revision + 1, state="cleared", summary=_ORPHANED)
        plant.serial = partition.sink.emit([cleared], plant.serial)
