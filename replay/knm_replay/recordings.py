"""Turns files into the messages that a monitor is fed, plant by plant."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

from knm.arrays import NS_PER_S
from knm.config.bounds import MAX_MESSAGE_BYTES, MAX_NAME_LENGTH
from knm.config.policy import Policy
from knm.config.settings import Settings
from knm.errors import DataError, SettingsError
from knm.ingest.interleave import Spans, merged
from knm.messages import Block, Command, PlantMessage
from knm.solar.columns import is_weather, weather_columns
from knm_replay.files import ReadOptions, RecordedStream, read_streams
from knm_replay.files.devices import arrange_devices, settings_of, stream_name
from knm_replay.files.options import Note
from knm_replay.files.series import join_series
from knm_replay.files.stream import unmatched_exclusions
from knm_replay.files.tables.merge import RowCursor
from knm_replay.runs import whole_run

_ENVELOPE_BYTES = 8_192  # a block's fields other than its names, times and values
_MERGED_BLOCK_ROWS = 1_024  # keeps the events of a plant's streams roughly in time order


@dataclass(frozen=True)
class Part:
    """What one file holds of a stream. Files of consecutive months give one stream many parts."""

    stream: RecordedStream
    name: str
    columns: dict[str, int]
    context: bool

    def rows_that_fit(self) -> int:
        names_bytes = sum(len(name.encode()) + 4 for name in self.columns)
        room = MAX_MESSAGE_BYTES - _ENVELOPE_BYTES - names_bytes
        return room // (10 + 8 * len(self.columns))  # a time takes up to 10 bytes in Avro


@dataclass(frozen=True)
class Recording:
    """One plant's recorded streams."""

    plant: str
    parts: tuple[Part, ...]
    policy: Policy

    @property
    def streams(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.name for part in self.parts))

    @property
    def monitored_streams(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.name for part in self.parts if not part.context))

    @property
    def rows(self) -> int:
        return sum(part.stream.rows for part in self.parts)

    @property
    def start_ns(self) -> int:
        return min(part.stream.start_ns for part in self.parts)

    @property
    def end_ns(self) -> int:
        return max(part.stream.end_ns for part in self.parts)

    def messages(
        self,
        run: str,
        *,
        commands: Iterable[Command] = (),
        max_span_s: float | None = None,
        max_rows: int | None = None,
    ) -> Iterator[PlantMessage]:
        """The run's settings, `commands`, the rows merged by time, and the end of the run.

        The same arguments always give the same messages, so a replay can be resumed.
        """
        addressed = (replace(command, plant=self.plant, run=run) for command in commands)
        blocks = self._blocks(run, max_span_s, max_rows)
        return whole_run(self.plant, run, self.policy, chain(addressed, blocks))

    def _blocks(self, run: str, max_span_s: float | None, max_rows: int | None) -> Iterator[Block]:
        parts = self.parts
        most_ns = None if max_span_s is None else int(min(max_span_s, 1e9) * NS_PER_S)
        streams = self.streams if len(self.streams) > 1 else ()
        settings = (self.policy.for_stream(self.plant, name) for name in streams)
        spans = Spans.of(settings, max(len(part.columns) for part in parts), most_ns)
        max_rows = max_rows or (_MERGED_BLOCK_ROWS if len(parts) > 1 else self.rows)
        cursors = [
            RowCursor(
                p.stream, list(p.columns.values()), min(max_rows, p.rows_that_fit()), len(parts)
            )
            for p in parts
        ]
        names = [tuple(part.columns) for part in parts]
        sequences: Counter[str] = Counter()
        for index, times_ns, values in merged(cursors, spans):
            part = parts[index]
            yield Block(
                plant=self.plant,
                stream=part.name,
                names=names[index],
                times_ns=times_ns,
                values=values,
                run=run,
                replayed=True,
                sequence=sequences[part.name],
                context=part.context,
            )
            sequences[part.name] += 1


def open_recordings(
    paths: Sequence[Path],
    policy: Policy,
    options: ReadOptions | None = None,
    *,
    plant: str | None = None,
    context: Path | None = None,
    note: Note | None = None,
    allow_mixed: bool = False,
) -> list[Recording]:
    """Read and check every file, and group the streams by plant."""
    if plant is not None and not (0 < len(plant) <= MAX_NAME_LENGTH and plant.isprintable()):
        raise SettingsError(f"--plant takes a name of 1 to {MAX_NAME_LENGTH} printable characters")
    options, note = options or ReadOptions(), note or (lambda text: None)
    streams = read_streams(paths, options, note, context=context, allow_mixed=allow_mixed)
    weather = []
    if context is not None:
        weather = read_streams(context, options, note, is_context=True, allow_mixed=allow_mixed)
        weather = weather if options.separate else join_series(weather, note, any_names=True)
    excluded = {name for each in streams for name in settings_of(each, plant, policy).exclude}
    as_read = streams
    streams = arrange_devices(streams, options, plant, policy, note, lenient=allow_mixed)
    plants: defaultdict[str, list[Part]] = defaultdict(list)
    for stream in streams:
        name, settings = stream_name(stream, plant), settings_of(stream, plant, policy)
        excluded.update(settings.exclude)
        plants[plant or stream.plant].append(_part(stream, name, settings))
    for text in unmatched_exclusions(excluded, [*as_read, *streams]):
        note(text)
    return [
        Recording(name, _checked([*_context_parts(weather, parts), *parts]), policy)
        for name, parts in plants.items()
    ]


def _part(stream: RecordedStream, name: str, settings: Settings) -> Part:
    """A solar plant's weather is passed on whatever variables the settings name."""
    if settings.solar is None or settings.context:
        return Part(stream, name, stream.select(settings), settings.context)
    available = stream.select(settings.model_copy(update={"variables": None}))
    if is_weather(available, settings):
        return Part(stream, name, available, context=True)
    columns = stream.select(settings)
    for weather in weather_columns(available, settings.solar):
        if available[weather] not in columns.values():
            columns[weather] = available[weather]
    return Part(stream, name, columns, context=False)


def _context_parts(weather: Sequence[RecordedStream], others: Sequence[Part]) -> list[Part]:
    taken, parts = {part.name for part in others}, []
    for stream in weather:
        name = stream.plant if stream.named_by_file else stream.name
        while name in taken:
            name = f"{name[: MAX_NAME_LENGTH - 20]}-context"
        parts.append(Part(stream, name, stream.select_all(), context=True))
    return parts


def _checked(parts: list[Part]) -> tuple[Part, ...]:
    """The parts with the weather first, so that it is there when the inverters' rows come."""
    inverters = [part.stream for part in parts if not part.context]
    for weather in (part.stream for part in parts if part.context):
        if inverters and all(weather.dated != stream.dated for stream in inverters):
            raise DataError(
                f"{weather.summary.file} and {inverters[0].summary.file} cannot be matched by "
                "time, since only one of them has dates; name its time column with --time"
            )
    return tuple(sorted(parts, key=lambda part: not part.context))
