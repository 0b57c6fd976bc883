"""What a stream keeps as a part of a solar plant."""

from dataclasses import dataclass, field

from knm.ingest.readings import Readings
from knm.quality.stale import Freeze
from knm.solar.inverter import Inverter
from knm.solar.observation import Sensor
from knm.solar.profile import Diary


@dataclass(slots=True)
class Member:
    readings: Readings = field(default_factory=Readings)
    sensor: Sensor | None = None  # if it measures irradiance
    inverter: Inverter | None = None
    first_row: int | None = None  # where it began, or was told to learn again
    first_ns: int = 0
    width: int = 0  # of the inlet's variables, those that it has taken in
    silent_at_row: int = 0  # only a row from here on ends a silence
    counts: dict[str, int] = field(default_factory=dict)  # as of the last judged reading

    def accept(self) -> None:
        if self.sensor:
            self.sensor.freeze = Freeze()
        if self.inverter:
            self.inverter.accept()

    def overdue_at(self, last_ns: int, limit_ns: int) -> int:
        owner = self.inverter or self.sensor
        return (owner.diary if owner else Diary()).overdue_at(last_ns, limit_ns)
