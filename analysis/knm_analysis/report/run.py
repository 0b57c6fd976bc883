"""The report of one run, from its events alone."""

from pathlib import Path

from knm.config.policy import Policy
from knm.events import Event
from knm_analysis.event_log import EventLog
from knm_analysis.report.incidents import MOST_STREAMS_DRAWN, describe
from knm_analysis.report.page import HtmlPage
from knm_analysis.tables import Column, Record, Table, count, moment, stream_name

_COLUMNS = (
    Column("name", "Stream"),
    Column("rows", "Rows", count),
    Column("alarms", "Alarms", count),
    Column("standing", "Standing at the end", count),
    Column("first", "First alarm", moment),
    Column("message", "Last status"),
)


class RunReport:
    """Takes a run's events one by one, scores included, and writes one HTML page."""

    def __init__(self, path: Path, policy: Policy) -> None:
        self._page = HtmlPage(path, "What knm found")
        self._policy = policy
        self._histories: dict[str, EventLog] = {}

    def add(self, event: Event) -> None:
        name = stream_name(event.plant, event.stream)
        if name not in self._histories:
            self._histories[name] = EventLog.under(self._policy, event.plant, event.stream)
        self._histories[name].add(event)

    def write(self) -> None:
        from knm_analysis.report.timeline import timeline

        page = self._page
        streams = sorted(self._histories.items(), key=lambda item: -len(item[1].incidents))
        page.table(Table("Streams, most alarms first", _COLUMNS, [_row(*each) for each in streams]))
        if len(streams) > MOST_STREAMS_DRAWN:
            page.note(f"The first {MOST_STREAMS_DRAWN} are drawn below.")
        for name, history in streams[:MOST_STREAMS_DRAWN]:
            if history.names or history.incidents:
                page.heading(name)
                if history.names:
                    page.picture(timeline(name, history))
                describe(page, history)
        page.write()


def _row(name: str, history: EventLog) -> Record:
    incidents, status = history.incidents.values(), history.status
    return {
        "name": name,
        "rows": status.row + 1 if status else None,
        "alarms": len(incidents),
        "standing": sum(each.cleared is None for each in incidents),
        "first": min((each.raised.time for each in incidents), default=None),
        "message": status.message if status else None,
    }
