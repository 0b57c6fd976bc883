"""Says what a baseline cannot vouch for."""

import numpy as np

from knm.arrays import Floats
from knm.methods.base import MethodConfig
from knm.methods.robust.signals import CYCLE
from knm.text import listed

_DULL = 3.0  # standard deviations


def caveat_for(baseline_frames: int, smallest: Floats, width: int, config: MethodConfig) -> str:
    """`smallest` is each signal's smallest limit."""
    sentences = []
    if baseline_frames * config.false_alarms_per_frame < 1:
        unit = "rows" if len(config.layout.features) == 1 else "frames"
        remedy = "the limits are extrapolated and widened, which errs toward silence"
        if config.settings.limit == "kde":
            remedy = "KDE limits do not allow for that, so expect more false alarms"
        sentences.append(
            f"A baseline of {baseline_frames:,} {unit} is too short to vouch for a budget of "
            f"{config.settings.false_alarms}: {remedy}."
        )
    names = config.layout.variables
    own = smallest[: (CYCLE + 1) * width]
    limits = own.reshape(CYCLE + 1, len(names), -1)[:, :, 0].min(axis=0)
    if dull := [names[index] for index in np.flatnonzero(limits > _DULL)]:
        sentences.append(
            f"A change of level under {_DULL:.0f} standard deviations will be missed in "
            f"{listed(dull)}; a longer baseline would help."
        )
    return " ".join(sentences)
