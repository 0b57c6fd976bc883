"""A small plant whose figures can be added up by hand."""

from datetime import UTC, date, datetime, timedelta

from support import wire

ROOF = {"plant": "roof", "run": "live", "replayed": False}
JULY_1 = datetime(2022, 7, 1, tzinfo=UTC).timestamp()
HOUR, DAY = 3600, 86_400


def day(stream, number, lost=None, **changes):
    """`number` counts from 2022-07-01. It expects 100 kWh, and 1 kWh goes unexplained."""
    lost, began = lost or {}, JULY_1 + number * DAY
    expected = [None] * 14 + [10.0] * 20 + [None] * 14
    figures = {"energy": 99.0 - sum(lost.values()), "expected_energy": 100.0, "insolation": 5.0}
    when = {"date": str(date(2022, 7, 1) + timedelta(number)), "began": began, "time": began + DAY}
    curves = {"power": expected, "expected_power": expected}
    return wire.day(**ROOF | figures | when | curves | {"stream": stream, "lost": lost} | changes)


def fault(stream, cause, began_h, ended_h, kwh, **changes):
    """A raise that has cost little yet, and its clear with the final cost unless it stands."""
    began = JULY_1 + began_h * HOUR
    same = (
        ROOF
        | {"stream": stream, "id": f"{stream}-{began_h}", "cause": cause, "began": began}
        | changes
    )

    def details(lost, actual):
        power = {"expected_power": 10_000.0, "actual_power": actual}
        return power | {"energy_lost": 1000 * lost, "energy_lost_kwh": lost}

    raised = {
        "time": began + 900,
        "summary": f"{stream} is low. Energy lost: 0.5 kWh.",
        "details": details(0.5, 0.0),
    }
    cleared = {
        "revision": 1,
        "state": "cleared",
        "summary": "Back.",
        "details": details(kwh, 9_999.0),
    }
    events = [wire.alarm(**raised | same)]
    if ended_h is not None:
        events.append(wire.alarm(**cleared | same, time=JULY_1 + ended_h * HOUR))
    return events


def roof(**where):
    """30 June to 3 July. The grid trips on the 1st. On the 2nd b loses a string, c its data."""
    trip = {"outage": 10.0}
    dead = [None] * 14 + [10.0] * 4 + [0.0] * 2 + [10.0] * 6 + [None] * 2 + [10.0] * 6 + [None] * 14
    return [
        *(day(name, -1, **where) for name in "abc"),
        *(day(name, 0, trip, power=dead, **where) for name in "abc"),
        day("a", 1, **where),
        day("b", 1, {"string": 25.0}, **where),
        *(day(name, 2, {"string": 25.0} if name == "b" else {}, **where) for name in "abc"),
        *(event for name in "abc" for event in fault(name, "outage", 9, 10, 10.0, **where)),
        *fault("b", "string", 30, 66, 50.0, **where),
    ]
