"""The first tables."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None

_MOMENT = sa.DateTime(timezone=True)


def upgrade() -> None:
    day = "plant run stream date"
    _create("runs", "plant run", (sa.Date, "first_date last_date"), (_MOMENT, "written"))
    _create(
        "days",
        day,
        (_MOMENT, "began"),
        (sa.Text, "unit"),
        (sa.Double, "energy expected_energy lost remainder availability missing insolation"),
        (sa.Double, "degradation degradation_uncertainty"),
    )
    _create("losses", f"{day} cause", (sa.Text, "unit"), (sa.Double, "energy"))
    _create("curves", day, (sa.Text, "unit"), (sa.JSON, "power expected_power"))
    _create(
        "alarms",
        "id",
        (sa.Text, "plant run stream kind cause severity summary"),
        (sa.BigInteger, "revision"),
        (_MOMENT, "began raised updated cleared acknowledged_at"),
        (sa.Text, "resolution acknowledged_by"),
        (sa.Double, "energy_lost energy_lost_kwh"),
        (sa.JSON, "details first_details"),
    )
    _create(
        "actions",
        "id",
        (sa.Text, "plant run stream alarm_id action issued_by text"),
        (_MOMENT, "issued until"),
    )
    _create("positions", "cluster topic partition", (sa.BigInteger, "next_offset"))
    op.create_index("losses_by_date", "losses", ["date"])
    op.create_index("alarms_by_stream", "alarms", ["plant", "run", "stream", "began"])
    op.create_index("actions_by_plant", "actions", ["plant", "run"])


def _create(table: str, key: str, *groups: tuple[Any, str]) -> None:
    kinds: dict[str, Any] = {"date": sa.Date, "partition": sa.Integer}
    op.create_table(
        table,
        *(sa.Column(name, kinds.get(name, sa.Text), primary_key=True) for name in key.split()),
        *(sa.Column(name, kind) for kind, names in groups for name in names.split()),
    )
