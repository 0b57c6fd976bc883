"""Makes a stream for each device of a table that has a set of columns for each."""

from collections.abc import Sequence
from dataclasses import replace
from shlex import quote

import numpy as np

from knm.config.bounds import MAX_NAME_LENGTH
from knm.config.settings import Settings
from knm.config.solar import SolarSettings
from knm.errors import DataError
from knm.solar.columns import names_other_flow, weather_columns
from knm.text import listed
from knm_replay.files.options import Note
from knm_replay.files.parsing.column_sets import ColumnSets, guess_column_sets, named_column_sets
from knm_replay.files.parsing.names import find_name, listed_names, natural
from knm_replay.files.stream import FileColumn, RecordedStream
from knm_replay.files.tables.derive import chunks, with_columns
from knm_replay.files.tables.spool import Spool, StoredRows


def split_devices(
    table: RecordedStream, pattern: str | None, settings: Settings, spool: Spool, note: Note
) -> list[RecordedStream]:
    """The table's devices and its weather, or else the table itself. `pattern` is `--wide`."""
    summary, solar = table.summary, settings.solar or SolarSettings.model_validate({})
    excluded = {find_name(name, table.names) for name in settings.exclude}
    names = [name for name in table.variables if table.names.index(name) not in excluded]
    if pattern is not None:
        sets = named_column_sets(pattern, names)
        if sets is None:
            problem = f"no column fits {pattern!r} (--wide); the columns are {listed_names(names)}"
            raise DataError(f"{summary.file}: {problem}")
        return _split(table, sets, names, solar, spool, note)
    # Whoever names a column of the table means the table as it is.
    chosen = filter(None, [*(settings.variables or ()), solar.power])
    if not summary.dated or any(find_name(name, table.names) is not None for name in chosen):
        return [table]
    weather = weather_columns(names, solar)
    own = [name for name in names if name not in weather and not names_other_flow(name)]
    sets = guess_column_sets(names, own)
    if sets and sets.sure and settings.solar:
        return _split(table, sets, names, solar, spool, note)
    if sets and (sets.sure or settings.solar):
        note(
            f"{summary.file}: it is read as one stream; if {listed(sets.outputs, 3)} are the "
            f"outputs of different inverters, give --wide {quote(sets.pattern)}"
        )
    return [table]


def _split(
    table: RecordedStream,
    sets: ColumnSets,
    names: Sequence[str],
    solar: SolarSettings,
    spool: Spool,
    note: Note,
) -> list[RecordedStream]:
    columns = {column.name: column for column in table.summary.columns}
    taken = {name for own in sets.devices.values() for name in own.values()}
    weather = weather_columns([name for name in names if name not in taken], solar)
    # What belongs to no device, such as a label or the plant's total, can still be named.
    shared = [name for name in table.names if name not in taken and name not in weather]
    variables = {v: columns[name] for own in sets.devices.values() for v, name in own.items()}
    shared = [name for name in shared if name not in variables]
    own_columns = [FileColumn(v, "variable", column.unit) for v, column in variables.items()]
    shared_columns = [FileColumn(name, "shared", columns[name].unit) for name in shared]
    summary = with_columns(table.summary, [*own_columns, *shared_columns])
    summary.choices["streams"] = f"{len(sets.devices):,}, one for each column like {sets.pattern}"
    plans = {
        device[-MAX_NAME_LENGTH:]: (summary, [*(own.get(v) for v in variables), *shared])
        for device, own in sorted(sets.devices.items(), key=lambda item: natural(item[0]))
    }
    if weather:
        outdoors = with_columns(table.summary, [columns[name] for name in weather])
        outdoors.columns = [each for each in outdoors.columns if each.role in ("variable", "time")]
        plans["weather" if "weather" not in plans else "weather-context"] = outdoors, [*weather]
    empty = [c.name for c in table.summary.columns if c.role == "empty" and sets.fits(c.name)]
    if empty:
        note(f"{summary.file}: {listed(empty)} has no values, so its device is not monitored")
    places = {name: at for at, name in enumerate(table.names)}
    sources = [[places.get(name or "", -1) for name in plan] for _, plan in plans.values()]
    stores = [StoredRows(spool, len(each)) for each in sources]
    for times_ns, values in chunks(table):
        values = np.column_stack((values, np.full(len(values), np.nan)))
        for stored, source in zip(stores, sources, strict=True):
            stored.append(times_ns, values.take(source, axis=1))
    return [
        replace(table, name=name, summary=its, stored=stored, named_by_file=False, whole=table)
        for (name, (its, _)), stored in zip(plans.items(), stores, strict=True)
    ]
