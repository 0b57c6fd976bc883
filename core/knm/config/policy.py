"""Which settings apply to which stream: layers by name pattern, of which the last wins."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase
from importlib.resources import files
from typing import Any

from knm.arrays import Tree
from knm.config.section import validated
from knm.config.settings import Settings
from knm.errors import SettingsError


@dataclass(frozen=True)
class Layer:
    """Settings for the streams whose plant and name match two shell-style patterns."""

    values: dict[str, Any]
    plant: str = "*"
    stream: str = "*"


class Policy:
    """An ordered list of layers. Every layer is checked when the policy is made."""

    def __init__(self, layers: Iterable[Layer] = ()) -> None:
        self.layers = tuple(layer for layer in layers if layer.values)
        self._settings: dict[tuple[int, ...], Settings] = {}
        general = {i for i, each in enumerate(self.layers) if each.plant == each.stream == "*"}
        for index in range(len(self.layers)):
            self._merged(tuple(sorted(general | {index})))

    @classmethod
    def of(cls, preset: str | None = None, **values: Any) -> "Policy":
        """A preset, if any, and settings for all streams on top of it."""
        return cls([*(preset_layers(preset) if preset else ()), Layer(values)])

    def then(self, later: "Policy") -> "Policy":
        return Policy(self.layers + later.layers)

    def for_stream(self, plant: str, stream: str) -> Settings:
        matching = tuple(
            index
            for index, layer in enumerate(self.layers)
            if fnmatchcase(plant, layer.plant) and fnmatchcase(stream, layer.stream)
        )
        return self._merged(matching)

    def _merged(self, indices: tuple[int, ...]) -> Settings:
        if indices not in self._settings:
            values: dict[str, Any] = {}
            for index in indices:
                values = _overlay(values, self.layers[index].values)
            self._settings[indices] = validated(Settings, values)
        return self._settings[indices]

    def to_tree(self) -> Tree:
        return {"layers": [asdict(layer) for layer in self.layers]}

    @classmethod
    def from_tree(cls, tree: Tree) -> "Policy":
        try:
            return cls(Layer(**layer) for layer in tree["layers"])
        except (KeyError, TypeError, AttributeError):
            raise SettingsError("these are not settings layers") from None


def _overlay(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(below)
    for key, value in above.items():
        both_tables = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _overlay(merged[key], value) if both_tables else value
    return merged


def document_layers(document: Mapping[str, Any]) -> list[Layer]:
    """The layers of a parsed settings file: its `[detector]`, then each `[[override]]`."""
    defaults, overrides = document.get("detector", {}), document.get("override", [])
    if not isinstance(defaults, dict):
        raise SettingsError("detector must be a table: write [detector]")
    if not isinstance(overrides, list) or not all(isinstance(each, dict) for each in overrides):
        raise SettingsError("override must be a list of tables: write [[override]]")
    layers = [Layer(defaults)]
    for override in overrides:
        values = dict(override)
        plant, stream = str(values.pop("plant", "*")), str(values.pop("stream", "*"))
        layers.append(Layer(values, plant, stream))
    return layers


def preset_layers(name: str) -> list[Layer]:
    presets = {
        entry.name.removesuffix(".toml"): entry
        for entry in files("knm.config").joinpath("presets").iterdir()
    }
    if name not in presets:
        raise SettingsError(f"no preset is named {name!r}: choose {' or '.join(sorted(presets))}")
    return document_layers(tomllib.loads(presets[name].read_text(encoding="utf-8")))
