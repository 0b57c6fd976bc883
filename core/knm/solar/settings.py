"""The `[detector.solar]` table."""

from typing import Any

from knm.section import Seconds, Section


class SolarSettings(Section):
    lateness: Seconds = 1800.0

    def shaping_the_model(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude={"lateness"})
