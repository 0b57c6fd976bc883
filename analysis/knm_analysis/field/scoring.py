"""Runs a plant's history and its trials, and sums them up in tables."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from functools import partial
from statistics import median

from knm.arrays import NS_PER_S
from knm.config.policy import Policy
from knm.errors import DataError
from knm_analysis.datasets import Dataset
from knm_analysis.field.healthy_days import daily_table
from knm_analysis.field.history import PlantHistory
from knm_analysis.field.paging import paging_records
from knm_analysis.field.trials import TRIALS, Trial, Trials
from knm_analysis.onsets import TimePoint
from knm_analysis.tables import (
    Column,
    Record,
    Table,
    count,
    duration,
    moment,
    number,
    percent,
)


def score_plant(
    data: Dataset,
    policy: Policy,
    onsets: Sequence[TimePoint] = (),
    since: TimePoint | None = None,
    trials: Sequence[Trial] = TRIALS,
) -> Iterator[Record]:
    """The paging records from `since` on, and then those of the trials at each of the `onsets`."""
    history = PlantHistory(data, policy)
    playback, starts = history.start(), []
    for onset_ns in sorted(_time_ns(each, data) for each in onsets):
        playback.play(onset_ns)
        if not playback.inverters():
            raise DataError(
                f"{data.plant}: no inverter has learned by then: give a later --inject-at"
            )
        starts.append(playback.fork())
    playback.finish()
    if not playback.inverters():
        raise DataError(f"{data.plant}: no inverter could learn; `knm detect` says why")
    incidents = list(playback.incidents.values())
    first_ns = _time_ns(since, data) if since else history.start_ns
    yield from paging_records(data, daily_table(history, data), incidents, first_ns / NS_PER_S)
    for turn, start in enumerate(starts):
        for trial in trials:
            yield from Trials(start, incidents, turn).records(trial)


def _time_ns(point: TimePoint, data: Dataset) -> int:
    series = max(data.streams.values(), key=len)
    if (row := point.row_in(series)) == len(series):
        raise DataError(f"{data.plant}: a given time lies after its last row")
    return int(series.times_ns[row])


def field_tables(records: Sequence[Record], by_stream: bool, zone: tzinfo) -> Iterator[Table]:
    kinds: defaultdict[str, list[Record]] = defaultdict(list)
    for record in records:
        kinds[record["type"]].append(record)
    where = [Column("plant", "plant"), Column("stream", "stream")]
    when = Column("time", "time", partial(moment, zone=zone))
    if by_stream and kinds["page"]:
        columns = [
            Column("length_s", "lasted", duration),
            Column("severity", "severity"),
            Column("cause", "cause"),
            Column("median_days_lost", "median days lost", number),
            Column("idle", "idle", lambda idle: "yes" if idle else "no"),
        ]
        yield Table("Pages", [*where, when, *columns], kinds["page"])
    if kinds["fault"]:
        columns = [
            Column("time_to_page_s", "paged after", duration),
            Column("pages", "pages", count),
            Column("cause", "cause"),
            Column("energy_lost", "energy lost", number),
        ]
        note = "Energy is in the power's unit × hours."
        yield Table("Known faults", [*where, when, *columns], kinds["fault"], note)
    columns = [
        Column("inverter_years", "inverter-years", number),
        Column("pages_a_year", "pages", number),
        Column("idle_pages_a_year", "idle", number),
        Column("petty_criticals_a_year", "petty", number),
        Column("share_paged", "healthy days paged", percent),
        Column("share_in_alarm", "in any alarm", percent),
    ]
    rows = kinds["stream"] * by_stream + kinds["total"]
    note = "Pages, idle pages and petty critical alarms are for each inverter and year."
    yield Table("Paging", [*where[: 1 + by_stream], *columns], rows, note)
    if kinds["trial"]:
        columns = [
            Column("trial", "fault"),
            Column("runs", "runs", count),
            Column("within", "within days", number),
            Column("in_time", "in time", count),
            Column("told", "told at all", count),
            Column("median_days", "median days", number),
            Column("energy_error", "energy error (worst)", "{:+.0%}".format, "worst_energy_error"),
            Column("others_paged", "others paged", count),
        ]
        yield Table("Faults that were put in", columns, list(_summed(kinds["trial"])))


def _summed(records: Sequence[Record]) -> Iterator[Record]:
    for trial in TRIALS:
        every = [each for each in records if each["trial"] == trial.name]
        in_plane = [each for each in every if trial.into == "each" and each["in_sensor_plane"]]
        for name, runs in ((trial.name, every), ("  in the sensor's plane", in_plane)):
            if not runs:
                continue
            days = [each["days_to_tell"] for each in runs if each["days_to_tell"] is not None]
            costs = [each for each in runs if each.get("energy_taken")]
            errors = [each["energy_lost"] / each["energy_taken"] - 1 for each in costs]
            lost, taken = (
                sum(each[key] for each in costs) for key in ("energy_lost", "energy_taken")
            )
            # Streams that were changed in one run share its count of others.
            others = {
                (each["plant"], each["time"], trial.into == "each" and each["stream"]): each
                for each in runs
            }
            yield {
                "trial": name,
                "runs": len(runs),
                "within": trial.in_time or None,
                "in_time": sum(each["in_time"] for each in runs),
                "told": len(days) if trial.told_as else None,
                "median_days": median(days) if days else None,
                "energy_error": lost / taken - 1 if taken else None,
                "worst_energy_error": max(errors, key=abs, default=None),
                "others_paged": sum(each["others_paged"] for each in others.values()),
            }
