"""The `[detector.solar]` table."""

from typing import Any

from pydantic import Field

from knm.config.section import Seconds, Section


class SolarSettings(Section):
    """`docs/solar.md` describes each field. Columns that are not named are found by their names."""

    lateness: Seconds = Field(1800.0, le=86_400)
    loss: float = Field(0.1, ge=0.01, le=0.5)
    power: str | None = None
    irradiance: str | None = None
    temperature: str | None = None
    temperature_coefficient: float = Field(-0.004, ge=-0.02, le=0)

    def shaping_the_model(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"lateness", "loss"}, exclude_defaults=True)
