"""Reads every recording under some paths, and gives each stream its plant and name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path

from knm.bounds import MAX_NAME_LENGTH
from knm.errors import DataError
from knm_replay.files.names import listed, tidy
from knm_replay.files.options import NotARecordingError, Note, ReadOptions
from knm_replay.files.sources import Source, find_sources
from knm_replay.files.spool import Spool
from knm_replay.files.stream import Stream
from knm_replay.files.table import read_table


def read_streams(
    paths: Iterable[str | PathLike[str]] | str | PathLike[str],
    options: ReadOptions | None = None,
    note: Note | None = None,
    *,
    context: Path | None = None,
    is_context: bool = False,
    allow_mixed: bool = False,
) -> list[Stream]:
    """The streams of files, folders and archives, each file being a plant of its own.

    `context` is a file to pass over in folders, and `is_context` reads such a file: it need not
    have the columns that `options` name. A table that mixes the rows of several devices is
    refused unless `allow_mixed`.
    """
    paths = [paths] if isinstance(paths, str | PathLike) else list(paths)
    options, note = options or ReadOptions(), note or (lambda text: None)
    spool, tables = Spool(), []
    seen = {context.resolve()} if context else set()
    for path in map(Path, paths):
        with ExitStack() as stack:
            passed_over, known = [], len(tables)
            sources = find_sources(path, stack)
            for source in sources:
                place = Path(source.place).resolve()
                if place in seen and (source.found or tables):
                    known = -1
                    continue
                seen.add(place)
                try:
                    tables.append((source, _read(source, options, spool, is_context)))
                except NotARecordingError as error:
                    if not source.found:
                        raise
                    passed_over.append(str(error))
        if len(tables) == known:
            why = f" ({listed(passed_over, 3)})" if passed_over else ""
            raise DataError(f"{path}: holds no recording{why}")
        for reason in passed_over:
            note(f"passed over {reason}")
    if not tables:
        raise DataError("no recording was given")
    plants = _distinct_names([source for source, _ in tables])
    for plant, (source, streams) in zip(plants, tables, strict=True):
        reading = streams[0].reading
        if reading.mixed_streams and not allow_mixed:
            raise DataError(f"{source.label}: {reading.mixed_streams}")
        for text in filter(None, [reading.mixed_streams, *reading.notes]):
            note(f"{source.label}: {text}")
        for stream in streams:
            stream.plant = plant
            if stream.named_by_file:
                stream.name = _fitted(source.stem)
    return [stream for _, streams in tables for stream in streams]


def _read(source: Source, options: ReadOptions, spool: Spool, is_context: bool) -> list[Stream]:
    try:
        if source.found and not source.looks_like_data:
            raise NotARecordingError("not named as a data file is")
        return read_table(source, options, spool, is_context=is_context)
    except DataError as error:
        raise type(error)(f"{source.label}: {error}") from None


def _distinct_names(sources: Sequence[Source]) -> list[str]:
    """Each file's stem, with as much of its path as it takes to tell it from the others."""
    names = [_fitted(source.stem) for source in sources]
    for depth in range(1, max(len(source.place.parts) for source in sources)):
        counts = Counter(names)
        folders = Counter((name, s.place.parent) for name, s in zip(names, sources, strict=True))
        for index, (name, source) in enumerate(zip(names, sources, strict=True)):
            if counts[name] > folders[name, source.place.parent]:
                parents = source.place.parent.parts[1:][-depth:]
                names[index] = _fitted("/".join([*parents, source.stem]))
    counts, distinct = Counter(names), dict[str, None]()
    for name, source in zip(names, sources, strict=True):
        if counts[name] > 1:
            name = _fitted(name + source.place.name.removeprefix(source.stem))
        while name in distinct:
            name = _fitted(f"{name}-{len(distinct) + 1}")
        distinct[name] = None
    return list(distinct)


def _fitted(name: str) -> str:
    return tidy(name)[-MAX_NAME_LENGTH:] or "recording"
