"""Simulated solar plants: sun, clouds, tilted arrays, heat and clipping. And how to feed one."""

from dataclasses import dataclass, field

import numpy as np
from scipy.signal import lfilter

from knm.config.policy import Policy
from knm.events import Alarm, Contribution, Scores, Status
from knm.messages import Block, Command, EndOfRun
from knm.pipeline.plant import PlantMonitor

MIDNIGHT = 1_704_067_200  # 1 January 2024
HOUR, DAY = 3600, 86_400


@dataclass
class Series:
    times: np.ndarray  # seconds
    columns: dict[str, np.ndarray]
    context: bool = False

    def keep(self, chosen):
        self.times = self.times[chosen]
        self.columns = {name: values[chosen] for name, values in self.columns.items()}


@dataclass
class Plant:
    """Times are given as (day, hour) of the local solar day."""

    start: float
    streams: dict[str, Series] = field(default_factory=dict)

    def at(self, day, hour=0.0):
        return self.start + day * DAY + hour * HOUR

    def during(self, name, begin, end=(10_000, 0)):
        times = self.streams[name].times
        return (times >= self.at(*begin)) & (times < self.at(*end))

    def scale(self, name, factor, *span):
        """Change an inverter's output, on both its sides."""
        for values in list(self.streams[name].columns.values())[:2]:
            values[self.during(name, *span)] *= factor

    def cap(self, level, *span):
        """Limit every inverter's output."""
        for name in self.inverters:
            power, capped = (
                next(iter(self.streams[name].columns.values())),
                self.during(name, *span),
            )
            power[capped] = power[capped].clip(max=level)

    def freeze(self, name, *span):
        chosen = self.during(name, *span)
        for values in self.streams[name].columns.values():
            values[chosen] = values[chosen][0]

    def drop(self, name, *span):
        self.streams[name].keep(~self.during(name, *span))

    @property
    def inverters(self):
        return [name for name, series in self.streams.items() if not series.context]

    def blocks(self, span_s=1800, random=None):
        """Merged by time, so that no row is `span_s` ahead of one to come; cut by `random`."""
        pieces = []
        for name, series in self.streams.items():
            times_ns = np.rint(series.times * 1e3).astype(np.int64) * 1_000_000
            values = np.column_stack(list(series.columns.values()))
            due = _due(series.times)
            start = 0
            while start < len(due):
                stop = max(int(due.searchsorted(due[start] + span_s)), start + 1)
                stop = stop if random is None else random.randint(start + 1, stop)
                block = Block(
                    plant="plant",
                    stream=name,
                    names=tuple(series.columns),
                    times_ns=times_ns[start:stop],
                    values=values[start:stop],
                    context=series.context,
                )
                tie = 0 if random is None else random.random()
                last_tie = pieces[-1][1] if start and pieces[-1][0] == due[start] else 0
                pieces.append((due[start], max(tie, last_tie), len(pieces), block))
                start = stop
        return [piece[-1] for piece in sorted(pieces)]


def _due(times):
    """When each row is sent: in order, whatever its date."""
    padded = np.pad(times, 1, mode="edge")
    steady = np.median([padded[:-2], times, padded[2:]], axis=0)
    return np.maximum.accumulate(steady)


def simulate(
    seed=0,
    *,
    days=6,
    inverters=3,
    period_s=900,
    weather=True,
    weather_period_s=None,
    names=("AC_POWER", "DC_POWER"),
    weather_names=("IRRADIATION", "MODULE_TEMPERATURE"),
    sizes=(100.0,),
    azimuths=(0,),
    irradiance_unit=1000.0,
    tilt=25,
    sensor_tilt=25,
    latitude=35,
    first_day=110,
    utc_offset_h=0,
    overbuilt=1.0,
    clearness=None,
    ground_cover=(0,),
    jitter_s=0.0,
    standby=0.0,
    more=False,
):
    """`overbuilt` above 1 makes the inverters clip. `clearness` fixes each day's, from 0 to 1.

    `ground_cover` is a row's width over the distance to the next, which then shades it.
    """
    random = np.random.default_rng(seed)
    step_s = min(period_s, 300)
    seconds = np.arange(0, days * DAY, step_s)
    day = seconds // DAY
    east, north, up = _sun(seconds, latitude, first_day)
    clear = random.beta(1.0, 0.6, days) if clearness is None else np.resize(clearness, days)
    cloud_field = _wander(random, len(seconds), 1200 / step_s)
    air = 18 + random.normal(0, 4, days)[day] + 8 * up

    def light(azimuth, tilt, cover=0):
        # Each array sees the clouds a little differently.
        clouds = cloud_field + 0.2 * _wander(random, len(seconds), 300 / step_s)
        open_sky = 1 / (1 + np.exp(-4 * (clouds + 6 * (clear[day] - 0.5))))
        high = np.maximum(up, 0)
        beam = open_sky * 1.2 * 0.72 ** (np.maximum(up, 0.02) ** -0.68) * (up > 0)
        diffuse = high * (0.1 + (1 - open_sky) * (0.05 + 0.4 * clear[day]))
        azimuth, tilt = np.radians(azimuth), np.radians(tilt)
        facing = up * np.cos(tilt) - np.sin(tilt) * (
            east * np.sin(azimuth) + north * np.cos(azimuth) * np.sign(latitude)
        )
        if cover:  # a shaded cell holds back the others of its string, so it costs three times over
            beam *= np.clip(1 - 3 * (1 - high / np.maximum(cover * facing, 1e-9)), 0, 1)
        return beam * np.maximum(facing, 0) + diffuse * (1 + np.cos(tilt)) / 2

    def logged(columns, period_s, context=False):
        size = period_s // step_s
        means = {name: values.reshape(-1, size).mean(axis=1) for name, values in columns.items()}
        times = plant.start + seconds[::size] + random.uniform(0, jitter_s, len(seconds) // size)
        return Series(times, means, context)

    plant = Plant(MIDNIGHT + first_day * DAY - utc_offset_h * HOUR)
    if weather:
        sensed = light(0, sensor_tilt)
        sensed *= 1 + 0.015 * random.normal(size=days)[day] + 0.01 * random.normal(size=len(day))
        columns = dict(
            zip(weather_names, (sensed * irradiance_unit, air + 28 * sensed), strict=False)
        )
        plant.streams["weather"] = logged(columns, weather_period_s or period_s, context=True)
    grid = 232 + 3 * _wander(random, len(seconds), 4 * HOUR / step_s)
    for index in range(inverters):
        size, cover = sizes[index % len(sizes)], ground_cover[index % len(ground_cover)]
        sun = light(azimuths[index % len(azimuths)], tilt, cover)
        dc = overbuilt * sun * (1 - 0.0037 * (air + 30 * sun - 25)) * random.uniform(0.93, 1)
        dc *= 1 + 0.005 * random.normal(size=days)[day] + 0.01 * random.normal(size=len(day))
        dc = np.minimum(dc, 1.0) * (dc > 0.006)
        ac = np.maximum(0.98 * dc - 0.004, 0) + standby * random.normal(size=len(dc)) * (dc == 0)
        columns = dict(zip(names, (ac * size, dc * size), strict=False))
        if more:
            columns["grid_voltage"] = grid + 2 * ac + random.normal(0, 0.5, len(ac))
            columns["heatsink_temp"] = air + 25 * ac + random.normal(0, 1, len(ac))
            columns["meter"] = 5000 + np.cumsum(np.maximum(ac, 0)) * size * step_s / HOUR
        plant.streams[f"inv{index + 1}"] = logged(columns, period_s)
    return plant


def with_dc_side(plant, strings=2):
    """Voltage that follows the heat, and a current for each string."""
    random, warmth = (
        np.random.default_rng(0),
        plant.streams["weather"].columns["MODULE_TEMPERATURE"],
    )
    for name in plant.inverters:
        columns = plant.streams[name].columns
        power = columns["power_kw"]
        volts = 600 * (1 - 0.003 * (warmth - 25) + 0.02 * np.log(power / 100 + 0.01))
        columns["U_DC"] = volts + random.normal(0, 1, len(power))
        for string in range(strings):
            share = (1 + 0.005 * random.normal(size=len(power))) / strings
            columns[f"I_DC{string + 1}" if strings > 1 else "I_DC"] = 1000 * power * share / volts
    return plant


def _sun(seconds, latitude, first_day):
    declination = np.radians(-23.44) * np.cos(2 * np.pi * (first_day + seconds / DAY + 10) / 365)
    angle, latitude = 2 * np.pi * (seconds / DAY - 0.5), np.radians(latitude)
    meridian = np.cos(declination) * np.cos(angle)
    return (
        -np.cos(declination) * np.sin(angle),
        np.sin(declination) * np.cos(latitude) - meridian * np.sin(latitude),
        np.sin(declination) * np.sin(latitude) + meridian * np.cos(latitude),
    )


def _wander(random, count, memory):
    keep = np.exp(-1 / memory)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count))


def policy(**settings):
    return Policy.of("pv-scada", **{"baseline": "3d"} | settings)


def run(plant, monitor=None, **settings):
    """The events of a `Plant`, or of a list of messages."""
    monitor = monitor or PlantMonitor("plant", "live", policy(**settings))
    messages = plant.blocks() if isinstance(plant, Plant) else plant
    ending = EndOfRun(plant="plant", run="live")
    return [event for message in (*messages, ending) for event in monitor.handle(message)]


def with_command(plant, when, action, stream=None, **fields):
    blocks = plant.blocks()
    index = next(i for i, each in enumerate(blocks) if each.times_ns[0] >= plant.at(*when) * 1e9)
    command = Command(id="1", action=action, plant="plant", stream=stream, **fields)
    return [*blocks[:index], command, *blocks[index:]]


def alarms(events, state="raised", stream=None):
    chosen = [each for each in events if isinstance(each, Alarm) and state in (None, each.state)]
    return [each for each in chosen if stream in (None, each.stream)]


def statuses(events, stream, reason=None):
    chosen = [each for each in events if isinstance(each, Status) and each.stream == stream]
    return [each for each in chosen if reason in (None, each.reason)]


def contribution(events, alarm):
    following = events[events.index(alarm) + 1]
    assert isinstance(following, Contribution) and following.id == alarm.id
    return following.variables


def by_stream(events):
    """As `--json --scores` prints them."""
    streams = {}
    for event in events:
        lines = event.to_dicts() if isinstance(event, Scores) else [event.to_dict()]
        streams.setdefault(event.stream, []).extend(lines)
    return streams
