"""A simulated plant in the field: string inverters and a weather station, every 15 minutes."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import count

import numpy as np

from knm.arrays import DAY_NS, NS_PER_S, Floats
from knm.config.policy import Layer, Policy
from knm.errors import SettingsError
from knm.messages import Block, PlantMessage
from knm_replay.runs import whole_run

FIELD_FAULTS = ("outage", "string", "soiling", "curtailment")
USUAL_DAYS = 42
USUAL_ONSET_DAY = 16
ROWS_A_DAY = 96
INVERTERS = 8
WEATHER = "weather"

_START_NS = int(datetime(2025, 5, 1, tzinfo=UTC).timestamp()) * NS_PER_S
_START_DAY_OF_YEAR = 121
_LATITUDE, _TILT = np.radians(40.0), np.radians(25.0)
_HOURS = np.arange(ROWS_A_DAY) * 24 / ROWS_A_DAY  # the plant lies on the Greenwich meridian
_ROWS_A_BLOCK = 8
_LATENESS = "4h"  # twice a block, by which one stream runs ahead of the others
_STRINGS = 4
_SOILING_A_DAY, _SOILING_DAYS = 0.007, 22
_CAP = 0.55  # of an inverter's rating
_NAMES = ("ac_power_kw", "dc_current_a", "dc_voltage_v")
_WEATHER_NAMES = ("poa_irradiance", "module_temperature")


class FieldPlant:
    """Each day has its own generator, so a day's rows need no earlier ones."""

    def __init__(
        self, seed: int, faults: Sequence[str] = (), onset_day: int = USUAL_ONSET_DAY
    ) -> None:
        if unknown := [each for each in faults if each not in FIELD_FAULTS]:
            raise SettingsError(
                f"a field plant has no fault {unknown[0]!r}: "
                f"choose {', '.join(FIELD_FAULTS)} or none"
            )
        self.seed, self.faults, self.onset_day = seed, tuple(faults), onset_day
        self.streams = [f"inverter-{number + 1}" for number in range(INVERTERS)]
        self.ratings_kw: Floats = np.random.default_rng(seed).choice([40.0, 50.0, 60.0], INVERTERS)

    def day(self, number: int) -> dict[str, Floats]:
        """Each stream's rows on this day, counted from 0, with the weather first."""
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(number,)))
        light = _irradiance(number, random)
        air = 17 + random.normal(0, 2.5) + 6 * np.sin(2 * np.pi * (_HOURS - 9) / 24)
        module = air + 0.028 * light
        noise = random.normal(1, 0.004, (4, INVERTERS, ROWS_A_DAY))
        volts = 640 * (1 - 0.004 * (module - 25)) * noise[0] * (light > 0)
        amps = self.ratings_kw[:, None] * light / 640 * noise[1]
        self._spoil(number - self.onset_day, volts, amps)
        power = 0.97 * volts * amps / 1000 * noise[2]
        weather = np.column_stack([light * noise[3, 0], module + random.normal(0, 0.3, ROWS_A_DAY)])
        rows = np.stack([power, amps, volts], axis=-1)
        return {WEATHER: weather.round(2)} | dict(zip(self.streams, rows.round(3), strict=True))

    def messages(
        self, *, plant: str, run: str, days: int | None, policy: Policy
    ) -> Iterator[PlantMessage]:
        """One run. It never ends if `days` is None."""
        if policy.for_stream(plant, self.streams[0]).solar is not None:
            policy = policy.then(Policy([Layer({"solar": {"lateness": _LATENESS}})]))

        def blocks() -> Iterator[Block]:
            for number in count() if days is None else range(days):
                rows = self.day(number)
                times_ns = (
                    _START_NS + number * DAY_NS + np.arange(ROWS_A_DAY) * (DAY_NS // ROWS_A_DAY)
                )
                for start in range(0, ROWS_A_DAY, _ROWS_A_BLOCK):
                    for stream, values in rows.items():
                        yield Block(
                            plant=plant,
                            stream=stream,
                            names=_WEATHER_NAMES if stream == WEATHER else _NAMES,
                            times_ns=times_ns[start : start + _ROWS_A_BLOCK],
                            values=values[start : start + _ROWS_A_BLOCK],
                            run=run,
                            replayed=True,
                            sequence=(number * ROWS_A_DAY + start) // _ROWS_A_BLOCK,
                            context=stream == WEATHER,
                        )

        return whole_run(plant, run, policy, blocks())

    def _spoil(self, day: int, volts: Floats, amps: Floats) -> None:
        """Put the faults in. `day` counts from the onset."""
        hours = 24 * day + _HOURS
        if "soiling" in self.faults and 0 <= day < _SOILING_DAYS:  # then it rains
            amps *= 1 - _SOILING_A_DAY * day
        if "string" in self.faults:
            amps[4, hours >= 2 * 24 + 10] *= 1 - 1 / _STRINGS
        if "outage" in self.faults:
            is_down = (hours >= 6 * 24 + 10.5) & (hours < 9 * 24 + 14)
            amps[2, is_down] = 0
            volts[2, is_down] *= 1.2  # open circuit
        if "curtailment" in self.faults and 15 <= day < 20:
            # A capped inverter leaves the maximum power point toward a higher voltage.
            cap_w = _CAP * 1000 * self.ratings_kw[:, None]
            kept = cap_w / np.maximum(volts * amps, cap_w)
            rise = 1 + 0.15 * np.sqrt(1 - kept)
            volts *= rise
            amps *= kept / rise


def _irradiance(day: int, random: np.random.Generator) -> Floats:
    """In W/m² on a plane that faces south: Meinel's clear sky, dimmed by passing clouds."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + _START_DAY_OF_YEAR + day) / 365)
    turn = np.cos(np.radians(15 * (_HOURS - 12)))

    def cosine(latitude: float) -> Floats:
        facing = (
            np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * turn
        )
        return np.asarray(np.maximum(facing, 0))

    height = cosine(_LATITUDE)
    beam = 1353 * 0.7 ** ((1 / np.maximum(height, 0.02)) ** 0.678) * (height > 0)
    cover = random.choice([0.0, 0.35, 0.9], p=[0.55, 0.3, 0.15])
    clouds = np.convolve(random.normal(size=ROWS_A_DAY + 3), np.full(4, 0.5), "valid")
    clearness = np.clip(1 - cover * (0.8 + 0.5 * clouds * (1.2 - cover)), 0.1, 1)
    return np.asarray(beam * (cosine(_LATITUDE - _TILT) + 0.1) * clearness)


def field_fleet(
    plants: int, *, seed: int, faults: Sequence[str], faulty: int, onset_day: int
) -> dict[str, FieldPlant]:
    """Faults are dealt in turn to the first `faulty` plants, until all of both are used."""
    failing = min(faulty, plants) if faults else 0
    turns = range(max(failing, len(faults)) if failing else 0)
    return {
        f"simulated-field-{index + 1:03}": FieldPlant(
            seed + index,
            [faults[turn % len(faults)] for turn in turns[index::failing]]
            if index < failing
            else (),
            onset_day,
        )
        for index in range(plants)
    }
