"""A stream's model and its alarms, in words."""

from datetime import UTC, tzinfo

from knm_analysis.event_log import AlarmSpan, EventLog
from knm_analysis.report.page import HtmlPage
from knm_analysis.tables import Column, Record, Table, amount, duration, moment, without_cost

MOST_STREAMS_DRAWN = 24
_MOST_ALARMS = 50
_COLUMNS = (
    Column("began", "Began"),
    Column("raised", "Raised"),
    Column("lasted", "Lasted"),
    Column("cost", "Energy lost"),
    Column("kind", "Kind"),
    Column("severity", "Severity"),
    Column("summary", "Summary"),
    Column("causes", "Contributions"),
)


def describe(page: HtmlPage, history: EventLog, zone: tzinfo = UTC) -> None:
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
    kept = sorted(incidents, key=lambda each: -(each.cost or (0,))[0])[:_MOST_ALARMS]
    records = [_record(each, zone) for each in sorted(kept, key=lambda each: each.raised.row)]
    columns = [each for each in _COLUMNS if each.key != "cost" or history.cost]
    page.table(Table("Alarms", columns, records, f"And {more:,} more." if more > 0 else ""))


def spell_cost(cost: tuple[float, str] | None) -> str | None:
    return cost and f"{amount(cost[0])} {cost[1]}".rstrip()


def _record(incident: AlarmSpan, zone: tzinfo) -> Record:
    raised, newest, cleared = incident.raised, incident.newest, incident.cleared
    return {
        "began": moment(newest.began, zone),
        "raised": moment(raised.time, zone),
        "cost": spell_cost(incident.cost),
        "lasted": duration(max(cleared.time - newest.began, 0)) if cleared else "to the end",
        "kind": newest.kind if newest.cause in ("", "change") else newest.cause,
        "severity": incident.severity,
        "summary": without_cost(incident.summary),
        "causes": ", ".join(f"{each.name} {each.share:.0%}" for each in incident.causes[:3]),
    }
