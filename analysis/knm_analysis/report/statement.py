"""A plant's ledger and incidents as the owner reads them: records, figures and tables."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import datetime
from functools import cached_property

import sqlalchemy as sa

from knm.messages import LIVE_RUN
from knm.zones import zone_named
from knm_analysis.tables import Column, Record, Table, amount, is_date, moment, percent
from knm_schemas.archive.incidents import Incident, during, incidents_of, read_alarms
from knm_schemas.archive.ledger import Ledger, LedgerDay, Run, Totals, grouped, read_ledger
from knm_schemas.archive.settings import PlantTerms
from knm_schemas.archive.spans import Period, Span, calendar_span

_PERIOD_LENGTHS = {"day": 10, "month": 7, "year": 4}  # of the start of an ISO date
_NAMES_SHOWN = 3
MOST_INCIDENTS = 15
_CAUSES = {"loss": "Unexplained loss", "string": "String fault", "no-data": "No data"}


@dataclass(frozen=True)
class Figure:
    name: str
    value: str
    note: str = ""


@dataclass(frozen=True)
class Statement:
    ledger: Ledger
    incidents: list[Incident]
    period: Period

    @classmethod
    def read(
        cls, connection: sa.Connection, run: Run, span: Span, terms: PlantTerms, period: Period
    ) -> "Statement":
        ledger = read_ledger(connection, run, span, terms)
        alarms = read_alarms(
            connection, run.plant, run.run, *during(span, zone_named(terms.timezone))
        )
        return cls(ledger, incidents_of(alarms, ledger.unit), period)

    @cached_property
    def total(self) -> Totals:
        return self.ledger.totals(self.ledger.comparable_days())

    @cached_property
    def streams(self) -> list[tuple[str, list[LedgerDay], Totals]]:
        return self.ledger.by_stream()

    @cached_property
    def periods(self) -> dict[str, Totals]:
        return self._by_period(self.ledger.comparable_days())

    @property
    def faults(self) -> list[Incident]:
        return [each for each in self.incidents if each.kind == "fault"]

    @property
    def plant(self) -> str:
        return self.ledger.run.plant

    @property
    def scope(self) -> str:
        span, count = self.ledger.span, len({name for name, _, _ in self.streams})
        days = " to ".join(dict.fromkeys(f"{day.day} {day:%B %Y}" for day in span))
        run = self.ledger.run.run
        source = "" if run in (LIVE_RUN, "") else f", replay {run}"
        return f"{days}, {count:,} inverter{'s' * (count != 1)}{source}"

    def records(self) -> Iterator[Record]:
        """One for each stream and period, as `--json` prints them."""
        for name, days, _ in sorted(self.streams, key=lambda each: each[0]):
            for period, totals in self._by_period(days).items():
                yield {"plant": self.plant, "stream": name, "period": period} | asdict(totals)

    def figures(self) -> list[Figure]:
        total, unit = self.total, self.total.unit
        if not total.expected_energy:
            return [Figure("Energy", f"{amount(total.energy)} {unit}", "nothing is expected yet")]
        expected = total.expected_energy
        share = f"{percent(total.energy / expected)} of {amount(expected)} expected"
        lost = (
            self.money(total.lost_energy) or f"{percent(total.lost_energy / expected)} of expected"
        )
        figures = [
            Figure("Energy", f"{amount(total.energy)} {unit}", share),
            Figure("Lost", f"{amount(total.lost_energy)} {unit}", lost),
            Figure("Availability", f"{total.availability:.2%}", "by energy"),
        ]
        if total.performance_ratio is not None:
            figures.append(
                Figure("Performance ratio", percent(total.performance_ratio), "of rated inverters")
            )
        if total.missing >= 0.0005:
            figures.append(Figure("No data", percent(total.missing), "left out of these figures"))
        return figures

    def balance(self) -> str:
        total = self.total
        if total.expected_energy is None or total.remainder is None:
            return "Every inverter is still learning what to expect."
        text = (
            f"Expected {amount(total.expected_energy)} less produced {amount(total.energy)} is "
            f"{amount(total.lost_energy)} lost plus a remainder of {amount(total.remainder)} "
            f"{total.unit}, which no alarm explains."
        )
        if total.learning_days:
            text += (
                f" On {total.learning_days:,} of {total.days:,} inverter-days nothing was learned "
                "yet, so their energy counts as expected."
            )
        if others := [name for name, _, each in self.streams if each.unit != total.unit]:
            text += f" The totals leave out {_some(others)}, whose unit is not {total.unit}."
        return text

    def money(self, energy: float | None) -> str:
        value = self.ledger.money(energy, self.total.unit)
        return "" if value is None else self._spell_money(value)

    def when(self, seconds: float) -> str:
        if not is_date(seconds):
            return moment(seconds)
        zone = zone_named(self.ledger.terms.timezone)
        return f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M}"

    @property
    def zone_note(self) -> str:
        if zone := self.ledger.terms.timezone:
            return f"Times are in {zone}."
        return "Times are in UTC, or on a file's own clock if it names no zone."

    def causes_table(self) -> Table:
        records = [
            {
                "cause": cause_name(cause),
                "lost_energy": lost,
                "lost_money": self.ledger.money(lost, self.total.unit),
            }
            for cause, lost in self.total.lost.items()
        ]
        columns = [Column("cause", "Cause"), *self._loss_columns()]
        return Table("Losses by cause", columns, records)

    def streams_table(self) -> Table:
        records = []
        for name, days, totals in self.streams:
            label = name if totals.unit == self.total.unit else f"{name} ({totals.unit})"
            record = {"name": label} | _record(totals)
            known = [day for day in days if day.degradation is not None]
            if known:
                error = known[-1].degradation_uncertainty
                spread = "" if error is None else f" ± {error:.1%}"
                record["degradation"] = f"{known[-1].degradation:+.1%}{spread}"
            records.append(record)
        columns = [Column("name", "Inverter"), *self._columns()]
        if any("degradation" in each for each in records):
            columns.append(Column("degradation", "Change a year"))
        return Table("Inverters, worst first", columns, records)

    def periods_table(self) -> Table:
        records = [{"name": name} | _record(totals) for name, totals in self.periods.items()]
        columns = [Column("name", self.period.title()), *self._columns()]
        return Table(f"By {self.period}", columns, records)

    def incidents_table(self, most: int | None = MOST_INCIDENTS) -> Table:
        records = [
            {
                "began": self.when(each.began),
                "length": length(each),
                "cause": cause_name(each.cause),
                "where": self.where(each),
                "lost_energy": each.energy_lost,
                "lost_money": self.ledger.money(each.energy_lost, self.total.unit),
            }
            for each in self.faults[:most]
        ]
        texts = [Column(key, key.title()) for key in ("began", "length", "cause", "where")]
        return Table(
            "Incidents, costliest first",
            [*texts, *self._loss_columns()],
            records,
            self.incidents_note(most),
        )

    def incidents_note(self, shown: int | None) -> str:
        parts = [self.zone_note, "A cost is the whole incident's, also outside this period."]
        if any(each.ended is None for each in self.faults):
            parts.append("That of an open one is as of its alarm's last update.")
        if shown is not None and (rest := self.faults[shown:]):
            cost = sum(each.energy_lost or 0 for each in rest)
            parts.insert(0, f"{len(rest):,} more cost {amount(cost)} {self.total.unit} in all.")
        if others := len(self.incidents) - len(self.faults):
            parts.append(f"Problems with the data, not listed here: {others:,}.")
        return " ".join(parts)

    def where(self, incident: Incident) -> str:
        count = len(incident.streams)
        if count > 1 and set(incident.streams) >= {name for name, _, _ in self.streams}:
            return f"all {count:,} inverters"
        return _some(incident.streams)

    def _by_period(self, days: Sequence[LedgerDay]) -> dict[str, Totals]:
        size = _PERIOD_LENGTHS[self.period]
        groups = grouped(days, lambda day: day.date.isoformat()[:size])
        return {
            name: self.ledger.totals(groups[name], calendar_span(name)) for name in sorted(groups)
        }

    def _spell_money(self, value: float) -> str:
        return f"{value:,.2f} {self.ledger.terms.currency}".rstrip()

    def _loss_columns(self) -> list[Column]:
        columns = [Column("lost_energy", f"Lost, {self.total.unit}", amount)]
        if self.total.lost_money is not None:
            columns.append(Column("lost_money", "Cost", self._spell_money))
        return columns

    def _columns(self) -> list[Column]:
        columns = [
            *self._loss_columns(),
            Column("cause", "Mostly"),
            Column("energy", "Energy", amount),
            Column("expected_energy", "Expected", amount),
            Column("availability", "Available", percent),
        ]
        if self.total.performance_ratio is not None:
            columns.append(Column("performance_ratio", "PR", percent))
        return [*columns, Column("missing", "No data", percent)]


def fleet_table(statements: Sequence[Statement]) -> Table:
    records = [
        {"name": each.plant, "cost": each.money(each.total.lost_energy) or None}
        | _record(each.total)
        for each in statements
    ]
    columns = [
        Column("name", "Plant"),
        Column("lost_energy", "Lost", amount),
        Column("unit", "Unit"),
    ]
    columns += [Column("cost", "Cost")] if any(each["cost"] for each in records) else []
    columns += [Column("cause", "Mostly"), Column("energy", "Energy", amount)]
    columns += [
        Column("expected_energy", "Expected", amount),
        Column("availability", "Available", percent),
    ]
    return Table("Plants, worst first", columns, records)


def cause_name(cause: str) -> str:
    return _CAUSES.get(cause, cause.replace("-", " ").capitalize())


def length(incident: Incident) -> str:
    if incident.ended is None:
        return "still open"
    minutes = max(round((incident.ended - incident.began) / 60), 0)
    if minutes >= 2 * 1440:
        return f"{minutes / 1440:,.0f} days"
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes} min".removeprefix("0 h ").removesuffix(" 0 min")


def _record(totals: Totals) -> dict[str, object]:
    cause = next(iter(totals.lost), None)
    return asdict(totals) | {"cause": cause and cause_name(cause)}


def _some(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more:,} more" if more > 0 else "")
