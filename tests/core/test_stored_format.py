"""What is stored, and what is refused when it is read back."""

import ast
import copy
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import get_args, get_type_hints

import numpy as np
import pytest

from core.streams import NAMES, Stream, noise
from knm.api.healthy import learn_baselines
from knm.config.policy import Policy
from knm.config.settings import Settings
from knm.errors import DataError
from knm.ingest.watermark import Watermark
from knm.messages import Block
from knm.methods.base import model_settings
from knm.methods.registry import METHODS
from knm.pipeline.stream import StreamPipeline
from knm.solar.calendar import PlantCalendar
from knm.state import migrations
from knm.state.baseline import Baseline, unpack_baseline
from knm.state.registry import Component
from knm.state.snapshot import FORMAT_VERSION
from knm.state.streams import restore_stream
from knm.state.tree import _DTYPES

LISTING = Path(__file__).with_name(f"stored-paths-v{FORMAT_VERSION}.txt")


def paths(hint, path):
    """Each stored value's path and type. A component is listed once, under its own name."""
    if hint in _DTYPES:
        yield f"{path}: array of {_DTYPES[hint].__name__}"
    elif isinstance(hint, type) and issubclass(hint, Component) and not hasattr(hint, "name"):
        yield f"{path}: component"
        for name in hint.registry:
            yield from paths(hint.registry[name], f"{name}/{hint.registry[name].version}")
    elif is_dataclass(hint):
        hints = get_type_hints(hint)
        for each in fields(hint):
            if each.init:
                yield from paths(hints[each.name], f"{path}.{each.name}")
    elif isinstance(hint, type):
        yield f"{path}: {hint.__name__}"
    else:
        for each in get_args(hint):
            yield from paths(each, path)


def stored_paths():
    roots = {"stream": StreamPipeline, "baseline": Baseline, "watermark": Watermark}
    roots["calendar"] = PlantCalendar
    return sorted({line for name, root in roots.items() for line in paths(root, name)})


def test_the_stored_paths_and_types_are_those_of_this_format():
    """A released format's list never changes: raise `FORMAT_VERSION`, and add a migration.

    For a format that is not yet released: `PYTHONPATH=tests python -m core.test_stored_format`.
    """
    assert stored_paths() == LISTING.read_text().splitlines()


def test_a_migration_imports_no_live_class():
    for file in Path(migrations.__file__).parent.glob("format_*.py"):
        nodes = ast.walk(ast.parse(file.read_text()))
        imported = [
            ast.unparse(each) for each in nodes if isinstance(each, ast.Import | ast.ImportFrom)
        ]
        assert imported and not [
            line for line in imported if "knm" in line and "migrations" not in line
        ]


def test_only_settings_that_differ_from_their_defaults_are_remembered():
    assert model_settings(Settings(kernel="cauchy", window=100, kappa=3)) == {}
    assert model_settings(Settings(kernel="rbf", solar={})) == {"kernel": "rbf", "solar": {}}


def arrays(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if isinstance(value, np.ndarray):
            yield tree, key
        elif isinstance(value, dict | list):
            yield from arrays(value)


DAMAGE = {
    "shorter": lambda array: array[:-1],
    "narrower": lambda array: array[..., :-1],
    "another rank": lambda array: array[None],
    "another type": lambda array: array.astype(np.complex128),
}


@pytest.mark.parametrize("method", list(METHODS))
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_baseline_with_any_array_of_the_wrong_shape_is_refused(method, damage):
    policy, values = Policy.of(method=method, limit="kde"), noise(400)
    values[:, 1] += 3 * values[:, 0]
    block = Block(plant="p", stream="s", names=NAMES, times_ns=np.arange(400), values=values)
    whole = learn_baselines([block], policy)["s"]
    for index in range(len(list(arrays(whole)))):
        baseline = copy.deepcopy(whole)
        parent, key = list(arrays(baseline))[index]
        any_length = key == "baseline_norms" and damage in ("shorter", "narrower")
        if parent[key].size and not any_length:
            parent[key] = DAMAGE[damage](parent[key])
            with pytest.raises(DataError, match="baseline"):
                unpack_baseline(baseline, policy.for_stream("p", "s"))


def test_a_part_or_a_format_from_a_newer_release_is_refused_by_name():
    saved, settings = Stream().send(noise(1100)).plant.snapshot_stream("s"), Settings()
    with pytest.raises(DataError, match=f"format {FORMAT_VERSION + 1}"):
        restore_stream(replace(saved, version=FORMAT_VERSION + 1), settings)
    saved.tree["detector"]["model"]["method"]["version"] = 9
    with pytest.raises(DataError, match="version 9 of the part 'robust'"):
        restore_stream(saved, settings)


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in stored_paths()))
