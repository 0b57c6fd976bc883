"""Joins the files that hold one device's consecutive days or months."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from statistics import median

from knm.arrays import DAY_NS, HOUR_NS
from knm.text import listed
from knm_replay.files.options import Note
from knm_replay.files.parsing.words import DEVICE_WORD
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.derive import chunks, rewritten
from knm_replay.files.tables.spool import Spool

_SHORTEST_NS = 6 * HOUR_NS  # a winter's day; shorter files are the runs of an experiment
_LONGEST_GAP_NS = 3 * DAY_NS  # between files whose names have no dates
_OVERLAP = 0.1  # Exports often share their first and last day.
_MONTHS = (
    "jan(uary?)?|feb(ruary?)?|mar(ch)?|märz|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?"
    "|sept?(ember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?"
)
_DATE = re.compile(
    rf"(?i)(?<!\d)((\d\d?[-_.]){{1,2}}(19|20)\d\d(?![-_./]?\d)|(19|20)\d\d([-_./]?[0-3]\d){{0,2}})(?!\d)"
    rf"|(?<![a-z])({_MONTHS})(?![a-z])"
)
_LAST_NUMBER = re.compile(r" ?\(\d+\)(?=\D*$)|\d+(?=[^\d/]*$)")
_NAMES_DEVICE = re.compile(rf"(?i)(?<![a-z])({DEVICE_WORD})[ _#-]?\w?\d*(?![a-z])")


@dataclass(eq=False)
class _File:
    streams: list[RecordedStream]
    start_ns: int
    end_ns: int

    @property
    def label(self) -> str:
        return self.streams[0].summary.file


def _without_dates(label: str) -> str:
    return _DATE.sub("", label)


def _without_last_number(label: str) -> str:
    return _LAST_NUMBER.sub("", _without_dates(label)) + _devices_named(label)


def _devices_named(label: str) -> str:
    return " ".join(found[0] for found in _NAMES_DEVICE.finditer(_without_dates(label)))


def join_series(
    streams: Sequence[RecordedStream], note: Note, *, any_names: bool
) -> list[RecordedStream]:
    """Gives the files of a series one plant and name, and drops the rows that they share.

    A series has the same columns at different times. Its names differ in a date or a last number,
    or with `any_names` in anything but a device's number.
    """
    by_plant: defaultdict[str, list[RecordedStream]] = defaultdict(list)
    for stream in streams:
        by_plant[stream.plant].append(stream)
    files = [
        _File(own, min(each.start_ns for each in own), max(each.end_ns for each in own))
        for own in by_plant.values()
    ]
    single, plants, spool = [each for each in files if each.streams[0].dated], {*by_plant}, Spool()
    keys: list[Callable[[str], str]] = [_without_dates, _without_last_number]
    for key in [*keys, _devices_named] if any_names else keys:
        groups: defaultdict[object, list[_File]] = defaultdict(list)
        for file in single:
            table = file.streams[0].whole or file.streams[0]
            header = frozenset(column.name for column in table.summary.columns)
            groups[key(file.label), header].append(file)
        single = []
        for group in groups.values():
            group.sort(key=lambda file: file.start_ns)
            if _is_series(group, dated_names=key is _without_dates):
                _join(group, plants, spool, note)
            else:
                single += group
    return [stream for file in files for stream in file.streams]


def _is_series(files: Sequence[_File], dated_names: bool) -> bool:
    span_ns = median(file.end_ns - file.start_ns for file in files)
    longest_gap_ns = float("inf") if dated_names else max(_LONGEST_GAP_NS, span_ns)
    return (len(files) > 1 and span_ns >= _SHORTEST_NS) and all(
        -_OVERLAP * span_ns <= later.start_ns - earlier.end_ns <= longest_gap_ns
        and later.end_ns > earlier.end_ns
        for earlier, later in pairwise(files)
    )


def _join(files: Sequence[_File], plants: set[str], spool: Spool, note: Note) -> None:
    names = [file.streams[0].plant for file in files]
    plants.difference_update(names)
    name = _common_name(names)
    name = names[0] if not name or name in plants else name
    plants.add(name)
    ends_ns: dict[str, int] = {}
    for file in files:
        kept = []
        for stream in file.streams:
            stream.plant, stream.name = name, name if stream.named_by_file else stream.name
            end_ns = ends_ns.get(stream.name, stream.start_ns - 1)
            if stream.start_ns <= end_ns < stream.end_ns:
                later = ((t[t > end_ns], values[t > end_ns]) for t, values in chunks(stream))
                stream = rewritten(stream, later, spool)
            if stream.end_ns > end_ns:
                kept.append(stream)
                ends_ns[stream.name] = stream.end_ns
        file.streams = kept
    note(
        f"{listed([file.label for file in files], 3)} follow each other in time, so they are read "
        f"as one recording, {name}; if they are different devices, give --separate"
    )


def _common_name(names: Sequence[str]) -> str:
    """What the names share, up to a whole word or number."""
    bare = [_without_dates(name) for name in names]
    common = "".join(
        each[0] for each in takewhile(lambda c: len(set(c)) == 1, zip(*bare, strict=False))
    )
    if any(name[len(common) : len(common) + 1].isalnum() for name in bare):
        in_number = bare[-1][len(common) :][:1].isdigit()
        common = re.sub(r"\d+$" if in_number else r"[^\W_]+$", "", common)
    return re.sub(r"([ _.-])[ _.-]+", r"\1", common).strip(" _.-/(")
