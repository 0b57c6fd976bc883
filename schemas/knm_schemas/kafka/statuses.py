"""The present state of every stream, and the alarms that stand."""

from knm.events import Alarm, Status
from knm_schemas.kafka.reader import EventReader, Removed
from knm_schemas.kafka.settings import KafkaSettings


def standing_alarms(settings: KafkaSettings) -> list[Alarm]:
    """The newest event of each alarm that the alarms topic does not show as cleared."""
    standing: dict[str, Alarm] = {}
    with EventReader(settings, ("alarms",)) as reader:
        while not reader.caught_up:
            for item in (received.item for received in reader.backlog()):
                if isinstance(item, Alarm) and item.state == "cleared":
                    standing.pop(item.id, None)
                elif isinstance(item, Alarm):
                    standing[item.id] = item
    return list(standing.values())


def newest_statuses(reader: EventReader) -> list[Status]:
    """Reads until `reader` has caught up. Sorted by plant, stream and run."""
    newest: dict[tuple[str, str, str], Status] = {}
    while not reader.caught_up:
        for item in (received.item for received in reader.backlog()):
            if isinstance(item, Status):
                newest[item.plant, item.stream, item.run] = item
            elif isinstance(item, Removed):
                newest.pop((item.plant, item.stream, item.run), None)
    return [newest[key] for key in sorted(newest)]
