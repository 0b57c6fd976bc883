"""The report of one run, from its events alone."""

from datetime import tzinfo
from pathlib import Path

from knm.config.policy import Policy
from knm.events import Event
from knm.zones import zone_named
from knm_analysis.event_log import EventLog
from knm_analysis.report.incidents import MOST_STREAMS_DRAWN, describe, spell_cost
from knm_analysis.report.page import HtmlPage
from knm_analysis.tables import Column, Record, Table, count, moment, stream_name

_COLUMNS = (
    Column("name", "Stream"),
    Column("rows", "Rows", count),
    Column("cost", "Energy lost"),
    Column("alarms", "Alarms", count),
    Column("standing", "Standing at the end", count),
    Column("first", "First alarm"),
    Column("message", "Last status"),
)


class RunReport:
    """Takes a run's events one by one, scores included, and writes one HTML page."""

    def __init__(self, path: Path, policy: Policy, timezone: str | None = None) -> None:
        self._page = HtmlPage(path, "What knm found")
        self._policy, self._timezone = policy, timezone
        self._histories: dict[str, EventLog] = {}

    def add(self, event: Event) -> None:
        name = stream_name(event.plant, event.stream)
        if name not in self._histories:
            self._histories[name] = EventLog.under(self._policy, event.plant, event.stream)
        self._histories[name].add(event)

    def write(self) -> None:
        from knm_analysis.report.timeline import timeline

        page, zone = self._page, zone_named(self._timezone)
        streams = sorted(self._histories.items(), key=lambda item: _rank(item[1]))
        has_costs = any(history.cost for _, history in streams)
        title = f"Streams, {'costliest' if has_costs else 'most alarms'} first"
        columns = [each for each in _COLUMNS if each.key != "cost" or has_costs]
        page.table(
            Table(title, columns, [_row(*each, zone) for each in streams]),
            fold=len(streams) > 2 * MOST_STREAMS_DRAWN,
        )
        if len(streams) > MOST_STREAMS_DRAWN:
            page.note(f"The first {MOST_STREAMS_DRAWN} are drawn below.")
        for name, history in streams[:MOST_STREAMS_DRAWN]:
            if history.names or history.incidents:
                page.heading(name)
                if history.names:
                    page.picture(timeline(name, history))
                describe(page, history, zone)
        page.write()


def _rank(history: EventLog) -> tuple[bool, float, int]:
    """Costs in an unknown unit cannot be compared with those in kWh, so they come after."""
    energy, unit = history.cost or (0.0, "")
    return not unit, -energy, -len(history.incidents)


def _row(name: str, history: EventLog, zone: tzinfo) -> Record:
    incidents, status = history.incidents.values(), history.status
    return {
        "name": name,
        "rows": status.row + 1 if status else None,
        "alarms": len(incidents),
        "standing": sum(each.cleared is None for each in incidents),
        "cost": spell_cost(history.cost),
        "first": moment(min(each.raised.time for each in incidents), zone) if incidents else None,
        "message": status.message if status else None,
    }
