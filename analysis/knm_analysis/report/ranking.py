"""Ranks an evaluation's detectors, and says what the best one won by."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

from knm_analysis.tables import Column, Record, Table, count, duration, percent, share


class Ranking(NamedTuple):
    verdict: str
    table: Table


class _Measure(NamedTuple):
    key: str
    name: str
    spell: Callable[[float], str]
    higher_is_better: bool = False


# F1 comes second: over rows it flatters a detector that alarms all the time.
_LABELLED = (
    _Measure("mistakes", "missed faults plus false alarms", count),
    _Measure("f1", "F1", share, higher_is_better=True),
    _Measure("median_time_to_alarm_s", "time to alarm", duration),
)
_UNLABELLED = (_Measure("alarms", "alarms", count), _Measure("far", "time in alarm", percent))


def ranking(totals: Sequence[Record], *, labelled: bool) -> Ranking | None:
    """Each detector and setting over all injected faults together. None if there is only one."""
    groups: defaultdict[str, list[Record]] = defaultdict(list)
    for each in totals:
        groups[" with ".join(filter(None, (each["detector"], each["setting"])))].append(each)
    if len(groups) < 2:
        return None
    measures = _LABELLED if labelled else _UNLABELLED
    ranked = sorted(
        ({"name": name} | _pooled(records) for name, records in groups.items()),
        key=lambda record: [_badness(record, measure) for measure in measures],
    )
    columns = [Column("name", "Detector")]
    columns += [
        Column(each.key, each.name[0].upper() + each.name[1:], each.spell) for each in measures
    ]
    if labelled:
        columns[2:2] = [Column("missed", "Missed", count), Column("false_alarms", "False", count)]
    note = f"Ranked by {', then by '.join(each.name for each in measures)}."
    table = Table(
        "Detectors, best first" if labelled else "Detectors, quietest first", columns, ranked, note
    )
    return Ranking(_verdict(ranked[0], ranked[1], measures, labelled), table)


def _pooled(records: Sequence[Record]) -> dict[str, float | None]:
    def total(key: str) -> float:
        return sum(each.get(key) or 0 for each in records)

    def mean(key: str) -> float | None:
        known = [each[key] for each in records if each.get(key) is not None]
        return fmean(known) if known else None

    missed = total("faults") - total("faults_found")
    return {
        "missed": missed,
        "mistakes": missed + total("false_alarms"),
        **{key: total(key) for key in ("false_alarms", "alarms")},
        **{key: mean(key) for key in ("f1", "far", "median_time_to_alarm_s")},
    }


def _badness(record: Record, measure: _Measure) -> float:
    if (value := record[measure.key]) is None:
        return float("inf")
    return float(-value if measure.higher_is_better else value)


def _verdict(best: Record, second: Record, measures: Sequence[_Measure], labelled: bool) -> str:
    caveat = (
        "" if labelled else " With no labels, the quietest may also be the one that misses most."
    )
    for measure in measures:
        if best[measure.key] != second[measure.key]:
            column = Column(measure.key, "", measure.spell)
            tie = "" if measure is measures[0] else f" They tie on {measures[0].name}."
            return (
                f"{best['name']} {'did best' if labelled else 'was quietest'}, by {measure.name}: "
                f"{column.cell(best)} against {column.cell(second)} for {second['name']}."
                f"{tie}{caveat}"
            )
    return f"{best['name']} and {second['name']} did equally well.{caveat}"
