"""Brings stored trees of any released format up to the present one.

A migration is a pure function from tree to tree. It imports no live class, since those move on.
"""

from knm.arrays import Tree
from knm.errors import DataError
from knm.state.migrations import format_2
from knm.state.snapshot import FORMAT_VERSION

_STEPS = {2: format_2}  # by the format that each one writes


def migrate_stream(tree: Tree, version: int) -> Tree:
    for step in _versions_after(version):
        tree = _STEPS[step].stream(tree)
    return tree


def migrate_tracker(tree: Tree, version: int) -> Tree:
    """The alarm tracker alone, out of a stream's tree whose other parts may be damaged."""
    tracker: Tree = format_2.tracker(tree["reporter"]) if version == 1 else tree["tracker"]
    return tracker


def migrate_baseline(tree: Tree) -> Tree:
    """A baseline carries its own version, since it also travels inside commands."""
    for step in _versions_after(tree.get("version", 1)):
        tree = _STEPS[step].baseline(tree) | {"version": step}
    return tree


def _versions_after(version: int) -> range:
    if not 1 <= version <= FORMAT_VERSION:
        raise DataError(f"it has format {version}, and this knm reads up to {FORMAT_VERSION}")
    return range(version + 1, FORMAT_VERSION + 1)
