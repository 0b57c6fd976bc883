"""The owner's report as one HTML page. Its charts are markup, so they fit a phone and print."""

from collections.abc import Sequence
from html import escape

from knm_analysis.report.page import HtmlPage
from knm_analysis.report.statement import MOST_INCIDENTS, Statement, cause_name, fleet_table, length
from knm_analysis.tables import amount, without_cost
from knm_schemas.archive.incidents import Incident

_MOST_COLUMNS, _MOST_LABELS = 400, 4
_METHOD = (
    "Expected energy is what each inverter gave when healthy, in the same weather or beside the "
    "same neighbours, over the times that have data. Availability is 1 less the share of it that "
    "outages and late starts took. A loss is booked on the day on which it was found."
)


def write_owner_report(page: HtmlPage, statements: Sequence[Statement]) -> None:
    if len(statements) > 1:
        page.table(fleet_table(statements), fold=False)
    for statement in statements:
        _plant(page, statement)
    page.note(_METHOD)
    page.write()


def _plant(page: HtmlPage, statement: Statement) -> None:
    page.heading(statement.plant)
    page.paragraph(statement.scope)
    cards = "".join(
        f"<div><dt>{escape(each.name)}</dt><dd><b>{escape(each.value)}</b>{escape(each.note)}</dd></div>"
        for each in statement.figures()
    )
    page.markup(f'<dl class="figures">{cards}</dl>')
    page.markup(f"<h3>Losses by cause</h3>{_cause_bars(statement)}")
    page.note(statement.balance())
    if 1 < len(statement.periods) <= _MOST_COLUMNS:
        page.markup(_period_chart(statement))
    page.table(statement.streams_table(), fold=False)
    listed = "".join(_incident(statement, each) for each in statement.faults[:MOST_INCIDENTS])
    page.markup(f"<h3>Incidents, costliest first</h3>{listed or '<p>There were none.</p>'}")
    page.note(statement.incidents_note(MOST_INCIDENTS))
    page.table(statement.periods_table(), fold=statement.period == "day")


def _cost(statement: Statement, energy: float | None) -> str:
    text = "–" if energy is None else f"{amount(energy)} {statement.total.unit}"
    money = escape(statement.money(energy))
    return f'<span class="cost"><b>{escape(text)}</b> <small>{money}</small></span>'


def _cause_bars(statement: Statement) -> str:
    lost = statement.total.lost
    most = max(lost.values(), default=0.0)
    bars = (
        f'<div class="bar" data-cause="{escape(cause)}"><span>{escape(cause_name(cause))}</span>'
        f'<span><i style="width:{max(energy, 0) / most if most > 0 else 0:.1%}"></i></span>'
        f"{_cost(statement, energy)}</div>"
        for cause, energy in lost.items()
    )
    return "".join(bars) or "<p>No loss was found.</p>"


def _period_chart(statement: Statement) -> str:
    """A column for each period: its energy, with its losses on top."""
    periods, unit = statement.periods, escape(statement.total.unit)
    parts = {
        name: {"": each.energy} | {cause: lost for cause, lost in each.lost.items() if lost > 0}
        for name, each in periods.items()
    }
    top = max(sum(each.values()) for each in parts.values())
    if top <= 0:
        return ""
    columns = "".join(
        f'<span title="{name}: {amount(periods[name].energy)} {unit}">'
        + "".join(
            f'<i data-cause="{escape(cause)}" style="height:{max(value, 0) / top:.2%}"></i>'
            for cause, value in each.items()
        )
        + "</span>"
        for name, each in parts.items()
    )
    names = list(periods)
    every = -(-len(names) // _MOST_LABELS)
    labels = "".join(
        f'<span style="flex:{len(names[at : at + every])}">{names[at]}</span>'
        for at in range(0, len(names), every)
    )
    return (
        f'<figure><h3>Energy by {statement.period}</h3><p class="note">Grey was produced, and '
        f"colours were lost. Times with no data are left out. "
        f"The tallest column is {amount(top)} {unit}.</p>"
        f'<div class="columns" style="gap:{2 if len(names) < 70 else 0}px">{columns}</div>'
        f'<div class="axis">{labels}</div></figure>'
    )


def _incident(statement: Statement, incident: Incident) -> str:
    lines = [f"{statement.when(incident.began)}, {length(incident)}"]
    if len(incident.alarms) == 1:
        lines.append(without_cost(incident.alarms[0].summary))
    findings = (each.closed for each in incident.alarms if each.closed)
    lines += dict.fromkeys(f"Found by {each.by or 'an operator'}: {each.text}" for each in findings)
    title = f"<b>{escape(cause_name(incident.cause))}</b> on {escape(statement.where(incident))}"
    details = "".join(f"<small>{escape(line)}</small>" for line in lines)
    return (
        f'<div class="incident" data-cause="{escape(incident.cause)}"><span>{title}{details}</span>'
        f"{_cost(statement, incident.energy_lost)}</div>"
    )
