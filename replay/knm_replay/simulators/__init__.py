"""Seeded simulators: the paper's synthetic process, a 10 kHz PV plant, and plants in the field."""

from knm_replay.simulators.base import Simulator
from knm_replay.simulators.fleet import plant_messages, simulated_fleet
from knm_replay.simulators.pv import PvPlant
from knm_replay.simulators.pv_faults import FAULTS
from knm_replay.simulators.synthetic import SyntheticProcess

__all__ = [
    "FAULTS",
    "PvPlant",
    "Simulator",
    "SyntheticProcess",
    "plant_messages",
    "simulated_fleet",
]
