"""What every table of a settings file has in common."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator, ValidationError

from knm.config.lengths import Budget, Length, parse_duration_s
from knm.errors import SettingsError

LengthSetting = Annotated[Length, PlainValidator(Length.parse), PlainSerializer(str)]
BudgetSetting = Annotated[Budget, PlainValidator(Budget.parse), PlainSerializer(str)]
Seconds = Annotated[float, PlainValidator(parse_duration_s)]


class Section(BaseModel):
    """Base of every table in a settings file: immutable, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)


SectionT = TypeVar("SectionT", bound=Section)


def validated(model: type[SectionT], values: Mapping[str, Any], where: str = "") -> SectionT:
    """Build `model`, or raise a one-line `SettingsError`. It echoes no value: some are secret."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(str(part) for part in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            near = get_close_matches(name, model.model_fields, n=1)
            problem = "no such setting" + (f"; did you mean {near[0]}?" if near else "")
        place = "".join(f"{part}: " for part in (where, name and f"setting {name}") if part)
        raise SettingsError(place + problem) from None
