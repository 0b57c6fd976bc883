"""Reads every recording under some paths, and gives each stream its plant and name."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from os import PathLike
from pathlib import Path

from knm.config.bounds import MAX_NAME_LENGTH
from knm.errors import DataError
from knm_replay.files.formats import principal_of
from knm_replay.files.options import NotARecordingError, Note, ReadOptions
from knm_replay.files.parsing.dates import AmbiguousDatesError
from knm_replay.files.parsing.names import tidy
from knm_replay.files.sources import Source, find_sources
from knm_replay.files.stream import RecordedStream
from knm_replay.files.tables.reader import read_table
from knm_replay.files.tables.spool import Spool


def read_streams(
    paths: Iterable[str | PathLike[str]] | str | PathLike[str],
    options: ReadOptions | None = None,
    note: Note | None = None,
    *,
    context: Path | None = None,
    is_context: bool = False,
    allow_mixed: bool = False,
) -> list[RecordedStream]:
    """The streams of files, folders and archives, each file being a plant of its own.

    `context` is a file to pass over in folders, and `is_context` reads such a file: it need not
    have the columns that `options` name. A table that mixes the rows of several devices is
    refused unless `allow_mixed`.
    """
    paths = [paths] if isinstance(paths, str | PathLike) else list(paths)
    options, note = options or ReadOptions(), note or (lambda text: None)
    with ExitStack() as stack:
        sources = _find_all([Path(path) for path in paths], context, stack)
        tables = _read_all(sources, options, note, is_context)
    plants = _distinct_names([source for source, _ in tables])
    for plant, (source, streams) in zip(plants, tables, strict=True):
        summary = streams[0].summary
        if summary.mixed_streams and not allow_mixed:
            raise DataError(f"{source.label}: {summary.mixed_streams}")
        for text in filter(None, [summary.mixed_streams, *summary.notes]):
            note(f"{source.label}: {text}")
        for stream in streams:
            stream.plant = plant
            if stream.named_by_file:
                stream.name = _fitted(source.stem)
    return [stream for _, streams in tables for stream in streams]


def _find_all(paths: Sequence[Path], context: Path | None, stack: ExitStack) -> list[Source]:
    sources: dict[Path, Source] = {}
    for path in paths:
        found = find_sources(path, stack)
        if not found:
            raise DataError(f"{path}: holds no files")
        for source in map(principal_of, found):
            sources.setdefault(Path(source.place).resolve(), source)
    if context is not None and len(sources) > 1:
        sources.pop(context.resolve(), None)
    return list(sources.values())


def _read_all(
    sources: Sequence[Source], options: ReadOptions, note: Note, is_context: bool
) -> list[tuple[Source, list[RecordedStream]]]:
    spool = Spool()
    tables: dict[Source, list[RecordedStream]] = {}
    undecided: dict[Source, AmbiguousDatesError] = {}
    passed_over = []
    for source in sources:
        try:
            tables[source] = _read(source, options, spool, is_context)
        except AmbiguousDatesError as error:
            undecided[source] = error
        except NotARecordingError as error:
            if not source.found:
                raise
            passed_over.append(str(error))
    # Of a month's daily exports, the later ones show the order of the first twelve's dates.
    witnesses = [streams[0].summary for streams in tables.values() if streams[0].summary.date_order]
    for source, ambiguity in undecided.items():
        if len({witness.date_order for witness in witnesses}) != 1:
            raise ambiguity
        order = witnesses[0].date_order
        tables[source] = _read(source, replace(options, dates=order), spool, is_context)
        summary = tables[source][0].summary
        names = [column.name for column in summary.columns]
        if not any(names == [column.name for column in each.columns] for each in witnesses):
            raise ambiguity
        summary.choices["dates"] = f"{order}: other files with these columns show it"
    if not tables:
        raise DataError(f"found no recording ({'; '.join(passed_over[:3]) or 'no file was given'})")
    for reason in passed_over:
        note(f"passed over {reason}")
    return [(source, tables[source]) for source in sources if source in tables]


def _read(
    source: Source, options: ReadOptions, spool: Spool, is_context: bool
) -> list[RecordedStream]:
    try:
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
