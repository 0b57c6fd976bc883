"""Turns the paths that a user gave into files to read: folders, archives and compression."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path, PurePath, PurePosixPath
from typing import IO, Any

from knm.errors import DataError
from knm_replay.files.parsing.names import natural

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,  # a level, then a block or the stream's end
    rb"\xfd7zXZ": lzma.open,
}
_COMPRESSED = (".gz", ".bz2", ".xz")
_READ_ERRORS = (OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)
_DEEPEST_ARCHIVE = 3


@dataclass(frozen=True)
class Source:
    """One file, on disk or in an archive."""

    label: str  # as messages name it
    place: PurePath  # absolute, to tell apart files of the same name
    open_raw: Callable[[], IO[bytes]]
    found: bool = False  # met in a folder or an archive, and not named by the user
    # Finds the file of a name in the same folder or archive.
    find_beside: "Callable[[str], Source | None]" = field(default=lambda _: None, compare=False)

    def sibling(self, suffix: str) -> "Source | None":
        """The file that differs from this one in its suffix. It may be compressed."""
        names = (self.stem + suffix + ending for ending in ("", *_COMPRESSED))
        found = next(filter(None, map(self.find_beside, names)), None)
        return found and replace(found, found=self.found)

    @property
    def stem(self) -> str:
        return self._plain_name().stem

    @property
    def suffix(self) -> str:
        return self._plain_name().suffix.lower()

    def _plain_name(self) -> PurePath:
        place = self.place
        return place.with_suffix("") if place.suffix.lower() in _COMPRESSED else place

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The file's bytes, decompressed. A failure to read them is a `DataError`."""
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self.open_raw())
                start = file.read(10)
                file.seek(0)
                for magic, decompress in _DECOMPRESSORS.items():
                    if re.match(magic, start):
                        file = stack.enter_context(decompress(file))
                yield file
        except _READ_ERRORS as error:
            reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
            raise DataError(f"cannot be read: {reason}") from None


def find_sources(path: Path, stack: ExitStack) -> list[Source]:
    """The files that `path` stands for, in natural order. `stack` keeps archives open."""
    try:
        if str(path) == "-":
            return _unpacked(_copied(sys.stdin.buffer, "stdin", stack), stack)
        mode = path.stat().st_mode
        if stat.S_ISDIR(mode):
            return [each for file in _walk(path) for each in _unpacked(_on_disk(file, True), stack)]
        if stat.S_ISREG(mode):
            return _unpacked(_on_disk(path, False), stack)
        with path.open("rb") as pipe:
            return _unpacked(_copied(pipe, path.name, stack), stack)
    except FileNotFoundError:
        raise DataError(f"{path}: no such file or folder") from None
    except OSError as error:
        raise DataError(f"{path}: cannot be read: {error.strerror}") from None


def _on_disk(path: Path, found: bool) -> Source:
    def find_beside(name: str) -> Source | None:
        stem, ending = name[: len(source.stem)], name[len(source.stem) :]
        paths = (path.with_name(stem + each) for each in (ending, ending.upper()))
        return next((_on_disk(each, found) for each in paths if os.path.isfile(each)), None)

    place = PurePath(os.path.abspath(path))
    source = Source(str(path), place, lambda: path.open("rb"), found, find_beside)
    return source


def _copied(pipe: IO[bytes], name: str, stack: ExitStack) -> Source:
    """A pipe can be read only once, and settling a file's spelling may take a second look."""
    copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "pipe"
    with copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return Source(name, PurePath("/", name), lambda: copy.open("rb"))


def _walk(folder: Path) -> list[Path]:
    files = (path for path in folder.rglob("*") if path.is_file())
    shown = [path for path in files if not _is_hidden(path.relative_to(folder))]
    return sorted(shown, key=lambda path: natural(str(path)))


def _is_hidden(path: PurePath) -> bool:
    return any(part.startswith((".", "~$", "__MACOSX")) and part != ".." for part in path.parts)


def _unpacked(source: Source, stack: ExitStack, depth: int = 0) -> list[Source]:
    if source.found and source.suffix != ".zip":
        return [source]
    try:
        with source.open() as file:
            if file.read(2) != b"PK" or file.read(2) not in (b"\x03\x04", b"\x05\x06"):
                return [source]
            archive = zipfile.ZipFile(stack.enter_context(source.open_raw()))
        if "xl/workbook.xml" in archive.namelist() or "mimetype" in archive.namelist():
            return [source]
        if depth == _DEEPEST_ARCHIVE:
            raise DataError("archives are nested too deeply; unpack it first")
    except DataError as error:
        raise DataError(f"{source.label}: {error}") from None
    members = []
    by_name: dict[str, Source] = {}

    def find_in(folder: PurePosixPath, name: str) -> Source | None:
        return by_name.get(str(folder / name).lower())

    for member in sorted(archive.infolist(), key=lambda member: natural(member.filename)):
        inner = PurePosixPath(member.filename.replace("\\", "/").lstrip("/"))
        if not member.is_dir() and inner.name and not _is_hidden(inner):
            label, place = f"{source.label}/{inner}", source.place.with_suffix("") / inner
            opener = partial(_open_member, archive, member)
            found = Source(label, place, opener, True, partial(find_in, inner.parent))
            by_name[str(inner).lower()] = found
            members += _unpacked(found, stack, depth + 1)
    return members


def _open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> IO[bytes]:
    try:
        return archive.open(member)
    except RuntimeError:
        raise DataError(
            "it needs a password, or is packed in a way that is not supported; unpack it first"
        ) from None
