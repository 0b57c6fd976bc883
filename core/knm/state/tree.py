"""Dataclasses to trees of plain values and back.

A dataclass's fields are its stored format. Fields with `init=False` are derived and not stored.
A field that is added later needs a default; renaming or removing one needs a migration.
Compiled loops check no bounds, so a class with arrays has a `check` method, which loading calls.
"""

import functools
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from knm.arrays import Flags, Floats, Ints, Singles, Tree
from knm.errors import DataError
from knm.state.registry import Component

Stored = TypeVar("Stored")
_PLAIN = frozenset({NoneType, bool, int, float, str})
_DTYPES: dict[Any, type] = {
    Floats: np.float64,
    Singles: np.float32,
    Ints: np.int64,
    Flags: np.bool_,
}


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
    tree = {name: to_tree(getattr(state, name)) for name in _loaders(kind)}
    return {"type": state.name, "version": state.version, **tree} if _is_typed(kind) else tree


def from_tree(kind: type[Stored], tree: Tree) -> Stored:
    """Raises `DataError` for an unknown component, and for an array of the wrong type or shape."""
    found = cast(type, kind)
    if _is_typed(found):
        tree = dict(tree)
        found = _component(cast(type[Component], kind), tree.pop("type"), tree.pop("version"))
    loaders = _loaders(found)
    state = found(**{name: loaders[name](value) for name, value in tree.items()})
    if check := getattr(state, "check", None):
        check()
    return cast(Stored, state)


def require(holds: object, what: str) -> None:
    """For `check` methods."""
    if not holds:
        raise DataError(f"the stored {what} does not fit the rest")


def require_shapes(state: object, /, **shapes: tuple[int, ...]) -> None:
    """For `check` methods: each keyword names an array of `state`."""
    for name, shape in shapes.items():
        if (found := getattr(state, name).shape) != shape:
            raise DataError(f"the stored array {name} has the shape {found}, and needs {shape}")


def require_indexes(indexes: Ints | list[int], count: int, what: str) -> None:
    """For `check` methods: a list of positions among `count` things."""
    array = np.asarray(indexes)
    require(array.ndim == 1 and ((array >= 0) & (array < count)).all(), what)


@functools.cache
def _is_typed(kind: type) -> bool:
    return issubclass(kind, Component)


def _component(family: type[Component], name: str, version: int) -> type:
    if name not in family.registry or family.registry[name].version != version:
        raise DataError(f"this release does not know version {version} of the part {name!r}")
    return family.registry[name]


@functools.cache
def _loaders(kind: type) -> dict[str, Callable[[Any], Any]]:
    hints = get_type_hints(kind)
    return {field.name: _loader(hints[field.name]) for field in fields(kind) if field.init}


def _loader(hint: Any) -> Callable[[Any], Any]:
    origin, arguments = get_origin(hint), get_args(hint)
    if isinstance(hint, type) and (is_dataclass(hint) or _is_typed(hint)):
        return functools.partial(from_tree, hint)
    if hint in _DTYPES:
        return functools.partial(_array, _DTYPES[hint])
    if origin in (Union, UnionType):
        (present,) = (_loader(each) for each in arguments if each is not NoneType)
        return lambda value: None if value is None else present(value)
    if origin in (list, tuple):
        item = _loader(arguments[0])
        return lambda values: origin(map(item, values))
    if origin is dict:
        item = _loader(arguments[1])
        return lambda values: {key: item(value) for key, value in values.items()}
    return to_tree


def _array(dtype: type, value: Any) -> Any:
    require(isinstance(value, np.ndarray) and value.dtype == dtype, "type of an array")
    return value.copy()  # a decoded array may be read-only
