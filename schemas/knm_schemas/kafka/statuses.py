"""The present state of every stream."""

from knm.events import Status
from knm_schemas.kafka.reader import EventReader, Removed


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
