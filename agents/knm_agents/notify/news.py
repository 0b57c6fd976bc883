"""Decides whether a change in an incident is worth a notice, and when."""

from dataclasses import dataclass, replace

from knm.events import SEVERITIES, Severity
from knm_agents.notify.cases import Case, gravest
from knm_agents.notify.notice import Step
from knm_agents.notify.settings import NotifySettings


@dataclass(frozen=True, slots=True)
class Told:
    """What a destination has been told of an incident."""

    at: float
    peak: Severity
    acknowledged: bool
    gists: dict[str, str]  # by alarm id

    @classmethod
    def of(cls, cases: list[Case], now: float, before: "Told | None") -> "Told":
        severities = [case.severity for case in cases if case.stands]
        told = cls(
            now, gravest(severities), is_acknowledged(cases), {c.id: _gist(c) for c in cases}
        )
        return replace(told, peak=gravest([told.peak, before.peak])) if before else told


def is_acknowledged(cases: list[Case]) -> bool:
    standing = [case for case in cases if case.stands]
    return bool(standing) and all(case.acknowledged for case in standing)


def next_step(
    cases: list[Case], told: Told | None, settings: NotifySettings, now: float
) -> tuple[Step, float] | None:
    """The next notice, and the time from which it may be due. None if there is no news."""
    if told is None:
        return "opened", now
    if not any(case.stands for case in cases):
        return "resolved", now
    if is_acknowledged(cases):
        return None if told.acknowledged else ("acknowledged", now)
    times = []
    for case in cases:
        if told.gists.get(case.id) == _gist(case) and not (
            told.acknowledged and case.stands and not case.acknowledged
        ):
            continue
        graver = SEVERITIES.index(case.severity) > SEVERITIES.index(told.peak)
        urgent = case.stands and (graver or told.acknowledged)
        usual = now if urgent else told.at + settings.update_every
        times.append(max(usual, settings.quiet_until(case, now) or now))
    return ("updated", min(times)) if times else None


def _gist(case: Case) -> str:
    """Leaves out the figures, which move all the time."""
    leading = case.causes[0].name if case.causes else ""
    return f"{case.severity} {leading}" if case.stands else "cleared"
