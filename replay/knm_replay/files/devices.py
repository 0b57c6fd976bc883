"""From tables to devices: a table may hold many of them, and one may span many tables."""

from collections import defaultdict
from collections.abc import Sequence

from knm.config.bounds import MAX_NAME_LENGTH
from knm.config.policy import Policy
from knm.config.settings import Settings
from knm.errors import DataError
from knm.solar.columns import is_weather
from knm_replay.files.options import Note, ReadOptions
from knm_replay.files.series import join_series
from knm_replay.files.solar.output import hold_values, prepare_inverters
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.spool import Spool
from knm_replay.files.tables.wide import split_devices


def stream_name(stream: RecordedStream, plant: str | None) -> str:
    """Under `--plant`, a file's own plant name is distinct, where its stem may not be."""
    return stream.plant if plant and stream.named_by_file else stream.name


def settings_of(stream: RecordedStream, plant: str | None, policy: Policy) -> Settings:
    return policy.for_stream(plant or stream.plant, stream_name(stream, plant))


def arrange_devices(
    tables: Sequence[RecordedStream],
    options: ReadOptions,
    plant: str | None,
    policy: Policy,
    note: Note,
    *,
    lenient: bool,
) -> list[RecordedStream]:
    """With `lenient`, what the solar model would refuse is only noted."""
    spool, streams = Spool(), []
    for table in tables:
        settings = settings_of(table, plant, policy)
        if table.named_by_file and options.wide != "none" and not settings.context:
            streams += split_devices(table, options.wide, settings, spool, note)
        else:
            streams.append(table)
    if not options.separate:
        solar = any(settings_of(each, plant, policy).solar for each in streams)
        streams = join_series(streams, note, any_names=bool(plant) or solar)
    if plant and len({each.plant for each in streams if each.whole}) > 1:
        for stream in (each for each in streams if each.whole):
            stream.name = f"{stream.plant}/{stream.name}"[-MAX_NAME_LENGTH:]

    # Streams with the same columns are judged together, so that neighbours get the same output.
    alike: defaultdict[tuple[str, int, tuple[str, ...]], list[int]] = defaultdict(list)
    for at, stream in enumerate(streams):
        settings = settings_of(stream, plant, policy)
        alike[plant or stream.plant, id(settings), stream.variables].append(at)
    for places in alike.values():
        group = [streams[at] for at in places]
        settings = settings_of(group[0], plant, policy)
        if settings.hold:
            group = hold_values(group, settings.hold_ns, spool)
        if settings.solar and not settings.context and not is_weather(group[0].variables, settings):
            try:
                group = prepare_inverters(group, settings, spool, note)
            except DataError as error:
                if not lenient:
                    raise
                note(str(error))
        for at, stream in zip(places, group, strict=True):
            streams[at] = stream
    return streams
