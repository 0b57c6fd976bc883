"""Where a forwarded message came from, and whether it has come before."""

from dataclasses import dataclass

from knm.arrays import Tree

_MOST_PARTITIONS = 4096


@dataclass(frozen=True, slots=True)
class Origin:
    """A record in a Kafka topic."""

    topic: str
    partition: int
    offset: int
    part: int = 0  # counts the messages made from one record
    timestamp_ms: int = 0

    def __str__(self) -> str:
        return f"{self.topic}[{self.partition}]@{self.offset}"


class SeenOrigins:
    """How far each source partition has been read. A forwarder keeps each one's order."""

    def __init__(self, tree: Tree | None = None) -> None:
        self._marks: dict[str, list[int]] = dict(tree or {})

    def is_repeat(self, origin: Origin) -> bool:
        """Whether `origin` has been seen. From now on it has."""
        source = f"{origin.topic}:{origin.partition}"
        offset, part, newest_ms = self._marks.get(source, (-1, 0, 0))
        # An old offset on a record newer than any seen means that the topic was made anew.
        if (origin.offset, origin.part) <= (offset, part) and origin.timestamp_ms <= newest_ms:
            return True
        self._marks.pop(source, None)
        self._marks[source] = [origin.offset, origin.part, max(newest_ms, origin.timestamp_ms)]
        if len(self._marks) > _MOST_PARTITIONS:
            del self._marks[next(iter(self._marks))]
        return False

    def to_tree(self) -> Tree:
        return dict(self._marks)
