"""A stream's model and its alarms, in words."""

from knm_analysis.event_log import AlarmSpan, EventLog
from knm_analysis.report.page import HtmlPage
from knm_analysis.tables import Column, Record, Table, duration, moment

MOST_STREAMS_DRAWN = 24
_MOST_ALARMS = 50
_COLUMNS = (
    Column("raised", "Raised", moment),
    Column("lasted", "Lasted"),
    Column("kind", "Kind"),
    Column("severity", "Severity"),
    Column("summary", "Summary"),
    Column("causes", "Contributions"),
)


def describe(page: HtmlPage, history: EventLog) -> None:
    if model := history.learned:
        page.note(
            f"Method {model.method}: σ_opt {model.sigma_opt:.3g}, μ {model.mu:.4g}, "
            f"σ̂ {model.sigma_hat:.3g}. {model.caveat}"
        )
    elif history.status:
        page.note(history.status.message)
    incidents = list(history.incidents.values())
    if not incidents:
        page.paragraph("No alarm was raised.")
        return
    more = len(incidents) - _MOST_ALARMS
    records = [_record(incident) for incident in incidents[:_MOST_ALARMS]]
    page.table(Table("Alarms", _COLUMNS, records, f"And {more:,} more." if more > 0 else ""))


def _record(incident: AlarmSpan) -> Record:
    raised, cleared = incident.raised, incident.cleared
    return {
        "raised": raised.time,
        "lasted": duration(max(cleared.time - raised.time, 0)) if cleared else "to the end",
        "kind": raised.kind,
        "severity": incident.severity,
        "summary": raised.summary,
        "causes": ", ".join(f"{each.name} {each.share:.0%}" for each in incident.causes[:3]),
    }
