"""Adds up a plant's days: what the report and the console both show."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, TypeVar

import sqlalchemy as sa

from knm.messages import LIVE_RUN
from knm_schemas.archive import tables
from knm_schemas.archive.settings import PlantTerms
from knm_schemas.archive.spans import Span

KWH = "kWh"
UNAVAILABLE = ("outage", "late-start")
# The sensor sees the whole day, so a day with more missing would lower the performance ratio.
_MOST_MISSING_FOR_RATIO = 0.05

_KeyT = TypeVar("_KeyT")


@dataclass(frozen=True, slots=True)
class Run:
    plant: str
    run: str
    span: Span


@dataclass(slots=True)
class LedgerDay:
    stream: str
    date: date
    unit: str
    energy: float
    expected_energy: float | None
    missing: float
    insolation: float | None
    degradation: float | None
    degradation_uncertainty: float | None
    lost: dict[str, float]


@dataclass(slots=True)
class Totals:
    """Of days that share a unit. Expected less actual equals the losses plus the remainder."""

    unit: str
    energy: float
    expected_energy: float | None  # None if every day was spent learning
    lost: dict[str, float]  # by cause, largest first
    lost_energy: float
    remainder: float | None
    availability: float | None
    performance_ratio: float | None  # IEC 61724-1, over the days that have the data for it
    lost_money: float | None
    missing: float  # the mean share of a day that has no data
    days: int  # inverter-days
    learning_days: int  # those with no expectation yet, whose energy counts as expected


@dataclass
class Ledger:
    """One run's days in a span."""

    run: Run
    span: Span
    terms: PlantTerms
    days: list[LedgerDay]  # by stream, then by date
    _lives: dict[str, Span] = field(init=False)
    _ratings: dict[str, float | None] = field(init=False)

    def __post_init__(self) -> None:
        streams = grouped(self.days, lambda day: day.stream)
        self._lives = {name: Span(each[0].date, each[-1].date) for name, each in streams.items()}
        self._ratings = {name: self.terms.rating_kw(name) for name in streams}

    @property
    def unit(self) -> str:
        """That of most days. The plant's totals leave out days in another."""
        counts = Counter(day.unit for day in self.days)
        return counts.most_common(1)[0][0] if counts else KWH

    def comparable_days(self) -> list[LedgerDay]:
        unit = self.unit
        return [day for day in self.days if day.unit == unit]

    def money(self, energy: float | None, unit: str) -> float | None:
        price = self.terms.price
        return None if price is None or energy is None or unit != KWH else energy * price

    def by_stream(self) -> list[tuple[str, list[LedgerDay], Totals]]:
        """Each stream's days and totals, the one that lost most first."""
        groups = grouped(self.days, lambda day: (day.stream, day.unit))
        found = [(name, days, self.totals(days)) for (name, _), days in groups.items()]
        unit = self.unit
        return sorted(found, key=lambda each: (each[2].unit != unit, -each[2].lost_energy))

    def totals(self, days: Sequence[LedgerDay], span: Span | None = None) -> Totals:
        """Of `days`, which are all that their streams have in `span`."""
        unit = days[0].unit if days else KWH
        lost: defaultdict[str, float] = defaultdict(float)
        energy = expected = rated_energy = reference = 0.0
        for day in days:
            for cause, each in day.lost.items():
                lost[cause] += each
            energy += day.energy
            known = day.expected_energy
            expected += day.energy + sum(day.lost.values()) if known is None else known
            rating = self._ratings[day.stream]
            if rating and day.insolation and day.missing <= _MOST_MISSING_FOR_RATIO:
                rated_energy += day.energy
                reference += rating * day.insolation  # the rating holds at 1 kW/m²
        learning = sum(day.expected_energy is None for day in days)
        is_known, total = learning < len(days), sum(lost.values())
        unavailable = sum(lost.get(cause, 0.0) for cause in UNAVAILABLE)
        lives = (self._lives[name] for name in {day.stream for day in days})
        due = sum(life.within(span or self.span).days for life in lives)
        return Totals(
            unit=unit,
            energy=energy,
            expected_energy=expected if is_known else None,
            lost=by_size(lost),
            lost_energy=total,
            remainder=expected - energy - total if is_known else None,
            availability=_share(1 - unavailable / expected) if is_known and expected > 0 else None,
            performance_ratio=rated_energy / reference if reference and unit == KWH else None,
            lost_money=self.money(total, unit),
            missing=_share(1 - sum(1 - day.missing for day in days) / due) if due else 0.0,
            days=len(days),
            learning_days=learning,
        )


def grouped(
    days: Iterable[LedgerDay], key: Callable[[LedgerDay], _KeyT]
) -> dict[_KeyT, list[LedgerDay]]:
    groups = defaultdict(list)
    for day in days:
        groups[key(day)].append(day)
    return dict(groups)


def find_runs(
    connection: sa.Connection, plant: str | None = None, run: str | None = None
) -> list[Run]:
    """One run a plant, lest a replay count twice: `run`, or the live one, or else the latest."""
    runs = tables.runs.c
    query = sa.select(tables.runs).order_by(runs.run == LIVE_RUN, runs.written, runs.run)
    for column, wanted in ((runs.plant, plant), (runs.run, run)):
        query = query if wanted is None else query.where(column == wanted)
    chosen = {
        row.plant: Run(row.plant, row.run, Span(row.first_date, row.last_date))
        for row in connection.execute(query)
    }
    return [chosen[name] for name in sorted(chosen)]


def read_ledger(
    connection: sa.Connection, run: Run, span: Span, terms: PlantTerms, stream: str | None = None
) -> Ledger:
    def rows(table: sa.Table, *names: str) -> Iterable[Any]:
        c = table.c
        query = sa.select(c.stream, c.date, *(c[name] for name in names))
        query = query.where(c.plant == run.plant, c.run == run.run, c.date.between(*span))
        query = query if stream is None else query.where(c.stream == stream)
        return connection.execute(query)

    span = span.within(run.span)
    lost: defaultdict[tuple[str, date], dict[str, float]] = defaultdict(dict)
    for name, day, cause, energy in rows(tables.losses, "cause", "energy"):
        lost[name, day][cause] = energy
    figures = ("insolation", "degradation", "degradation_uncertainty")
    # Decades of days repeat the same few values, which are held once.
    shared: dict[Any, Any] = {}
    no_loss: dict[str, float] = {}
    days = [
        LedgerDay(
            shared.setdefault(name, name),
            shared.setdefault(day, day),
            shared.setdefault(unit, unit),
            energy or 0.0,
            expected,
            missing or 0.0,
            sun,
            rate,
            error,
            lost.get((name, day), no_loss),
        )
        for name, day, unit, energy, expected, missing, sun, rate, error in rows(
            tables.days, "unit", "energy", "expected_energy", "missing", *figures
        )
    ]
    # Sorted here, since the two databases order text differently.
    return Ledger(run, span, terms, sorted(days, key=lambda day: (day.stream, day.date)))


def by_size(lost: dict[str, float]) -> dict[str, float]:
    """Largest first, and without the causes whose losses were all moved to a better one."""
    ranked = sorted(lost.items(), key=lambda each: -each[1])
    return {cause: energy for cause, energy in ranked if abs(energy) > 1e-9}


def _share(value: float) -> float:
    return min(max(value, 0.0), 1.0)
