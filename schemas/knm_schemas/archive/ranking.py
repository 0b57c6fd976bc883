"""Where a fleet lost most. It reads only the losses, which are few beside the days."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date, timedelta

import sqlalchemy as sa

from knm.messages import LIVE_RUN
from knm_schemas.archive import tables
from knm_schemas.archive.ledger import KWH, Run, by_size
from knm_schemas.archive.spans import Span, parse_span


@dataclass(slots=True)
class Loser:
    """A plant, or one of its streams."""

    plant: str
    run: str
    stream: str | None
    unit: str
    lost_energy: float = 0.0
    lost: dict[str, float] = field(default_factory=dict)


def spans_of(runs: list[Run], period: str) -> dict[Run, Span]:
    """The last days of live plants end together. Those of a replay end where it does."""
    newest = max((each.span.last for each in runs if each.run == LIVE_RUN), default=date.min)
    newest = min(newest, date.today() + timedelta(1))  # one wrong clock must not hide the rest
    return {
        each: parse_span(period, newest if each.run == LIVE_RUN else each.span.last)
        for each in runs
    }


def rank_losses(
    connection: sa.Connection, spans: dict[Run, Span]
) -> tuple[list[Loser], list[Loser]]:
    """The plants and the streams that lost anything, worst first. Unknown units come last."""
    wanted: defaultdict[Span, set[tuple[str, str]]] = defaultdict(set)
    for each, span in spans.items():
        wanted[span].add((each.plant, each.run))
    losers: dict[tuple[str, str, str | None, str], Loser] = {}
    c = tables.losses.c
    key = (c.plant, c.run, c.stream, c.unit, c.cause)
    for span, runs in wanted.items():
        query = sa.select(*key, sa.func.sum(c.energy)).where(c.date.between(*span)).group_by(*key)
        for plant, run, stream, unit, cause, energy in connection.execute(query):
            for name in (None, stream) if (plant, run) in runs else ():
                who = plant, run, name, unit
                loser = losers.get(who) or losers.setdefault(who, Loser(*who))
                loser.lost_energy += energy
                loser.lost[cause] = loser.lost.get(cause, 0.0) + energy
    ranked = sorted(
        (each for each in losers.values() if each.lost_energy > 0),
        key=lambda each: (each.unit != KWH, -each.lost_energy, each.plant, each.stream or ""),
    )
    for loser in ranked:
        loser.lost = by_size(loser.lost)
    plants = [each for each in ranked if each.stream is None]
    return plants, [each for each in ranked if each.stream is not None]
