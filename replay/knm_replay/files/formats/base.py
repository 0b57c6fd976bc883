"""What a file format is given, and what it gives back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from knm_replay.files.formats.text import TextFile
from knm_replay.files.options import ReadOptions
from knm_replay.files.parsing.cells import Batch
from knm_replay.files.sources import Source


class InputFile:
    """One file, decompressed. `open()` gives its bytes afresh each time."""

    def __init__(self, source: Source, options: ReadOptions) -> None:
        self.source, self.options, self.open = source, options, source.open
        with self.open() as file:
            self.head = file.read(512)

    @cached_property
    def text(self) -> TextFile:
        """Raises `NotARecordingError` for a binary file, so binary formats are tried first."""
        return TextFile(self.source, self.options.encoding)


@dataclass
class Expected:
    """The Arrow types to try for columns of text. A batch that does not fit them stays text."""

    types: dict[int, Any] = field(default_factory=dict)
    decimal: str = "."


@dataclass
class Grid:
    """A table as its format gives it, before any cell is understood."""

    names: list[str]  # empty where a column has none
    batches: Callable[[], Iterator[Batch]]  # It may be called again, for a second pass.
    units: list[str] = field(default_factory=list)
    heading: str = ""  # all that stands above the rows, where hints may lie
    separator: str = ""
    choices: dict[str, str] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)  # by subject, so a second pass adds none
    # Whoever reads the batches may say here how the next cells will be spelled, to gain speed.
    expected: Expected = field(default_factory=Expected)


@dataclass(frozen=True)
class Format:
    """A kind of file. `read` only cuts it into cells, or raises `DataError` with the reason."""

    sniff: Callable[[InputFile], object]  # true for a file of this kind
    read: Callable[[InputFile], Grid]
    suffixes: tuple[str, ...] = ()  # In a folder, only files with some format's suffix are opened.
    # For a format of several files: given one, the sibling through which it is read.
    principal: Callable[[Source], Source | None] = lambda source: None
