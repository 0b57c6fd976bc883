"""An inverter's first days: how far its learning has come, and what it has learned at the end."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from knm.alarms.findings import Notice
from knm.arrays import DAY_NS, NS_PER_S, Floats
from knm.errors import DataError
from knm.features.learning import DEFAULT_BASELINE_FRAMES, PROGRESS_STEPS
from knm.solar.columns import names_total
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.observation import SCORED, ObservationBatch
from knm.solar.relations import LEVEL, PROPORTIONAL, RECENT, VALUES
from knm.solar.scores import PERCENT, ResidualChart
from knm.text import listed

if TYPE_CHECKING:
    from knm.solar.inverter import Inverter

_FEWEST_DAYS, _FEWEST_FRAMES, _FEWEST_READINGS = 3, 8, 20
_SAMPLE_CELLS = 2_000


@dataclass(slots=True)
class LearningPhase:
    first_row: int
    first_ns: int
    readings: int = 0  # in daylight
    days: int = 0  # with output
    steps_told: int = 0
    hindrance: str = ""  # why the last try failed
    unrelated: bool = False  # it has references, and follows none of them
    frames: Floats = field(default_factory=lambda: np.empty((0, 0)))  # the latest residuals

    def add(self, batch: ObservationBatch, believed: Floats) -> None:
        """`believed` is the power, with NaN where a rule has explained it."""
        inverter, width = batch.inverter, len(batch.inverter.names)
        self.readings += int((believed > SCORED * inverter.profile.peak).sum())
        if inverter.profile.sunlike:
            chosen, frames = inverter.frames(batch)
            frames = frames[believed[chosen] > 0, :-2]
            kept = np.concatenate((self.frames.reshape(-1, width), frames))
            self.frames = kept[-max(_SAMPLE_CELLS // width, 64) :]


def follow_learning(inverter: "Inverter", row: int, time_ns: int, note: str) -> list[Notice]:
    """At the end of a day. `note` says why the weather is not used, if it is not."""
    learning, length = inverter.learning, inverter.settings.baseline
    if learning is None:
        return []
    if length is None:
        done = learning.readings / DEFAULT_BASELINE_FRAMES
    elif length.is_duration:
        # It ends with the day that is nearest to its length.
        done = (time_ns - learning.first_ns) / max(length.amount * NS_PER_S - DAY_NS / 2, 1)
    else:
        done = (row - learning.first_row + 1) / length.amount
    if done < 1:
        steps, told = int(done * PROGRESS_STEPS), learning.steps_told
        learning.steps_told = steps
        return [Notice("progress", f"Learning: {steps / PROGRESS_STEPS:.0%} done.")] * (
            steps > told
        )
    try:
        return [Notice("learned", finish_learning(inverter, time_ns) + note)]
    except DataError as error:
        before, learning.hindrance, learning.steps_told = (
            learning.hindrance,
            str(error),
            PROGRESS_STEPS - 1,
        )
        return [Notice("waiting", f"Learning goes on, since {error}.")] * (before != str(error))


def obstacle(inverter: "Inverter", time_ns: int) -> str:
    """What stands in the way of learning, but for the baseline's length."""
    learning, name = inverter.learning, inverter.names[0]
    assert learning
    days = min(_FEWEST_DAYS, round((time_ns - learning.first_ns) / DAY_NS))
    if not inverter.profile.is_known:
        return "it has not yet seen a whole day and night"
    if not inverter.profile.sunlike:
        return f"{name} has shown no output that follows the sun"
    if learning.days < days:
        return f"it has had output on {learning.days} of the {days} days that it needs"
    if learning.readings < _FEWEST_READINGS:
        return f"it has {learning.readings} readings in daylight, and needs {_FEWEST_READINGS}"
    if learning.unrelated:
        return f"{name} follows neither its neighbours nor the weather"
    return ""


def finish_learning(inverter: "Inverter", time_ns: int) -> str:
    """Says what was learned. Raises `DataError` if the days so far do not suffice."""
    if lack := obstacle(inverter, time_ns):
        raise DataError(lack)
    learning, names, relations = inverter.learning, inverter.names, inverter.relations
    assert learning
    left_out = _left_out(inverter)
    columns = [at for at in range(len(names)) if at not in left_out]
    usual, units = np.full(len(names), 100.0), [PERCENT] * len(names)
    if relations:
        usual[1:] = np.where(relations.state[PROPORTIONAL] > 0, 100.0, relations.state[LEVEL])
        units[1:] = [PERCENT * bool(each) for each in relations.state[PROPORTIONAL]]
        relations.state[RECENT] = 0.0  # those misses were of fits to fewer days
    # A baseline of one day has no residuals from a day that its models had not seen.
    frames = learning.frames.reshape(-1, len(names))
    # The first readings lack the other variables, and would give the kernel too short a length.
    lacking = np.isnan(frames).sum(axis=1)
    frames = frames[lacking <= np.median(lacking)] if len(frames) else frames
    frames = np.concatenate(
        (np.full((max(_FEWEST_FRAMES - len(frames), 0), len(names)), np.nan), frames)
    )
    frames = np.where(np.isnan(frames).all(axis=0), usual, frames)
    span_s = inverter.span_ns / NS_PER_S
    inverter.chart = ResidualChart.fit(frames, names, units, columns, span_s, inverter.settings)
    inverter.learning = None
    inverter.configure(inverter.settings)
    judges = [
        text
        for name, text in ((MIX, "its neighbours"), (WEATHER, "the weather"))
        if name in inverter.models
    ]
    against = f"against {' and '.join(judges)}" if judges else "with no reference"
    monitored = listed([names[at] for at in columns])
    omitted = listed([f"{names[at]} ({why})" for at, why in left_out.items()])
    message = f"Learned from {learning.readings:,} readings in daylight; monitoring {monitored}"
    return f"{message} {against}." + f" Left out: {omitted}." * bool(left_out)


def _left_out(inverter: "Inverter") -> dict[int, str]:
    """The other variables that have no relation to keep, by position, and why."""
    relations, roles, left_out = inverter.relations, inverter.roles, {}
    for at, name in enumerate(inverter.names[1:], start=1):
        if names_total(name) or (relations and relations.counters()[at - 1]):
            left_out[at] = "a counter"
        elif at in (roles.setpoint, roles.status):
            left_out[at] = "read as the setpoint" if at == roles.setpoint else "read as the status"
        elif relations and relations.days and not relations.state[VALUES, at - 1]:
            left_out[at] = "no values"
    return left_out
