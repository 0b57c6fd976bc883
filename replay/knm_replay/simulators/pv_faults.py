"""What each fault does to the simulated plant, after faults F1 to F7 of GPVS-Faults."""

from collections.abc import Callable

import numpy as np

from knm.arrays import Floats, Samples


class PlantSignals:
    """Named views of a table of variables × rows, before sensor noise."""

    def __init__(self, table: Samples, grid_angle: Samples) -> None:
        self.table = table
        self.grid_angle = grid_angle
        self.pv_current, self.pv_voltage, self.link_voltage = table[:3]
        self.currents, self.voltages = table[3:6], table[6:9]
        self.current_size, self.current_hz, self.voltage_size, self.voltage_hz = table[9:]

    def after(self, row: int) -> "PlantSignals":
        return PlantSignals(self.table[:, row:], self.grid_angle[row:])

    def scale_output(self, factor: Floats) -> None:
        self.currents *= factor
        self.current_size *= factor


def _settling(since_s: Floats, time_constant_s: float) -> Floats:
    """A first-order step response, from 0 to 1."""
    return -np.expm1(-since_s / time_constant_s)


def _open_transistor(signals: PlantSignals, since_s: Floats) -> None:
    # Phase a loses its positive half-waves. The other phases carry them, and the link ripples.
    lost = np.maximum(signals.currents[0], 0)
    signals.currents[0] -= lost
    signals.currents[1:] += lost / 2
    signals.current_size -= 0.1 * lost
    signals.link_voltage -= 4 * _settling(since_s, 0.01) * np.cos(signals.grid_angle)


def _frozen_sensor(signals: PlantSignals, since_s: Floats) -> None:
    # The controller acts on a wrong current, so the output falls and the link sags and ripples.
    settled = _settling(since_s, 0.03)
    signals.scale_output(1 - 0.37 * settled)
    signals.currents[2] = -0.34
    signals.link_voltage += settled * (2.5 * np.sin(signals.grid_angle) - 4.3)


def _grid_sag(signals: PlantSignals, since_s: Floats) -> None:
    # The sag lasts 0.2 s. The inverter stays off, and the link charges with nothing to feed.
    remaining = np.where(since_s < 0.2, 0.6, 1.0)
    signals.voltages *= remaining
    signals.voltage_size *= remaining
    running = 1 - _settling(since_s, 0.01)
    signals.scale_output(running)
    signals.current_hz *= running
    signals.link_voltage += 87 * _settling(since_s, 0.08)


def _shading(signals: PlantSignals, since_s: Floats) -> None:
    # Bypass diodes take the shaded modules out of the string.
    remaining = 1 - 0.26 * _settling(since_s, 0.1)
    signals.pv_voltage *= remaining
    signals.scale_output(remaining)


def _open_circuit(signals: PlantSignals, since_s: Floats) -> None:
    signals.pv_current *= 1 - 0.97 * _settling(since_s, 0.002)
    signals.pv_voltage *= 1 - 0.4 * _settling(since_s, 0.02)
    signals.scale_output(1 - 0.97 * _settling(since_s, 0.04))
    signals.link_voltage -= 27 * _settling(since_s, 0.06)


def _low_gain(signals: PlantSignals, since_s: Floats) -> None:
    signals.link_voltage += 1.2 * _settling(since_s, 0.05)


def _slow_controller(signals: PlantSignals, since_s: Floats) -> None:
    hunting = 0.5 * np.sin(2 * np.pi * 4 * since_s)
    signals.link_voltage += _settling(since_s, 0.05) * (1.3 + hunting)


FAULTS: dict[str, Callable[[PlantSignals, Floats], None]] = {
    "F1": _open_transistor,  # An inverter transistor fails open.
    "F2": _frozen_sensor,  # A phase current sensor freezes.
    "F3": _grid_sag,  # The grid voltage sags and the inverter trips.
    "F4": _shading,  # Part of the array is shaded.
    "F5": _open_circuit,  # An open circuit in the array.
    "F6": _low_gain,  # The controller's gain falls.
    "F7": _slow_controller,  # The controller's time constant grows.
}
