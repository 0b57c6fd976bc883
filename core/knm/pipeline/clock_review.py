"""Once a day, each inverter's clock is compared with the weather's and with its neighbours'."""

from knm.alarms.findings import Notice
from knm.pipeline.observing import model_curve
from knm.pipeline.references import PlantReferences
from knm.quality.clock_shift import Lag, find_lag
from knm.solar.expected_power import MIX, WEATHER
from knm.solar.inverter import Inverter

_ODD_DAY = 0.1  # of the expected energy: a clock that is an hour off misses more
_NO_LAG = Lag(0, is_sure=False)


def _day_lags(references: PlantReferences, inverter: Inverter) -> dict[str, Lag | None]:
    """By model. A day that went as expected is not searched, since that takes time."""
    lags: dict[str, Lag | None] = {MIX: None, WEATHER: None}
    for name in inverter.models if inverter.chart else ():
        cusum, clock = inverter.underperformance.cusums[name], inverter.clock(name)
        if clock.offset_ns or cusum.day_missed > _ODD_DAY * cusum.day_expected:
            expected = model_curve(references, inverter, name)
            lags[name] = find_lag(inverter.history.curve(), expected)
        elif cusum.day_expected:
            lags[name] = _NO_LAG
    return lags


def review_clocks(references: PlantReferences, inverter: Inverter) -> list[Notice]:
    lags = _day_lags(references, inverter)
    notices, own, clock = [], inverter.nights.last, inverter.sun_clock
    if sensor := references.sensor(inverter):
        night = sensor.nights.last
        if clock.compare(own, [night] if night else [], lags[WEATHER]):
            told = f"The weather is not used: {clock.complaint()}." if clock.offset_ns else ""
            notices.append(Notice("clock", told or "The weather's clock agrees again."))
            if inverter.learning and clock.offset_ns:
                inverter.models.pop(WEATHER, None)
                inverter.refresh()
    peers = map(references.inverter, inverter.peers)
    nights, lag = [each.nights.last for each in peers if each and each.nights.last], lags[MIX]
    if own and clock.compared_ns and not clock.offset_ns:  # the weather vouches for its clock
        nights.append(own)
        lag = None if lags[WEATHER] == _NO_LAG else lag
    clock = inverter.peer_clock
    if clock.compare(own, nights, lag):
        told = f"Its neighbours are not used: {clock.complaint('their')}." * bool(clock.offset_ns)
        notices.append(Notice("clock", told or "Its neighbours' clocks agree again."))
    for name, cusum in inverter.underperformance.cusums.items():
        if inverter.clock(name).offset_ns:
            cusum.drop_day()
    return notices
