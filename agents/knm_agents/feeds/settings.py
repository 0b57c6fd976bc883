"""A `[[feed]]` table of the settings file."""

import re
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from knm.bounds import MAX_VARIABLES
from knm.settings import Section

PLACEHOLDER = re.compile(r"\{([^{}]+)\}")


class FeedSettings(Section):
    """How one topic's records become a plant's rows. `docs/feeds.md` describes each field."""

    topic: str = Field(pattern=r"^[A-Za-z0-9._-]+$", max_length=249)
    format: Literal["json", "telegraf-json", "influx"]
    plant: str
    stream: str
    where: dict[str, str] = {}
    variables: dict[str, str] | None = Field(None, min_length=1, max_length=MAX_VARIABLES)
    variable_name: str = "{_field}"
    time: str | None = None
    time_unit: Literal["s", "ms", "us", "ns"] | None = None
    timezone: str = "UTC"
    context: bool = False
    partial: bool | None = None
    start: Literal["earliest", "latest"] = "earliest"

    @field_validator("plant", "stream", "variable_name")
    @classmethod
    def _check_template(cls, template: str) -> str:
        if not template or re.search("[{}]", PLACEHOLDER.sub("", template)):
            raise ValueError('give a name, or a template such as "{site}" or "inverter-{id}"')
        return template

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

    @model_validator(mode="after")
    def _check_time(self) -> Self:
        if self.time is not None and self.format != "json":
            raise ValueError(f"time is only for the json format: {self.format} has its own")
        return self

    @property
    def may_be_partial(self) -> bool:
        """Telegraf may send a row as several metrics, and a long table always does."""
        usually = self.format != "json" or self.variable_name != "{_field}"
        return usually if self.partial is None else self.partial
