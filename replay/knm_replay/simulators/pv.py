"""A simulated grid-tied PV plant with the variables and levels of the GPVS-Faults rig.

It is a signal model, not a circuit simulation: an operating point, slow cycles, ripple and noise.
"""

import numpy as np

from knm.arrays import Ints, Samples
from knm.errors import SettingsError
from knm_replay.simulators.base import Simulator
from knm_replay.simulators.pv_faults import FAULTS, PlantSignals

_GRID_HZ = 50
_LATEST_ONSET_S = 1e9
_PHASE_SHIFTS = np.array([[0], [-2 * np.pi / 3], [2 * np.pi / 3]], dtype=np.float32)
# Slow cycles of the power tracker, the DC-link controller, and the grid's voltage and frequency.
_CYCLES_HZ = np.array([[1 / 1.06], [2.71], [0.83], [1.37]])

# Sensor noise, as a standard deviation in each variable's unit, in the order of the columns.
_NOISE = {
    "Ipv": 0.07,
    "Vpv": 0.25,
    "Vdc": 0.45,
    "ia": 0.02,
    "ib": 0.02,
    "ic": 0.02,
    "va": 0.6,
    "vb": 0.6,
    "vc": 0.6,
    "Iabc": 0.015,
    "If": 0.17,
    "Vabc": 0.2,
    "Vf": 0.006,
}
_NOISE_COLUMN = np.array(list(_NOISE.values()), dtype=np.float32)[:, None]


class PvPlant(Simulator):
    """13 float32 variables at 10 kHz. `fault` is one of `FAULTS`, and lasts from `onset_s` on."""

    stream = "inverter"
    rate_hz = 10_000
    block_rows = 1000
    usual_rows = 140_000
    preset = "gpvs"

    def __init__(self, seed: int = 0, fault: str | None = None, onset_s: float = 8.0) -> None:
        self.fault = None if fault is None else fault.upper()
        if self.fault is not None and self.fault not in FAULTS:
            raise SettingsError(f"no fault is named {fault!r}: choose from {', '.join(FAULTS)}")
        if not 0 <= onset_s <= _LATEST_ONSET_S:
            raise SettingsError(f"the onset is at {onset_s:g} s: give a time from 0 to 30 years")
        onset_row = None if fault is None else round(onset_s * self.rate_hz)
        super().__init__(seed, tuple(_NOISE), onset_row)
        random = np.random.default_rng(seed)
        self._cycle_starts = random.random(_CYCLES_HZ.shape)
        self._grid_start = random.random()
        self._irradiance = random.uniform(0.95, 1.05)

    def _chunk(self, rows: Ints, random: np.random.Generator) -> Samples:
        signals = self._healthy(rows)
        if self.fault is not None and self.onset_row is not None and rows[-1] >= self.onset_row:
            healthy_rows = max(self.onset_row - int(rows[0]), 0)
            since_s = (rows[healthy_rows:] - self.onset_row) / self.rate_hz
            FAULTS[self.fault](signals.after(healthy_rows), since_s)
        noise = random.standard_normal(signals.table.shape, dtype=np.float32)
        return np.ascontiguousarray((signals.table + _NOISE_COLUMN * noise).T)

    def _healthy(self, rows: Ints) -> PlantSignals:
        time_s = rows / self.rate_hz
        tracker, link, swell, pace = np.sin(_angle(_CYCLES_HZ * time_s + self._cycle_starts))
        grid_angle = _angle(_GRID_HZ * time_s + self._grid_start)
        angles = grid_angle + _PHASE_SHIFTS
        # The fifth harmonic that a six-switch bridge leaves; it sums to zero over the phases.
        wave, fifth = np.sin(angles), np.sin(5 * angles)

        signals = PlantSignals(np.empty((len(self.names), len(rows)), dtype=np.float32), grid_angle)
        signals.pv_current[:] = self._irradiance * (1.48 + 0.02 * tracker)
        signals.pv_voltage[:] = 101.3 - 0.2 * tracker
        signals.link_voltage[:] = 143.7 + 0.4 * tracker + 0.2 * link + 0.1 * np.sin(2 * grid_angle)
        current = self._irradiance * (0.485 + 0.008 * tracker + 0.004 * link)
        voltage = 155.3 + 0.15 * swell
        signals.currents[:] = current * (wave + 0.03 * fifth)
        signals.voltages[:] = voltage * (wave + 0.01 * fifth)
        signals.current_size[:] = current
        signals.current_hz[:] = _GRID_HZ + 0.05 * link
        signals.voltage_size[:] = voltage
        signals.voltage_hz[:] = _GRID_HZ + 0.002 * pace
        return signals


def _angle(turns: Samples) -> Samples:
    """Radians as float32. Whole turns go first, so that a late row is as exact as an early one."""
    angle: Samples = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
    return angle
