"""The `[archive]` and `[report]` tables of the settings file."""

import os
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, Field

from knm.config.section import Section
from knm.zones import zone_named


class ArchiveSettings(Section):
    url: str | None = Field(default=None, repr=False)  # or the path of a SQLite file


def default_path(prefix: str) -> Path:
    """Where the archive of the topics with this prefix is kept if no setting says."""
    state = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")
    return Path(state, "knm", f"archive-{prefix}.db")


def _known_zone(name: str) -> str:
    zone_named(name)
    return name


class PlantTerms(Section):
    """What the data does not say about a plant."""

    price: float | None = Field(default=None, ge=0)  # of a kWh
    currency: str = Field(default="", max_length=10)
    timezone: Annotated[str, AfterValidator(_known_zone)] | None = None
    # The DC rating in kWp, by a stream's name or a shell-style pattern.
    ratings: dict[str, Annotated[float, Field(gt=0)]] = Field(default_factory=dict)

    def rating_kw(self, stream: str) -> float | None:
        """By the stream's own name, or else by the last pattern that matches."""
        matches = [kw for pattern, kw in self.ratings.items() if fnmatchcase(stream, pattern)]
        return self.ratings.get(stream, matches[-1] if matches else None)


class ReportSettings(PlantTerms):
    """The terms of every plant, and under `plant` those in which one differs."""

    plant: dict[str, PlantTerms] = Field(default_factory=dict)

    def for_plant(self, name: str, flags: PlantTerms | None = None) -> PlantTerms:
        values = self.model_dump(exclude={"plant"})
        for layer in filter(None, (self.plant.get(name), flags)):
            given = layer.model_dump(exclude_unset=True)
            values |= given | {"ratings": values["ratings"] | layer.ratings}
        return PlantTerms(**values)
