"""Flags of the commands that talk to Kafka."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from knm_cli.flags import FlagGroup

if TYPE_CHECKING:
    from knm.events import Event
    from knm_schemas.kafka.settings import KafkaSettings


def kafka_settings(config: Path | None, broker: str | None) -> "KafkaSettings":
    from knm_cli.config import Config
    from knm_schemas.kafka.settings import KafkaSettings

    return Config.load(config).section("kafka", KafkaSettings, brokers=broker)


@dataclass(frozen=True)
class StreamFilter(FlagGroup):
    """Which streams are shown. Each flag takes a name or a shell-style pattern."""

    plant: Annotated[
        str | None, typer.Option("--plant", metavar="NAME", help="Only this plant; * matches any.")
    ] = None
    stream: Annotated[
        str | None, typer.Option("--stream", metavar="NAME", help="Only this stream.")
    ] = None
    run: Annotated[
        str | None, typer.Option("--run", metavar="ID", help="Only this run: live, or a replay's.")
    ] = None

    def matches(self, event: "Event") -> bool:
        pairs = ((event.plant, self.plant), (event.stream, self.stream), (event.run, self.run))
        return all(
            wanted in (None, name) or fnmatchcase(name, wanted or "") for name, wanted in pairs
        )
