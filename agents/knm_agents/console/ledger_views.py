"""What the pages show of the archive: the fleet's losses, a plant's ledger, an inverter's day."""

from collections import Counter
from dataclasses import asdict
from datetime import date, timedelta
from typing import Any

import sqlalchemy as sa

from knm.errors import SettingsError
from knm.messages import LIVE_RUN
from knm.zones import zone_named
from knm_agents.console.responses import ApiError
from knm_agents.console.streams import StreamKey
from knm_schemas.archive import tables
from knm_schemas.archive.incidents import during, incidents_of, read_alarms
from knm_schemas.archive.ledger import KWH, LedgerDay, Run, find_runs, grouped, read_ledger
from knm_schemas.archive.ranking import Loser, rank_losses, spans_of
from knm_schemas.archive.settings import ReportSettings
from knm_schemas.archive.spans import Span

_COLUMN_DAYS = (1, 2, 3, 7, 14, 28)  # what a column of the heat map may hold, if it fits

Document = dict[str, Any]


def fleet_losses(
    connection: sa.Connection,
    report: ReportSettings,
    period: str,
    replayed: bool | None,
    limit: int,
) -> Document:
    runs = [each for each in find_runs(connection) if replayed in (None, each.run != LIVE_RUN)]
    spans = _spans(runs, period)
    plants, streams = rank_losses(connection, spans)

    def priced(loser: Loser) -> Document:
        terms = report.for_plant(loser.plant)
        money = (
            None if terms.price is None or loser.unit != KWH else terms.price * loser.lost_energy
        )
        return asdict(loser) | {"lost_money": money, "currency": terms.currency}

    covered = [span.within(run.span) for run, span in spans.items()]
    return {
        "span": _hull([each for each in covered if each.days]),
        "archived": _hull([each.span for each in runs]),
        "lost_kwh": sum(each.lost_energy for each in plants if each.unit == KWH),
        "plants_with_losses": len(plants),
        "plants": [priced(each) for each in plants[:limit]],
        "streams": [priced(each) for each in streams[:limit]],
    }


def plant_ledger(
    connection: sa.Connection,
    report: ReportSettings,
    plant: str,
    run: str | None,
    period: str,
    *,
    limit: int,
    columns: int,
) -> Document:
    if not (runs := find_runs(connection, plant, run)):
        raise ApiError(404, "the archive holds no day of that plant")
    (found,), terms = runs, report.for_plant(plant)
    fleet = [found, *(each for each in find_runs(connection) if each.plant != plant)]
    asked = _spans(fleet, period)[found]
    ledger = read_ledger(connection, found, asked, terms)
    span, streams = ledger.span, ledger.by_stream()
    # The day in progress has no ledger yet, but its alarms belong to a period that ends now.
    watched = Span(asked.first) if period.endswith("d") else asked
    alarms = read_alarms(connection, plant, found.run, *during(watched, zone_named(terms.timezone)))
    incidents = incidents_of(alarms, ledger.unit)
    needed = -(-span.days // columns)
    step = next((each for each in _COLUMN_DAYS if each >= needed), needed)
    return {
        "plant": plant,
        "run": found.run,
        "span": _hull([span] if span.days else []),
        "archived": _hull([found.span]),
        "price": terms.price,
        "currency": terms.currency,
        "totals": ledger.totals(ledger.comparable_days()),
        "column_days": step,
        "stream_count": len(streams),
        "streams": [
            {"stream": name, "totals": totals, "cells": _cells(days, span, step)}
            for name, days, totals in streams[:limit]
        ],
        "incident_count": len(incidents),
        "incidents": incidents[:limit],
    }


def stream_day(
    connection: sa.Connection, key: StreamKey, wanted: date | None, at: float | None
) -> Document:
    """The day with the date `wanted`, or the one that holds the time `at`, or else the latest."""
    days = tables.days.c

    def of(table: sa.Table, *columns: Any) -> Any:
        own = (table.c[name] == value for name, value in key._asdict().items())
        return sa.select(*columns or [table]).where(*own)

    first = connection.execute(of(tables.days).order_by(days.date).limit(1)).first()
    last = connection.execute(of(tables.days).order_by(days.date.desc()).limit(1)).first()
    if first is None or last is None:
        return {"archived": None, "date": wanted, "began": None, "day": None}
    if wanted is None and at is not None:
        wanted = date.fromordinal(
            min(
                max(last.date.toordinal() + int((at - last.began) // 86_400), 1),
                date.max.toordinal(),
            )
        )
    wanted = wanted or last.date
    found = connection.execute(of(tables.days).where(days.date == wanted)).first()
    day = None
    if found:
        curves = connection.execute(of(tables.curves).where(tables.curves.c.date == wanted)).one()
        losses = connection.execute(of(tables.losses).where(tables.losses.c.date == wanted))
        day = found._asdict() | {
            "lost": {each.cause: each.energy for each in losses},
            "power_unit": curves.unit,
            "power": curves.power,
            "expected_power": curves.expected_power,
        }
    began = found.began if found else last.began + (wanted - last.date) / timedelta(seconds=1)
    return {
        "archived": _hull([Span(first.date, last.date)]),
        "date": wanted,
        "began": began,
        "day": day,
    }


def _cells(days: list[LedgerDay], span: Span, step: int) -> list[list[Any] | None]:
    """For each column: energy, expected, lost and the main cause. None where there is no data."""
    cells: list[list[Any] | None] = [None] * -(-span.days // step)
    seen = (day for day in days if day.missing < 1 or day.lost)
    for index, group in grouped(seen, lambda day: (day.date - span.first).days // step).items():
        lost: Counter[str] = Counter()
        for day in group:
            lost.update(day.lost)
        judged = [day for day in group if day.expected_energy is not None]
        energy = sum(day.energy for day in judged or group)
        expected = round(sum(day.expected_energy or 0 for day in judged), 3) if judged else None
        cause = lost.most_common(1)[0][0] if lost else None
        cells[index] = [round(energy, 3), expected, round(lost.total(), 3), cause]
    return cells


def _spans(runs: list[Run], period: str) -> dict[Run, Span]:
    try:
        return spans_of(runs, period)
    except SettingsError:
        raise ApiError(400, "period: give 30d, all, 2022, 2022-07, or FROM..TO") from None


def _hull(spans: list[Span]) -> dict[str, date] | None:
    if not spans:
        return None
    return {"first": min(each.first for each in spans), "last": max(each.last for each in spans)}
