"""Writes events and commands to the archive. Writing any of them again changes nothing."""

import logging
import math
from collections.abc import Iterable, Mapping
from datetime import date
from typing import Any

import sqlalchemy as sa

from knm.events import QUOTES_A_READING, SEVERITIES, Alarm, Day
from knm.messages import Command
from knm_schemas.archive import tables
from knm_schemas.archive.database import Archive

log = logging.getLogger("knm.archive")

Row = dict[str, Any]
_CURVES = ("power", "expected_power")
_DAY_KEY = ("plant", "run", "stream", "date")
_DAY_FIGURES = (
    *("energy", "expected_energy", "remainder", "availability", "missing", "insolation"),
    *("degradation", "degradation_uncertainty"),
)


def write(
    archive: Archive,
    items: Iterable[tuple[object, float]],
    positions: Mapping[tuple[str, str, int], int] | None = None,
    *,
    with_curves: bool = True,
) -> None:
    """Store the days, alarms and commands among `items`, and `positions`, all or nothing.

    Each item comes with the Unix time at which it was written to Kafka. A position is the next
    offset to read, by cluster, topic and partition.
    """
    days: dict[tuple[Any, ...], tuple[Day, float]] = {}
    alarms, actions = [], []
    for item, written_at in items:
        if isinstance(item, Alarm):
            alarms.append(_alarm_row(item, written_at))
        elif isinstance(item, Command):
            actions.append(_action_row(item, written_at))
        elif isinstance(item, Day):
            try:
                key = item.plant, item.run, item.stream, date.fromisoformat(item.date)
                days[key] = item, written_at
            except ValueError:
                log.warning("skipped a day of %r: %r is no date", item.stream, item.date[:40])
    with archive.writing() as connection:
        if days:
            _write_days(archive, connection, days, with_curves)
        if alarms:
            connection.execute(_alarm_upsert(archive), alarms)
        if actions:
            connection.execute(archive.insert(tables.actions).on_conflict_do_nothing(), actions)
        if positions:
            names = tables.positions.c.keys()
            rows = [dict(zip(names, (*key, at), strict=True)) for key, at in positions.items()]
            connection.execute(_upsert(archive, tables.positions), rows)


def _upsert(archive: Archive, table: sa.Table) -> Any:
    insert = archive.insert(table)
    values = {each.name: insert.excluded[each.name] for each in table.c if not each.primary_key}
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_=values)


def _write_days(
    archive: Archive,
    connection: sa.Connection,
    found: Mapping[tuple[Any, ...], tuple[Day, float]],
    with_curves: bool,
) -> None:
    keys, days, curves, losses = [], [], [], []
    runs: dict[tuple[str, str], Row] = {}
    for values, (day, written_at) in found.items():
        key = dict(zip(_DAY_KEY, values, strict=True))
        lost = {cause: energy for cause, energy in day.lost.items() if _finite(energy)}
        figures = {name: _finite(getattr(day, name)) for name in _DAY_FIGURES}
        keys.append(key)
        days.append(
            key | figures | {"began": day.began, "unit": day.unit, "lost": sum(lost.values())}
        )
        if with_curves:
            power = {name: list(map(_finite, getattr(day, name))) for name in _CURVES}
            curves.append(key | power | {"unit": day.power_unit})
        losses += [key | {"cause": c, "energy": each, "unit": day.unit} for c, each in lost.items()]
        run = runs.setdefault((day.plant, day.run), {"plant": day.plant, "run": day.run})
        run["first_date"] = min(run.get("first_date", date.max), key["date"])
        run["last_date"] = max(run.get("last_date", date.min), key["date"])
        run["written"] = max(run.get("written", 0.0), written_at)
    connection.execute(_upsert(archive, tables.days), days)
    if curves:
        connection.execute(_upsert(archive, tables.curves), curves)
    same_day = (tables.losses.c[name] == sa.bindparam(name) for name in _DAY_KEY)
    connection.execute(tables.losses.delete().where(*same_day), keys)
    if losses:
        connection.execute(_upsert(archive, tables.losses), losses)
    insert, old = archive.insert(tables.runs), tables.runs.c
    least, greatest = (
        (sa.func.min, sa.func.max) if archive.path else (sa.func.least, sa.func.greatest)
    )
    widened = {
        name: extreme(old[name], insert.excluded[name])
        for name, extreme in (("first_date", least), ("last_date", greatest), ("written", greatest))
    }
    upsert = insert.on_conflict_do_update(index_elements=tables.runs.primary_key, set_=widened)
    connection.execute(upsert, list(runs.values()))


def _alarm_row(alarm: Alarm, written_at: float) -> Row:
    is_cleared = alarm.state == "cleared"
    details = {name: value for name, value in alarm.details.items() if math.isfinite(value)}
    plain = ("id", "plant", "run", "stream", "kind", "severity", "summary", "revision", "began")
    return {name: getattr(alarm, name) for name in plain} | {
        "cause": alarm.cause or ("change" if alarm.kind == "fault" else ""),
        "raised": alarm.time if alarm.state == "raised" else None,
        "updated": alarm.time,
        "cleared": alarm.time if is_cleared else None,
        "resolution": alarm.summary if is_cleared else None,
        "acknowledged_at": written_at if alarm.acknowledged else None,
        "acknowledged_by": alarm.acknowledged_by if alarm.acknowledged else None,
        "energy_lost": details.get("energy_lost"),
        "energy_lost_kwh": details.get("energy_lost_kwh"),
        "details": details,
        "first_details": details,
    }


def _alarm_upsert(archive: Archive) -> Any:
    """Folds each later revision into the alarm's one row."""
    insert, old = archive.insert(tables.alarms), tables.alarms.c
    new = insert.excluded
    ranks = {str(severity): rank for rank, severity in enumerate(SEVERITIES)}
    is_graver = sa.case(ranks, value=new.severity) > sa.case(ranks, value=old.severity)
    quotes = sa.or_(*(new.cause == each for each in QUOTES_A_READING))
    has_news = sa.or_(~quotes, new.cause != old.cause, is_graver)
    newest = ("revision", "cause", "began", "updated", "cleared", "resolution", "acknowledged_by")
    values = {name: new[name] for name in (*newest, "details")} | {
        "severity": sa.case((is_graver, new.severity), else_=old.severity),
        # A clear's summary does not name the fault.
        "summary": sa.case((new.cleared.is_(None) & has_news, new.summary), else_=old.summary),
        "acknowledged_at": sa.case(
            (
                new.acknowledged_at.is_not(None),
                sa.func.coalesce(old.acknowledged_at, new.acknowledged_at),
            )
        ),
        "energy_lost": sa.func.coalesce(new.energy_lost, old.energy_lost),
        "energy_lost_kwh": sa.func.coalesce(new.energy_lost_kwh, old.energy_lost_kwh),
    }
    return insert.on_conflict_do_update(
        index_elements=[old.id], set_=values, where=new.revision > old.revision
    )


def _action_row(command: Command, written_at: float) -> Row:
    text = (command.payload or {}).get("text")
    plain = ("id", "plant", "run", "stream", "alarm_id", "action", "issued_by", "until")
    row = {name: getattr(command, name) for name in plain}
    return row | {"issued": written_at, "text": text if isinstance(text, str) else None}


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None
