"""Once a day, the inverters that use an irradiance sensor judge it."""

from statistics import median

from knm.events import Event
from knm.pipeline.aligned import AlignedStream
from knm.pipeline.references import PlantReferences
from knm.solar.witnesses import witnesses_among


def review_sensor(references: PlantReferences, stream: AlignedStream, began_ns: int) -> list[Event]:
    """On the day that began then, unless it has been judged at dusk already."""
    if not stream.sensor or stream.sensor.reviewed_ns == began_ns:
        return []
    users = [
        (each, "curtailment" in own.tracker.standing)
        for own in references.streams.values()
        if (each := own.as_peer()) and own.opened_ns is not None
        if each.sensor == stream.tracker.stream and each.chart and not each.sun_clock.offset_ns
    ]
    inverters, held = [each for each, _ in users], [each for each, is_held in users if is_held]
    # A limit on much of the plant may hold the rest too, though it has not yet shown there.
    witnesses = witnesses_among(held if 4 * len(held) > len(inverters) else inverters)
    days = [each.ledger.energy / each.profile.usual_day for each in inverters]
    column = stream.assembler.names[stream.columns.irradiance or 0]
    snow = any(each.snow.lies for each in inverters)
    decisions = stream.sensor.review(column, witnesses, median(days or [0.0]), began_ns, snow)
    return stream.report(decisions)
