"""A `Tree` as Avro's `knm.Tree`: typed nodes, depth first. Values come back bit for bit."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from knm.arrays import Tree
from knm.errors import DataError
from knm_schemas.binary import Cursor, pack_double, pack_flag, pack_items, pack_long, pack_text

MAX_DEPTH = 32
_MAX_DIMENSIONS = 8

_NONE, _FLAG, _LONG, _DOUBLE, _TEXT, _ARRAY, _SEQUENCE, _MAPPING = range(8)
_TAGS = [pack_long(branch) for branch in range(8)]
_DTYPES: list[np.dtype[Any]] = [np.dtype(code) for code in ("<f8", "<f4", "<i8", "?")]
_DTYPE_TAGS = {dtype: pack_long(index) for index, dtype in enumerate(_DTYPES)}

_pack_key = lru_cache(maxsize=4096)(pack_text)


def pack_array(array: NDArray[Any]) -> bytes:
    if array.dtype not in _DTYPE_TAGS or array.ndim > _MAX_DIMENSIONS:
        raise DataError(f"a {array.ndim}-dimensional array of {array.dtype} cannot be stored")
    return _array_header(array.dtype, array.shape) + array.tobytes()


@lru_cache(maxsize=1024)
def _array_header(dtype: np.dtype[Any], shape: tuple[int, ...]) -> bytes:
    lengths = pack_items([pack_long(length) for length in shape])
    return _DTYPE_TAGS[dtype] + lengths + pack_long(math.prod(shape) * dtype.itemsize)


def read_array(cursor: Cursor) -> NDArray[Any]:
    """A writable copy, since a detector goes on working in its restored arrays."""
    dtype = _DTYPES[cursor.choice(len(_DTYPES), "array type")]
    shape = [cursor.long() for _ in cursor.items(_MAX_DIMENSIONS, "dimensions")]
    flat = cursor.numbers(dtype, "an array's values")
    try:
        if min(shape, default=0) >= 0:
            return flat.reshape(shape).copy()
    except ValueError:
        pass
    raise DataError(f"an array of shape {tuple(shape)} cannot hold {flat.size:,} values")


def pack_tree(tree: Tree) -> bytes:
    nodes: list[bytes] = []
    _add(nodes, "", tree, 0)
    return pack_items(nodes)


def _add(nodes: list[bytes], name: str, value: object, depth: int) -> None:
    if not isinstance(name, str):
        raise DataError(f"the key {name!r} cannot be stored: keys must be text")
    key = _pack_key(name)
    if isinstance(value, float):
        nodes.append(key + _TAGS[_DOUBLE] + pack_double(value))
    elif isinstance(value, bool):
        nodes.append(key + _TAGS[_FLAG] + pack_flag(value))
    elif isinstance(value, int):
        nodes.append(key + _TAGS[_LONG] + pack_long(value))
    elif isinstance(value, str):
        nodes.append(key + _TAGS[_TEXT] + pack_text(value))
    elif value is None:
        nodes.append(key + _TAGS[_NONE])
    elif isinstance(value, np.ndarray):
        nodes.append(key + _TAGS[_ARRAY] + pack_array(value))
    elif depth >= MAX_DEPTH:
        raise DataError(f"values are nested more than {MAX_DEPTH} deep")
    elif isinstance(value, dict):
        nodes.append(key + _TAGS[_MAPPING] + pack_long(len(value)))
        for child_name, child in value.items():
            _add(nodes, child_name, child, depth + 1)
    elif isinstance(value, list | tuple):
        nodes.append(key + _TAGS[_SEQUENCE] + pack_long(len(value)))
        for child in value:
            _add(nodes, "", child, depth + 1)
    elif isinstance(value, np.bool_ | np.integer | np.float32):
        _add(nodes, name, value.item(), depth)
    else:
        raise DataError(f"{name!r} is a {type(value).__name__}, which cannot be stored")


def read_tree(cursor: Cursor) -> Tree:
    roots: list[Any] = []
    parent: Any = roots
    missing = 1  # children that `parent` still lacks
    above: list[tuple[Any, int]] = []
    for _ in cursor.items(len(cursor.data), "nodes"):
        if not missing:
            raise DataError("a tree has more nodes than its lengths allow")
        key = cursor.text()
        value, children = _read_value(cursor)
        if isinstance(parent, dict):
            parent[key] = value
        else:
            parent.append(value)
        missing -= 1
        if children:
            if len(above) >= MAX_DEPTH:
                raise DataError(f"values are nested more than {MAX_DEPTH} deep")
            above.append((parent, missing))
            parent, missing = value, children
        while not missing and above:
            parent, missing = above.pop()
    if missing or not isinstance(roots[0], dict):
        raise DataError("a tree lacks some of its nodes, or its root is not a mapping")
    return roots[0]


def _read_value(cursor: Cursor) -> tuple[object, int]:
    """A node's value, and how many children follow it."""
    branch = cursor.choice(len(_TAGS), "kind of value")
    if branch == _DOUBLE:
        return cursor.double(), 0
    if branch == _LONG:
        return cursor.long(), 0
    if branch == _ARRAY:
        return read_array(cursor), 0
    if branch == _TEXT:
        return cursor.text(), 0
    if branch == _FLAG:
        return cursor.flag(), 0
    if branch == _NONE:
        return None, 0
    children = cursor.long()
    if children < 0:
        raise DataError("a tree holds a negative length")
    return ({} if branch == _MAPPING else []), children
