"""Copies the days, alarms and commands from Kafka into the archive."""

from typing import Self

import sqlalchemy as sa

from knm_schemas.archive import tables
from knm_schemas.archive.database import Archive
from knm_schemas.archive.writer import write
from knm_schemas.kafka.clients import connect
from knm_schemas.kafka.reader import EventReader, Received
from knm_schemas.kafka.settings import KafkaSettings


class ArchiveFollower:
    """Stores its offsets with each batch, so after an error or a kill a new one goes on there."""

    def __init__(self, kafka: KafkaSettings, archive: Archive) -> None:
        self._archive = archive
        self._cluster = connect(kafka).cluster_id or kafka.brokers
        query = sa.select(tables.positions).where(tables.positions.c.cluster == self._cluster)
        with archive.reading() as connection:
            found = {
                (row.topic, row.partition): row.next_offset for row in connection.execute(query)
            }
        self._stored = found
        self._reader = EventReader(kafka, ("days", "alarms", "control"), positions=found)

    @property
    def caught_up(self) -> bool:
        return self._reader.caught_up

    def step(self, timeout_s: float = 0.2) -> int:
        """Store what has arrived, and say how many records that was."""
        return self._store(self._reader.poll(timeout_s))

    def catch_up(self) -> None:
        """Store all that the topics held when this follower was made."""
        while not self.caught_up:
            self._store(self._reader.backlog())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._reader.close()

    def _store(self, batch: list[Received]) -> int:
        now = self._reader.positions
        moved = {where: at for where, at in now.items() if at != self._stored.get(where, 0)}
        if batch or moved:
            positions = {(self._cluster, *where): at for where, at in moved.items()}
            write(self._archive, ((each.item, each.written_at) for each in batch), positions)
            self._stored |= moved
        return len(batch)
