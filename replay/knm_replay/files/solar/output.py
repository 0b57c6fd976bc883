"""Chooses a recorded inverter's output by what the values do, as well as by the names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from knm.arrays import HOUR_NS
from knm.config.lengths import format_duration
from knm.config.settings import Settings
from knm.errors import DataError
from knm.solar.columns import names_other_flow, names_power, output_rank, weather_columns
from knm.text import listed
from knm_replay.files.options import Note
from knm_replay.files.parsing.names import find_name
from knm_replay.files.solar import changes, counter
from knm_replay.files.solar.daylight import follows_sun, sample
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.spool import Spool

_STREAMS_EXAMINED = 6
_SHORTEST_NS = 20 * HOUR_NS  # to see a day and a night
_LONGEST_PERIOD_S = 3_900.0
_IDLE_SHARE = 0.15  # of rows with an output, under which the shape of a day cannot be seen
_SETTING = "name it as power under [detector.solar]"


def prepare_inverters(
    streams: Sequence[RecordedStream], settings: Settings, spool: Spool, note: Note
) -> list[RecordedStream]:
    """Streams with the same columns, made ready for the solar model, or a `DataError`.

    The detector finds the output by name. So the columns that it would prefer to the right one
    are left out, which keeps a baseline from these files usable with the same settings live.
    """
    assert settings.solar
    streams, file = list(streams), streams[0].summary.file
    if not streams[0].dated:
        return streams
    _check_period(streams)
    selected = streams[0].select(settings)
    weather = weather_columns(selected, settings.solar)
    own = {streams[0].names[at]: name for name, at in selected.items() if name not in weather}
    named = settings.solar.power
    if named is not None:
        own = {column: name for column, name in own.items() if name == named}
    by_name = max(own, key=lambda column: output_rank(own[column]), default=None)
    if by_name is None:
        return streams
    examined = _examined(streams)
    if settings.hold is None and (interval_ns := changes.interval_of_changes(examined, by_name)):
        every = format_duration(interval_ns / 1e9)
        note(
            f"{file}: it seems to have a row only when {by_name} changes, so the last values are "
            f"repeated every {every}; if its gaps are lost data, give --hold 0"
        )
        streams = hold_values(streams, interval_ns, spool)
        examined = _examined(streams)
    if not examined:
        return streams
    peaks = _sunny_columns(examined, list(own))
    has_output = any(_names_output(own[column]) for column in peaks)
    if not has_output and (converted := _from_counter(streams, examined, own, settings, spool)):
        return converted
    if not named and not settings.variables:
        _leave_out_rivals(streams, _choose(examined, by_name, peaks, note), list(own))
    return streams


def hold_values(
    streams: Sequence[RecordedStream], interval_ns: int, spool: Spool
) -> list[RecordedStream]:
    ends_ns: dict[str, int] = {}
    for stream in streams:
        file = stream.summary.file
        ends_ns[file] = max(stream.end_ns, ends_ns.get(file, stream.end_ns))
        every = format_duration(interval_ns / 1e9)
        stream.summary.choices["rows"] = f"one every {every}, holding each value until it changes"
    return [changes.held(each, interval_ns, ends_ns[each.summary.file], spool) for each in streams]


def _check_period(streams: Sequence[RecordedStream]) -> None:
    period_s = min((each.period_s for each in streams if each.period_s), default=0)
    if period_s > _LONGEST_PERIOD_S:
        raise DataError(
            f"{streams[0].summary.file}: it has a row every {format_duration(period_s)}, and the "
            "solar model needs at least one an hour; export it at a finer interval"
        )


def _examined(streams: Sequence[RecordedStream]) -> list[RecordedStream]:
    long = [each for each in streams if each.end_ns - each.start_ns >= _SHORTEST_NS]
    return long[:: max(1, len(long) // _STREAMS_EXAMINED)]


def _sunny_columns(streams: Sequence[RecordedStream], columns: Sequence[str]) -> dict[str, float]:
    """Those that follow the sun in a third of the streams or more, each with its peak."""
    peaks: dict[str, list[float]] = {column: [] for column in columns}
    for stream in streams:
        times_ns, values = sample(stream)
        for column in columns:
            own = values[:, stream.names.index(column)]
            if follows_sun(times_ns, own):
                peaks[column].append(float(np.nanquantile(np.abs(own), 0.98)))
    return {column: max(found) for column, found in peaks.items() if 3 * len(found) >= len(streams)}


def _from_counter(
    streams: Sequence[RecordedStream],
    examined: Sequence[RecordedStream],
    own: dict[str, str],
    settings: Settings,
    spool: Spool,
) -> list[RecordedStream] | None:
    """Of the counters whose rise follows the sun, the largest that is no meter's."""
    assert settings.solar
    found = [
        measured[0]
        for stream in examined
        for column in own
        if (measured := counter.measure(stream, column)) and follows_sun(*measured[1:])
    ]
    if not found:
        return None
    best = max(found, key=lambda each: (not names_other_flow(each.name), each.peak_rise))
    # A column that the settings name has to keep that name.
    is_named = settings.solar.power or settings.variables
    converted = counter.with_power(streams, best, best.name if is_named else best.power_name, spool)
    if not is_named:
        _leave_out_rivals(converted, best.power_name, [c for c in own if c != best.name])
    return converted


def _names_output(name: str) -> bool:
    return names_power(name) and not names_other_flow(name)


def _choose(
    streams: Sequence[RecordedStream], by_name: str, peaks: dict[str, float], note: Note
) -> str:
    """Of the columns that follow the sun, the one with the likeliest name, and then the largest."""
    file, best = streams[0].summary.file, max(map(output_rank, peaks), default=0)
    if by_name not in peaks and best < 3 and output_rank(by_name):
        # The inverter may be dead. And an odd shape, as under snow, is no reason to take a current.
        values = [sample(each)[1][:, each.names.index(by_name)] for each in streams]
        is_idle = (np.nan_to_num(np.concatenate(values)) != 0).mean() < _IDLE_SHARE
        if is_idle or (_names_output(by_name) and best != 1):
            return by_name
    if not best:
        found = (
            f"only {listed([*peaks], 3)} does, whose name says otherwise" if peaks else "none does"
        )
        raise DataError(
            f"{file}: an inverter's output follows the sun and is zero at night, and of "
            f"{listed(streams[0].variables)}, {found}; if one is the output, {_SETTING}"
        )
    rivals = sorted((c for c in peaks if output_rank(c) == best), key=lambda c: -peaks[c])
    # An inverter's own first column is usually the right one; a meter's may be a part of it.
    output = by_name if by_name in rivals and best > 3 else rivals[0]
    taken = f"{file}: {output} is taken for the output"
    if others := [column for column in rivals if column != output]:
        note(f"{taken}, but {listed(others, 3)} could be too; to take another, {_SETTING}")
    elif by_name != output and _names_output(by_name):
        note(f"{taken}, since {by_name} does not follow the sun; to take another, {_SETTING}")
    return output


def _leave_out_rivals(streams: Sequence[RecordedStream], output: str, own: Sequence[str]) -> None:
    """Other flows go too: a household's load would raise alarms that are not the inverter's."""
    rank, names = output_rank(output), streams[0].names
    place = find_name(output, names)
    rivals = {
        name
        for name in own
        if (output_rank(name), -names.index(name)) > (rank, -(place or 0)) or names_other_flow(name)
    } - {output}
    for summary in {id(each.summary): each.summary for each in streams}.values():
        summary.columns = [
            replace(each, role="not the output") if each.name in rivals else each
            for each in summary.columns
        ]
        summary.choices.setdefault("output", output)
