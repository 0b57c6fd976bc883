"""A library monitor's state in one file: NumPy's `.npz`, with the rest of the tree as JSON."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from knm.arrays import Tree
from knm.errors import DataError

_ARRAY = "\0array"  # no name in a tree begins with this character


def write_tree(path: Path, tree: Tree) -> None:
    """Replaces `path` in one step, so that a failure leaves an earlier file whole."""
    arrays: list[Any] = []

    def stand_in(array: Any) -> Tree:
        arrays.append(array)
        return {_ARRAY: len(arrays) - 1}

    text = np.frombuffer(json.dumps(tree, default=stand_in).encode(), np.uint8)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            np.savez(file, *arrays, tree=text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


def read_tree(path: Path) -> Tree:
    try:
        with zipfile.ZipFile(path) as archive:
            # Compression is refused unread: a small file could unpack to any size.
            if any(each.compress_type != zipfile.ZIP_STORED for each in archive.infolist()):
                raise ValueError
        with np.load(path, allow_pickle=False) as arrays:
            tree: Tree = json.loads(
                arrays["tree"].tobytes(),
                object_hook=lambda node: arrays[f"arr_{node[_ARRAY]}"] if _ARRAY in node else node,
            )
    except OSError as error:
        raise DataError(f"cannot read {path}: {error.strerror}") from None
    except (zipfile.BadZipFile, ValueError, KeyError, EOFError, MemoryError, RecursionError):
        raise DataError(f"{path} is not a saved monitor, or is damaged") from None
    return tree
