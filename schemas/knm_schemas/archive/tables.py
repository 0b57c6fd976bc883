"""The tables, as `docs/archive.md` describes them. A change here needs a migration."""

import math
from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sa

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FURTHEST_S = 6e10  # within the years that a datetime holds


class Moment(sa.TypeDecorator[float]):
    """Unix seconds in Python, and a timestamp in the database, which is what Grafana expects."""

    impl = sa.DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: float | None, dialect: sa.Dialect) -> datetime | None:
        if value is None or math.isnan(value):
            return None
        return _EPOCH + timedelta(seconds=min(max(value, -_FURTHEST_S), _FURTHEST_S))

    def process_result_value(self, value: Any, dialect: sa.Dialect) -> float | None:
        if value is None:
            return None
        return float((value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH).total_seconds())


class Text(sa.TypeDecorator[str]):
    """PostgreSQL refuses a NUL, and one such name would stop the whole archive."""

    impl = sa.Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: sa.Dialect) -> str | None:
        return value and value.replace("\0", "\ufffd").encode(errors="replace").decode()


metadata = sa.MetaData()


def _key(*names: str) -> list[sa.Column[Any]]:
    return [
        sa.Column(name, sa.Date if name == "date" else Text, primary_key=True) for name in names
    ]


def _columns(kind: Any, *names: str) -> list[sa.Column[Any]]:
    return [sa.Column(name, kind) for name in names]


runs = sa.Table(
    "runs",
    metadata,
    *_key("plant", "run"),
    *_columns(sa.Date, "first_date", "last_date"),
    sa.Column("written", Moment),
)
days = sa.Table(
    "days",
    metadata,
    *_key("plant", "run", "stream", "date"),
    sa.Column("began", Moment),
    sa.Column("unit", Text),
    *_columns(sa.Double, "energy", "expected_energy", "lost", "remainder", "availability"),
    *_columns(sa.Double, "missing", "insolation", "degradation", "degradation_uncertainty"),
)
losses = sa.Table(
    "losses",
    metadata,
    *_key("plant", "run", "stream", "date", "cause"),
    sa.Column("unit", Text),
    sa.Column("energy", sa.Double),
    sa.Index("losses_by_date", "date"),
)
curves = sa.Table(
    "curves",
    metadata,
    *_key("plant", "run", "stream", "date"),
    sa.Column("unit", Text),
    *_columns(sa.JSON, "power", "expected_power"),
)
alarms = sa.Table(
    "alarms",
    metadata,
    *_key("id"),
    *_columns(Text, "plant", "run", "stream", "kind", "cause", "severity", "summary"),
    sa.Column("revision", sa.BigInteger),
    *_columns(Moment, "began", "raised", "updated", "cleared", "acknowledged_at"),
    *_columns(Text, "resolution", "acknowledged_by"),
    *_columns(sa.Double, "energy_lost", "energy_lost_kwh"),
    *_columns(sa.JSON, "details", "first_details"),
    sa.Index("alarms_by_stream", "plant", "run", "stream", "began"),
)
actions = sa.Table(
    "actions",
    metadata,
    *_key("id"),
    *_columns(Text, "plant", "run", "stream", "alarm_id", "action", "issued_by", "text"),
    *_columns(Moment, "issued", "until"),
    sa.Index("actions_by_plant", "plant", "run"),
)
positions = sa.Table(
    "positions",
    metadata,
    *_key("cluster", "topic"),
    sa.Column("partition", sa.Integer, primary_key=True),
    sa.Column("next_offset", sa.BigInteger),
)
