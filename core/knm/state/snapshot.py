"""Stored state: dataclasses to trees of plain values and back.

A dataclass's fields are its stored format. Fields with `init=False` are derived and not stored.
A field that is added later needs a default; renaming or removing one needs a new format version.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from knm.arrays import Floats, Tree

FORMAT_VERSION = 1

Stored = TypeVar("Stored")
_PLAIN = frozenset({NoneType, bool, int, float, str})


@dataclass(slots=True)
class StreamSnapshot:
    """All that a stream needs to go on as if it had never stopped."""

    sigma_opt: float | None
    mu: float | None
    sigma_hat: float | None
    window: Floats | None  # the scaled frames of the kernel norm's window, oldest first
    tree: Tree


def to_tree(state: Any) -> Any:
    """A copy of `state` that shares nothing with it."""
    kind: type = type(state)
    if kind in _PLAIN:
        return state
    if isinstance(state, np.ndarray):
        return state.copy()
    if isinstance(state, np.generic):
        return state.item()
    if isinstance(state, list | tuple):
        return [to_tree(item) for item in state]
    if isinstance(state, dict):
        return {key: to_tree(value) for key, value in state.items()}
    return {name: to_tree(getattr(state, name)) for name in _loaders(kind)}


def from_tree(kind: type[Stored], tree: Tree) -> Stored:
    loaders = _loaders(cast(type, kind))
    return kind(**{name: loaders[name](value) for name, value in tree.items()})


@functools.cache
def _loaders(kind: type) -> dict[str, Callable[[Any], Any]]:
    hints = get_type_hints(kind)
    return {field.name: _loader(hints[field.name]) for field in fields(kind) if field.init}


def _loader(hint: Any) -> Callable[[Any], Any]:
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, type) and is_dataclass(hint):
        return functools.partial(from_tree, hint)
    if origin in (Union, UnionType):
        (present,) = (_loader(each) for each in arguments if each is not NoneType)
        return lambda value: None if value is None else present(value)
    if origin in (list, tuple):
        item = _loader(arguments[0])
        return lambda values: origin(map(item, values))
    if origin is dict:
        item = _loader(arguments[1])
        return lambda values: {key: item(value) for key, value in values.items()}
    return to_tree  # a copy, since decoded arrays may be read-only
