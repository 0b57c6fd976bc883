"""Every stream's present state, built from the status and alarm topics."""

import threading
from collections import Counter, OrderedDict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from operator import attrgetter

from knm.events import Alarm, Status
from knm_agents.console.streams import CONDITIONS, Condition, StreamKey, StreamView, key_of
from knm_schemas.kafka.reader import Received, Removed

# The most streams kept with alarms but no status: it may come later, or have expired.
MOST_UNLISTED = 5_000


@dataclass(frozen=True, slots=True)
class Selection:
    """The streams that match, worst first, and the counts to show beside each filter."""

    streams: list[StreamView]
    conditions: dict[Condition, int]  # ignoring the filter on conditions
    plants: dict[str, Counter[Condition]]  # ignoring the filter on plants; worst first


class FleetView:
    """One thread applies events and others read."""

    def __init__(self, max_streams: int) -> None:
        self.max_streams = max_streams
        self.overflowed = False  # `max_streams` has left some stream out
        self._lock = threading.Lock()
        self._streams: dict[StreamKey, StreamView] = {}
        self._unlisted: OrderedDict[StreamKey, StreamView] = OrderedDict()
        self._ranked: list[StreamView] = []
        self._is_ranked = True

    def __len__(self) -> int:
        return len(self._streams)

    def get(self, key: StreamKey) -> StreamView | None:
        return self._streams.get(key)

    def apply(self, batch: Iterable[Received]) -> None:
        with self._lock:
            for received in batch:
                item = received.item
                if isinstance(item, Status | Alarm):
                    self._update(item, received.written_at)
                elif isinstance(item, Removed):
                    key = StreamKey(item.plant, item.stream, item.run)
                    self._streams.pop(key, None)
                    self._unlisted.pop(key, None)
                self._is_ranked = False

    def ranked(self) -> list[StreamView]:
        with self._lock:
            if not self._is_ranked:
                self._ranked = sorted(self._streams.values(), key=attrgetter("rank"))
                self._is_ranked = True
            return self._ranked

    def plant_sizes(self) -> Counter[str]:
        return Counter(map(attrgetter("key.plant"), self.ranked()))

    def select(
        self,
        search: str = "",
        plant: str | None = None,
        conditions: Collection[Condition] = (),
        replayed: bool | None = None,
    ) -> Selection:
        streams = self.ranked()
        if replayed is not None:
            streams = [each for each in streams if each.status.replayed == replayed]
        for word in set(search.casefold().split()):
            streams = [each for each in streams if word in each.text]

        counts = dict.fromkeys(CONDITIONS, 0)
        plants: dict[str, Counter[Condition]] = {}
        pairs = Counter(map(attrgetter("key.plant", "condition"), streams))
        for (name, condition), count in pairs.items():
            if plant in (None, name):
                counts[condition] += count
            if not conditions or condition in conditions:
                plants.setdefault(name, Counter())[condition] = count
        if plant is not None:
            streams = [each for each in streams if each.key.plant == plant]
        if conditions:
            streams = [each for each in streams if each.condition in conditions]
        return Selection(streams, counts, plants)

    def _update(self, event: Status | Alarm, written_at: float) -> None:
        key = key_of(event.plant, event.stream, event.run)
        stream = self._streams.get(key) or self._unlisted.pop(key, None) or StreamView(key)
        if isinstance(event, Alarm):
            stream.set_alarm(event, written_at)
        elif key in self._streams or len(self._streams) < self.max_streams:
            stream.set_status(event, written_at)
            self._streams[key] = stream
        else:
            self.overflowed = True
        if key in self._streams:
            stream.update_rank()
        elif stream.uncleared:
            self._unlisted[key] = stream
            if len(self._unlisted) > MOST_UNLISTED:
                self._unlisted.popitem(last=False)
