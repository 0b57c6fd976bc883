"""A notice in words. Text from the data is put on one line; each channel escapes it its own way."""

from datetime import UTC, datetime
from typing import Any
from urllib.parse import urlencode

from knm_agents.notify.alarm_records import AlarmRecord
from knm_agents.notify.notice import IncidentNotice

_DATED_S = (1e8, 1e11)  # before 1973, a time counts from the start of its recording
_CAUSES_SHOWN = 3
_SMALLEST_SHARE_SHOWN = 0.05


def one_line(text: str) -> str:
    return "".join(char if char.isprintable() else " " for char in text)


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def iso_time(seconds: float) -> str | None:
    """RFC 3339, or None if the time is no date."""
    if not _DATED_S[0] <= seconds < _DATED_S[1]:
        return None
    stamp = datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds")
    return stamp.replace("+00:00", "Z")


def plain_time(seconds: float) -> str:
    stamp = iso_time(seconds)
    return f"{stamp[:10]} {stamp[11:19]} UTC" if stamp else f"{seconds:.6g} s into the data"


def source(notice: IncidentNotice) -> str:
    """The plant, and the stream if there is but one."""
    alarm = notice.worst
    if notice.plants > 1:
        return f"{notice.plants:,} plants"
    alone = notice.streams == 1 and alarm.stream != alarm.plant
    return one_line(f"{alarm.plant}/{alarm.stream}" if alone else alarm.plant)


def shared_cause(notice: IncidentNotice) -> str:
    """The cause of its gravest alarms, unless they differ in it."""
    worst = notice.worst
    alike = (a for a in notice.records if (a.stands, a.severity) == (worst.stands, worst.severity))
    return worst.cause if all(each.cause == worst.cause for each in alike) else ""


def headline(notice: IncidentNotice) -> str:
    """Such as `Critical fault at roof/inverter-1`."""
    alarm = notice.worst
    what = alarm.kind if alarm.kind == "fault" else f"{alarm.kind} alarm"
    if cause := shared_cause(notice):
        what += f" ({cause})" if alarm.known_cause else ""
    where = f"at {source(notice)}"
    if notice.streams > 1:
        partly = 0 < notice.streams_standing < notice.streams
        where = (
            f"on {f'{notice.streams_standing:,} of ' * partly}{notice.streams:,} streams {where}"
        )
    return one_line(f"{'[replay] ' * alarm.replayed}{notice.severity.capitalize()} {what} {where}")


def title(notice: IncidentNotice) -> str:
    return ("" if notice.step == "opened" else f"{notice.step.capitalize()}: ") + headline(notice)


def summary(notice: IncidentNotice) -> str:
    """The headline and what happened, for places that show one line."""
    return f"{headline(notice)}: {one_line(notice.worst.summary)}"


def lines(notice: IncidentNotice) -> list[str]:
    began = f"Began {plain_time(notice.began)}."
    if notice.alarms == 1:
        return [one_line(line) for line in (*_describe(notice, notice.worst), began)]
    listed = [
        f"{alarm.plant}/" * (notice.plants > 1)
        + f"{alarm.stream} ({_state(alarm)}): {alarm.summary}"
        for alarm in notice.records
    ]
    if more := notice.alarms - len(notice.records):
        listed.append(f"And {more:,} more.")
    return [began, *map(one_line, listed)]


def link(notice: IncidentNotice, console: str) -> str:
    alarm, base = notice.worst, console.rstrip("/")
    if notice.plants > 1:
        return f"{base}/"
    if notice.streams > 1:
        return f"{base}/?{urlencode({'plant': alarm.plant})}"
    where = {"plant": alarm.plant, "stream": alarm.stream, "run": alarm.run, "alarm": alarm.id}
    return f"{base}/stream?{urlencode(where)}"


def document(notice: IncidentNotice, console: str) -> dict[str, Any]:
    """The incident for programs. Its fields are public: `docs/notify.md` lists them."""
    alarm = notice.worst
    return {
        "id": notice.incident,
        "title": headline(notice),
        "plant": alarm.plant,
        "run": alarm.run,
        "replayed": alarm.replayed,
        "kind": alarm.kind,
        "cause": shared_cause(notice),
        "severity": notice.severity,
        "began": notice.began,
        "link": link(notice, console),
        "alarm_count": notice.alarms,
        "plant_count": notice.plants,
        "alarms": [
            {
                "id": each.id,
                "plant": each.plant,
                "stream": each.stream,
                "cause": each.cause,
                "state": "raised" if each.stands else "cleared",
                "severity": each.severity,
                "summary": each.summary,
                "resolution": each.resolution,
                "began": each.began,
                "acknowledged": each.acknowledged,
                "details": each.details,
                "variables": [
                    {"name": cause.name, "share": cause.share, "change": cause.change}
                    for cause in each.causes
                ],
            }
            for each in notice.records
        ],
    }


def _state(alarm: AlarmRecord) -> str:
    if not alarm.stands:
        return "cleared"
    words = (alarm.severity, alarm.known_cause, "acknowledged" * alarm.acknowledged)
    return ", ".join(filter(None, words))


def _describe(notice: IncidentNotice, alarm: AlarmRecord) -> list[str]:
    story = [alarm.summary]
    causes = [
        f"{cause.name} {cause.share:.0%}"
        + ("" if cause.change in alarm.summary else f" ({cause.change})")
        for cause in alarm.causes[:_CAUSES_SHOWN]
        if cause.share >= _SMALLEST_SHARE_SHOWN
    ]
    if causes:
        story.append(f"Behind it: {', '.join(causes)}.")
    if alarm.cleared_at is None:
        return story
    if notice.step == "resolved":
        return [alarm.resolution, f"It was: {story[0]}", *story[1:]]
    return [*story, "It has already cleared."]
