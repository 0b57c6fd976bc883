"""Puts a stream's times right: their direction, their zone and daylight saving."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from knm.arrays import DAY_NS, HOUR_NS, NS_PER_S, Ints
from knm.errors import SettingsError
from knm.zones import zone_named
from knm_replay.files.tables.spool import StoredRows

REACH = 2  # this many wrongly dated rows on end hold nothing up

_WINDOW_ROWS = 1 << 17
_PERIOD_ROWS = 8_192
_QUARTER_NS = HOUR_NS // 4  # clocks change on a quarter of an hour
_SORTABLE_BYTES = 128 << 20


def find_zone(name: str) -> tzinfo:
    try:
        return zone_named(name)
    except ValueError:
        raise SettingsError(
            f"--timezone {name!r} is unknown: give a name such as Europe/Rome, "
            "or an offset such as +05:30"
        ) from None


def steady_times(times_ns: Ints) -> Ints:
    """Times in which a wrongly dated row has taken a neighbour's. Ordered times are unchanged."""
    if len(times_ns) <= 2 * REACH or (times_ns[1:] >= times_ns[:-1]).all():
        return times_ns
    windows = np.lib.stride_tricks.sliding_window_view(times_ns, 2 * REACH + 1)
    medians = np.sort(windows, axis=1)[:, REACH]
    head = np.minimum(times_ns[:REACH], medians[0])
    tail = np.maximum(times_ns[-REACH:], medians[-1])
    return np.concatenate([head, medians, tail])


def _windows(rows: StoredRows) -> Iterator[tuple[int, Ints]]:
    for start in range(0, len(rows), _WINDOW_ROWS):
        yield start, rows.times(start, min(start + _WINDOW_ROWS, len(rows)))


def wall_clock(time_ns: int) -> datetime:
    return datetime(1970, 1, 1) + timedelta(microseconds=time_ns // 1000)


@dataclass
class Survey:
    """How a stream's times advance."""

    start_ns: int
    end_ns: int
    period_ns: int = 0
    forward: int = 0
    back: int = 0
    behind: int = 0  # rows that are no later than an earlier one
    long_jumps_back: int = 0
    clock_change: str = ""  # what looks like daylight saving


def survey(rows: StoredRows) -> Survey:
    first = np.sort(rows.times(0, min(len(rows), _PERIOD_ROWS)))
    gaps = np.sort(np.diff(first))
    gaps = gaps[gaps > 0]
    period_ns = int(gaps[len(gaps) // 2]) if len(gaps) else 0
    found = Survey(np.iinfo(np.int64).max, np.iinfo(np.int64).min + 1, period_ns)
    newest_ns = found.end_ns
    edge = REACH if len(rows) >= 20 else 0  # rows with too few neighbours to be judged by them
    for start, times_ns in _windows(rows):
        before = min(start, 1)
        times_ns = np.concatenate([rows.times(start - before, start), times_ns])
        steps = np.diff(times_ns)
        found.forward += int((steps > 0).sum())
        found.back += int((steps < 0).sum())
        steady = steady_times(times_ns)
        newest = np.maximum(np.maximum.accumulate(steady), newest_ns)
        found.behind += int(((steady[1:] < newest[:-1]) | (steps == 0)).sum())
        newest_ns = int(newest[-1])
        found.long_jumps_back += int((np.diff(steady) < -10 * period_ns).sum())
        first_row = start - before
        inner = steady[max(0, edge - first_row) : max(0, len(rows) - edge - first_row)]
        found.start_ns = int(inner.min(initial=found.start_ns))
        found.end_ns = int(inner.max(initial=found.end_ns))
        found.clock_change = found.clock_change or _clock_change(times_ns, steps, period_ns)
    _take_in_ends(rows, found, edge)
    return found


def _take_in_ends(rows: StoredRows, found: Survey, edge: int) -> None:
    """A first row dated 1970 is in order, but is not where the recording starts."""
    far_ns = max(found.end_ns - found.start_ns, DAY_NS)
    ends_ns = np.concatenate([rows.times(0, edge), rows.times(len(rows) - edge, len(rows))])
    near = [t for t in ends_ns.tolist() if found.start_ns - far_ns <= t <= found.end_ns + far_ns]
    found.start_ns, found.end_ns = min([found.start_ns, *near]), max([found.end_ns, *near])


def _clock_change(times_ns: Ints, steps: Ints, period_ns: int) -> str:
    if not 0 < period_ns <= HOUR_NS:
        return ""
    for shift_ns, verb in ((-HOUR_NS, "repeats"), (HOUR_NS, "skips")):
        for row in np.flatnonzero(np.abs(steps - period_ns - shift_ns) <= period_ns // 2)[:100]:
            moment = wall_clock(int(times_ns[row + 1]))
            in_season = moment.month in (3, 4, 9, 10, 11) and moment.weekday() >= 5
            at_night = moment.hour <= 4 or moment.hour == 23
            lasts = row + 1 == len(steps) or steps[row + 1] < HOUR_NS // 2 + period_ns
            if lasts and ((in_season and at_night) or steps[row] < 0):
                return f"the clock {verb} an hour at {moment:%Y-%m-%d %H:%M}"
    return ""


def sort_if_shuffled(rows: StoredRows, found: Survey) -> bool:
    """Sort a table that is ordered by something else, or was joined from parts in the wrong order.

    A few late rows, an hour that repeats and a clock that was reset are left to the monitor.
    """
    shuffled = found.long_jumps_back >= 3 and found.behind > len(rows) / 5
    far_behind = found.behind > len(rows) / 50 and found.behind * found.period_ns > 2 * HOUR_NS
    too_large = 8 * len(rows) * (rows.width + 2) > _SORTABLE_BYTES
    if too_large or not (shuffled or (found.long_jumps_back and far_behind)):
        return False
    times_ns = rows.times(0, len(rows))
    order = np.argsort(times_ns, kind="stable")
    steps = np.diff(times_ns[order])
    if (steps == 0).sum() > (len(rows) if shuffled else found.behind) / 10:
        return False  # several devices, or a clock that starts again
    if not shuffled and steps.max() > max(3 * DAY_NS, 10 * found.period_ns):
        return False  # the parts do not meet
    rows.replace(0, times_ns[order], rows.values(0, len(rows))[order])
    return True


def pass_midnights(rows: StoredRows) -> None:
    """Make clock times with no date run on past 24:00."""
    days, last_ns = 0, int(rows.times(0, 1)[0])
    for start, times_ns in _windows(rows):
        steps = np.diff(times_ns, prepend=last_ns)
        passed = days + np.cumsum(steps < -DAY_NS // 3) - np.cumsum(steps > DAY_NS * 0.9)
        days, last_ns = int(passed[-1]), int(times_ns[-1])
        rows.replace(start, times_ns + passed * DAY_NS)


def number_rows(rows: StoredRows, start_ns: int, rate_hz: float) -> None:
    if start_ns + len(rows) * NS_PER_S / rate_hz > 2**62:
        raise SettingsError(f"at --rate {rate_hz:g} these rows would span centuries")
    for start, times_ns in _windows(rows):
        elapsed_ns = np.arange(start, start + len(times_ns)) * (NS_PER_S / rate_hz)
        rows.replace(start, start_ns + np.rint(elapsed_ns).astype(np.int64))


def local_to_utc(rows: StoredRows, zone: tzinfo, period_ns: int) -> int:
    """Convert a local clock's times. Returns how many of them the zone's clocks never showed."""
    impossible, last_ns, turned_ns = 0, None, None
    for start, local_ns in _windows(rows):
        first_ns, second_ns = _offsets(local_ns, zone)
        impossible += int((first_ns < second_ns).sum())
        utc_ns = local_ns - first_ns
        twice = np.flatnonzero(first_ns > second_ns)
        for hour in np.split(twice, np.flatnonzero(np.diff(local_ns[twice]) > DAY_NS) + 1):
            if not len(hour):
                continue
            times_ns, shift_ns = local_ns[hour], int((first_ns - second_ns)[hour[0]])
            steps = np.diff(
                times_ns, prepend=times_ns[0] - shift_ns if last_ns is None else last_ns
            )
            last_ns = int(times_ns[-1])
            again = np.cumsum((steps <= 0) & (period_ns - steps > shift_ns / 2)) > 0
            if turned_ns is not None and abs(last_ns - turned_ns) < DAY_NS:
                again[:] = True
            if again.any():
                turned_ns = last_ns
            elif len(hour) > 2 and (steps == 0).sum() * 2 == len(hour):
                again = steps == 0  # sorted by local time, which interleaves the two hours
            utc_ns[hour] += again * shift_ns
            if (again[:-1] & ~again[1:]).any():
                low, high = int(hour[0]), int(hour[-1]) + 1
                order = np.argsort(utc_ns[low:high], kind="stable")
                utc_ns[low:high] = utc_ns[low:high][order]
                values = rows.values(start + low, start + high)[order]
                rows.replace(start + low, utc_ns[low:high], values)
        rows.replace(start, utc_ns)
    return impossible


@lru_cache(maxsize=8192)  # the streams of a plant share their days
def _offset_ns(local_ns: int, fold: int, zone: tzinfo) -> int:
    offset = zone.utcoffset(wall_clock(local_ns).replace(fold=fold)) or timedelta()
    return int(offset.total_seconds()) * NS_PER_S


def _offsets(local_ns: Ints, zone: tzinfo) -> tuple[Ints, Ints]:
    """Each time's offset from UTC the first and the second time that a clock shows it."""

    def at(times_ns: Ints, fold: int) -> Ints:
        return np.array([_offset_ns(each, fold, zone) for each in times_ns.tolist()], np.int64)

    days, day_of = np.unique(local_ns // DAY_NS, return_inverse=True)
    morning, night = at(days * DAY_NS, 0), at((days + 1) * DAY_NS, 1)
    first, second = morning[day_of], morning[day_of]
    changing = (morning != night)[day_of]
    quarters, quarter_of = np.unique(local_ns[changing] // _QUARTER_NS, return_inverse=True)
    first[changing] = at(quarters * _QUARTER_NS, 0)[quarter_of]
    second[changing] = at(quarters * _QUARTER_NS, 1)[quarter_of]
    return first, second
