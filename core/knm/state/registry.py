"""The parts of which there are several kinds, and the registries that find them by name."""

from abc import ABC
from collections.abc import Iterator
from importlib import import_module
from typing import Any, ClassVar, Generic, TypeVar

Part = TypeVar("Part")


class Registry(Generic[Part]):
    """Classes by name, in order. One given as "module:Class" is imported on first use."""

    def __init__(self, entries: dict[str, str]) -> None:
        self.entries: dict[str, str | type[Part]] = dict(entries)

    def __getitem__(self, name: str) -> type[Part]:
        entry = self.entries[name]
        if not isinstance(entry, str):
            return entry
        module, _, attribute = entry.partition(":")
        found: type[Part] = getattr(import_module(module), attribute)
        self.entries[name] = found
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)


class Component(ABC):
    """A dataclass that is stored with its `name` and `version`, and restored through `registry`."""

    __slots__ = ()
    registry: ClassVar[Registry[Any]]
    name: ClassVar[str]
    version: ClassVar[int] = 1
