"""A `[[feed]]` table of the settings file."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from knm.config.bounds import MAX_VARIABLES
from knm.config.section import Section
from knm_agents.feeds.labels import PLACEHOLDER, LabelPattern


class FeedSettings(Section):
    """How one topic's records become a plant's rows. `docs/feeds.md` describes each field."""

    topic: str = Field(pattern=r"^[A-Za-z0-9._-]+$", max_length=249)
    format: Literal["json", "telegraf-json", "influx", "avro"]
    plant: str
    stream: str
    where: dict[str, str] = Field(default_factory=dict)
    extract: dict[str, str] = Field(default_factory=dict)
    variables: dict[str, str] | None = Field(None, min_length=1, max_length=MAX_VARIABLES)
    variable_name: str = "{_field}"
    time: str | None = None
    time_unit: Literal["s", "ms", "us", "ns", "ticks", "filetime"] | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    context: bool = False
    partial: bool | None = None
    scale_factors: bool = True
    keyed: bool = False
    start: Literal["earliest", "latest"] = "earliest"

    @field_validator("plant", "stream", "variable_name")
    @classmethod
    def _check_template(cls, template: str) -> str:
        if not template or re.search("[{}]", PLACEHOLDER.sub("", template)):
            raise ValueError('give a name, or a template such as "{site}" or "inverter-{id}"')
        return template

    @field_validator("extract")
    @classmethod
    def _check_patterns(cls, patterns: dict[str, str]) -> dict[str, str]:
        for pattern in patterns.values():
            LabelPattern(pattern)
        return patterns

    @field_validator("variables", mode="before")
    @classmethod
    def _list_as_table(cls, given: object) -> object:
        if isinstance(given, list) and all(isinstance(name, str) for name in given):
            return {name: name for name in given}
        if given is not None and not isinstance(given, dict):
            raise ValueError('give a list of fields, or a table such as { power = "ac.p" }')
        return given

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("give a zone's name, such as Europe/Rome") from None
        return name

    @field_validator("time_format")
    @classmethod
    def _check_time_format(cls, pattern: str | None) -> str | None:
        if pattern is not None:
            example = datetime(2021, 3, 4, 17, 6, tzinfo=UTC)
            with suppress(ValueError, re.error):
                if datetime.strptime(example.strftime(pattern), pattern).date() == example.date():
                    return pattern
            raise ValueError('give a strptime pattern with a whole date, such as "%d/%m/%Y %H:%M"')
        return pattern

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        if self.time is not None and not self.has_plain_rows:
            raise ValueError(f"time is only for json and avro: {self.format} has its own")
        return self

    @property
    def has_plain_rows(self) -> bool:
        """Whether labels, time and values are all fields alike."""
        return self.format in ("json", "avro")

    @property
    def label_names(self) -> set[str]:
        """The tags and fields that choose or name rows. They are never variables."""
        templates = f"{self.plant} {self.stream} {self.variable_name}"
        return {*PLACEHOLDER.findall(templates), *self.where, *self.extract}

    @property
    def may_be_partial(self) -> bool:
        """Telegraf may send a row as several metrics, and a long table always does."""
        usually = not self.has_plain_rows or self.variable_name != "{_field}"
        return usually if self.partial is None else self.partial
