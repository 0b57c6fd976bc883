"""The settings file."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from knm.config.policy import Layer, Policy, document_layers, preset_layers
from knm.config.section import SectionT, validated
from knm.errors import SettingsError

_KEYS = (
    "preset",
    "detector",
    "override",
    "kafka",
    "worker",
    "feed",
    "notify",
    "console",
    "archive",
    "report",
)


@dataclass(frozen=True)
class Config:
    """A parsed settings file. Each command validates the tables that it uses."""

    document: dict[str, Any]
    path: Path | None = None

    @classmethod
    def load(cls, path: Path | None) -> "Config":
        if path is None:
            return cls({})
        try:
            document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise SettingsError(f"cannot read the settings file {path}: {error.strerror}") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise SettingsError(f"{path} is not valid TOML: {error}") from None
        for key in document:
            if key not in _KEYS:
                raise SettingsError(
                    f"{path}: unknown key {key!r} at the top level, which takes "
                    f"{', '.join(_KEYS)}; a detector's settings go under [detector]"
                )
        return cls(document, path)

    def policy(self, preset: str | None = None, **flags: Any) -> Policy:
        """The preset, then the file, then the flags that were given."""
        preset = preset or self.document.get("preset")
        layers = preset_layers(str(preset)) if preset else []
        try:
            from_file = Policy([*layers, *document_layers(self.document)])
        except SettingsError as error:
            raise SettingsError(f"{self.path}: {error}") from None
        return Policy([*from_file.layers, Layer(_given(flags))])

    def section(self, name: str, model: type[SectionT], **flags: Any) -> SectionT:
        """The table `[name]`, overridden by the flags that were given."""
        table = self.document.get(name, {})
        if not isinstance(table, dict):
            raise SettingsError(f"{self.path}: {name} must be a table: write [{name}]")
        return validated(model, table | _given(flags), f"{self.path} [{name}]" if table else "")

    def sections(self, name: str, model: type[SectionT]) -> list[SectionT]:
        """Each table of the list `[[name]]`."""
        tables = self.document.get(name, [])
        if not isinstance(tables, list):
            raise SettingsError(f"{self.path}: {name} must be a list of tables: write [[{name}]]")
        return [
            validated(model, table, f"{self.path} [[{name}]] {number}")
            for number, table in enumerate(tables, 1)
        ]


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value is not None}
