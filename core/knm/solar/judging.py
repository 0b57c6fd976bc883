"""One stream's turn in a moment of its plant."""

import math

from knm.alarms.findings import Notice
from knm.arrays import NS_PER_S
from knm.config.lengths import Length
from knm.errors import KnmError
from knm.events import Event
from knm.ingest.readings import Reading
from knm.pipeline.stream import NO_DATA, StreamMonitor
from knm.solar.baseline import Lesson
from knm.solar.intake import lateness_ns
from knm.solar.inverter import Inverter
from knm.solar.member import Member
from knm.solar.observation import Moment, Sensor, Sunshine
from knm.solar.survey import Conditions, columns_of, positions_of
from knm.text import listed


def silence_limit_ns(stream: StreamMonitor, member: Member) -> int:
    """Of daylight. A stream that is merely late is not silent."""
    waited_ns = lateness_ns(stream) + 2 * member.readings.span_ns
    return max(int(stream.silence_limit_s() * NS_PER_S), waited_ns)


def silence_limit_s(stream: StreamMonitor, member: Member) -> float:
    """From the stream's newest row, the night included."""
    timeline = stream.timeline
    newest_ns = stream.reporter.time_ns if timeline.last_ns is None else timeline.last_ns
    return (member.overdue_at(newest_ns, silence_limit_ns(stream, member)) - newest_ns) / NS_PER_S


def check_silence(stream: StreamMonitor, member: Member, time_ns: int) -> list[Event]:
    """Raise the alarm of a stream that has had no row up to this time, if it is overdue."""
    last = member.readings.last
    if last is None or time_ns - last.time_ns <= 2 * member.readings.span_ns:
        return []
    if NO_DATA in stream.reporter.standing or stream.state == "failed":
        return []
    limit_ns = silence_limit_ns(stream, member)
    if time_ns - last.time_ns <= limit_ns:
        return []
    overdue_ns = member.overdue_at(last.time_ns, limit_ns)
    if time_ns <= overdue_ns:
        return []
    return stream.report_silence((overdue_ns - last.time_ns) / NS_PER_S)


def tell_notes(stream: StreamMonitor, member: Member, before_row: float) -> list[Event]:
    events = []
    for note in member.readings.notes_before(before_row):
        member.counts = note.counts
        events += stream.report([note.notice] if note.notice else [])
    return events


def begin_turn(stream: StreamMonitor, member: Member) -> tuple[Reading, list[Event]]:
    """Take the stream's next reading, with what there is to say up to it."""
    readings = member.readings
    reading = readings.waiting[0]
    events = tell_notes(stream, member, reading.row)
    events += check_silence(stream, member, reading.due_ns)
    readings.take_next()
    if reading.row >= member.silent_at_row:
        events += stream.end_silence(reading.row, reading.time_ns)
    stream.move_to(reading.row, reading.time_ns)
    if member.first_row is None:
        member.first_row, member.first_ns = reading.row, reading.time_ns
    return reading, events


def take_in(stream: StreamMonitor, member: Member, reading: Reading) -> list[Event]:
    """Make what the reading's variables call for, if it has new ones."""
    if len(reading.values) <= member.width:
        return []
    member.width = len(reading.values)
    columns, inverter = columns_of(stream, member.width), member.inverter
    if columns.irradiance is not None and member.sensor is None:
        member.sensor = Sensor()
    if stream.state in ("context", "failed"):
        return []
    names = [stream.inlet.names[index] for index in columns.monitored]
    if not names and inverter is None:
        known = listed(stream.inlet.names[: member.width])
        return stream.fail(
            f"no variable is a power among {known}: name one with `power` under "
            "[detector.solar], or mark the stream as weather with `context = true`"
        )
    if stream.settings.frame != Length(1):
        return stream.fail("a solar plant is judged reading by reading: leave `frame` at 1")
    new = [name for name in names if inverter and name not in inverter.names]
    if inverter and (not new or inverter.progress >= 0.5):
        message = f"New, and not monitored until `relearn`: {listed(new)}."
        return stream.report([Notice("variables", message)] if new else [])
    if inverter:
        member.first_row, member.first_ns = reading.row, reading.time_ns
    member.inverter = Inverter(
        names, Lesson.begin(len(names), member.first_row or 0, member.first_ns)
    )
    if inverter is None:
        return []
    message = f"Learning starts again, to take in {listed(new)}."
    cleared = stream.reporter.clear_all(message, stream.judged_alarms())
    return cleared + stream.report([Notice("variables", message)])


def judge_sensor(stream: StreamMonitor, member: Member, reading: Reading) -> list[Event]:
    column = columns_of(stream, member.width).irradiance
    if member.sensor is None or column is None:
        return []
    name, span_ns = stream.inlet.names[column], member.readings.covered_ns
    verdict = member.sensor.take(name, reading.value(column), reading.due_ns, span_ns)
    if verdict is None or isinstance(verdict, Notice):
        return []
    verdict.key = f"{verdict.key}-irradiance"
    return stream.report([verdict])


def judge_inverter(
    stream: StreamMonitor, member: Member, reading: Reading, conditions: Conditions
) -> list[Event]:
    inverter, name = member.inverter, stream.reporter.stream
    if inverter is None or stream.state == "failed" or stream.skips(reading.row, reading.time_ns):
        return []
    suns, crowd = conditions.suns, conditions.crowd
    if inverter.sensor is None and suns:
        inverter.sensor = name if name in suns else next(iter(suns))
    if inverter.lesson and conditions.unread:
        inverter.lesson.unread = listed(conditions.unread)
    moment = Moment(
        reading.row,
        reading.time_ns,
        reading.due_ns,
        member.readings.covered_ns,
        [reading.value(position) for position in positions_of(stream, inverter)],
        suns.get(inverter.sensor or "") or Sunshine(),
        inverter.warmth,
        crowd.around(name),
        crowd.level,
    )
    events: list[Event] = []
    try:
        events += stream.report(inverter.vet_weather(moment, conditions.warmth_at(name)))
        if stream.rate_unchecked:
            stream.check_rate(member.readings.span_ns)
        limit_ns = silence_limit_ns(stream, member) if math.isnan(moment.power) else 0
        if verdict := inverter.watch_values(moment, limit_ns):
            events += stream.report([verdict])
        for finding in inverter.judge(moment, stream.detector, stream.settings):
            events += stream.report([finding])
        notice, detector = inverter.study(moment, stream.settings)
    except KnmError as error:
        return events + stream.fail(str(error))
    stream.detector = detector or stream.detector
    return events + stream.report([notice] if notice else [])
