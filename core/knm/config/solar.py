"""The `[detector.solar]` table."""

from typing import Any, Literal

from pydantic import Field

from knm.config.section import Seconds, Section

_Severity = Literal["info", "warning", "critical"]
_SHAPING = {"power", "irradiance", "temperature", "temperature_coefficient"}


class Severities(Section):
    """Of the causes that no visit mends, or none at once."""

    late_start: _Severity = "info"
    snow: _Severity = "info"
    shade: _Severity = "info"
    curtailment: _Severity = "info"
    soiling: _Severity = "warning"


class SolarSettings(Section):
    """`docs/solar.md` describes each field. Columns that are not named are found by their names."""

    lateness: Seconds = Field(1800.0, le=86_400)
    loss: float = Field(0.1, ge=0.01, le=0.5)
    critical_cost: float = Field(0.05, ge=0)
    critical_loss: float = Field(0.3, gt=0, le=1)
    severity: Severities = Severities()
    power: str | None = None
    unit: Literal["W", "kW", "MW", "Wh", "kWh", "MWh"] | None = None
    irradiance: str | None = None
    temperature: str | None = None
    temperature_coefficient: float = Field(-0.004, ge=-0.02, le=0)
    setpoint: str | None = None
    status: str | None = None
    counter: str | None = None

    def shaping_the_model(self) -> dict[str, Any]:
        return self.model_dump(mode="json", include=_SHAPING, exclude_defaults=True)
