"""`knm tail`."""

import time
from typing import TYPE_CHECKING, Annotated

import typer

from knm.text import printable
from knm_cli.flags import BrokerFlag, ConfigFlag, OutputFlags, StreamFilter, kafka_settings

if TYPE_CHECKING:
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.kafka.settings import TopicKind
    from knm_schemas.rejected import Rejected

_VALUE_SHOWN = 120
_CHECK_EVERY_S = 5.0


def tail(
    only: StreamFilter,
    output: OutputFlags,
    broker: BrokerFlag = None,
    config: ConfigFlag = None,
    since: Annotated[
        str, typer.Option("--since", metavar="T", help="How far back to begin: 0, 1h, 7d or all.")
    ] = "1h",
    follow: Annotated[
        bool, typer.Option("--follow/--no-follow", help="Wait for more, or exit at the end.")
    ] = True,
    rejected: Annotated[
        bool, typer.Option("--rejected", help="Show the rejected records instead.")
    ] = False,
) -> None:
    """Follow alarms, their contributions and the changes of status."""
    from knm.config.lengths import parse_duration_s
    from knm_cli.printing import printer
    from knm_schemas.kafka.ordering import OrderedEvents
    from knm_schemas.kafka.reader import EventReader
    from knm_schemas.rejected import Rejected

    start = None if since == "all" else time.time() - parse_duration_s(since)
    kinds: list[TopicKind] = ["rejected"] if rejected else ["alarms", "contributions", "status"]
    if output.scores and not rejected:
        kinds.append("scores")
    if output.days and not rejected:
        kinds.append("days")
    show = printer(output)
    with EventReader(kafka_settings(config, broker), kinds, since=start) as reader:
        events, outage = OrderedEvents(reader), _OutageNotice(reader)
        while True:
            for event in events.poll() if follow else events.drain():
                if isinstance(event, Rejected):
                    _show_rejected(event, output.json)
                elif only.matches(event):
                    show(event)
            if not follow:
                return
            outage.check()


class _OutageNotice:
    """Says when Kafka is out of reach, lest silence be taken for a healthy fleet."""

    def __init__(self, reader: "EventReader") -> None:
        self._reader, self._checked, self._is_up = reader, time.monotonic(), True

    def check(self) -> None:
        from knm_schemas.errors import BrokerError

        if time.monotonic() - self._checked < _CHECK_EVERY_S:
            return
        was_up, self._is_up = self._is_up, True
        try:
            self._reader.mark_end()
        except BrokerError:
            self._is_up = False
        self._checked = time.monotonic()
        if self._is_up != was_up:
            news = "answers again" if self._is_up else "does not answer; events will follow later"
            typer.echo(f"knm: Kafka {news}", err=True)


def _show_rejected(rejected: "Rejected", as_json: bool) -> None:
    import json

    key, value = (
        None if raw is None else raw.decode(errors="backslashreplace")
        for raw in (rejected.key, rejected.value)
    )
    origin = rejected.origin
    if as_json:
        where = {"topic": origin.topic, "partition": origin.partition, "offset": origin.offset}
        record = {"type": "rejected", "reason": rejected.reason, **where}
        print(json.dumps(record | {"key": key, "value": value, "size": rejected.size}), flush=True)
    else:
        print(printable(f"{origin}  {rejected.reason}"))
        print(printable(f"    {rejected.size:,} bytes: {(value or '')[:_VALUE_SHOWN]}"), flush=True)
