"""Which member of a broken relation has moved. The relation breaks for all of them alike.

Each member could explain the break by a shift of its own, as large as its gap from what the others
predict. Its own past tells how likely it is that it made that shift. This is the
reconstruction-based contribution of Alcala and Qin, 2009, with an autoregression for each member.
"""

import numpy as np

from knm.arrays import Floats

_FEWEST_BEFORE = 20  # frames
_ONSET_REACH = 3  # frames to either side of the estimated onset
_ANY_SHIFT = 5.0  # the log-likelihood that a shift costs if its size was not foretold
_NO_SHIFT = 2.0  # and what it costs to explain the break with none
_SMALL_GAP = 0.05  # standard deviations
_CLEARED = 0.25  # the least suspicion that a member keeps


def suspicion(levels: Floats, residuals: Floats, frames: int, gaps: Floats, odds: Floats) -> Floats:
    """By member: 1 for the likeliest. All are 0 if the break has too short a past.

    Args:
        levels: Frames × members. The relation broke about `frames` before their end.
        residuals: Those of each member's relation.
        gaps: NaN where a member has no relation that has shifted.
        odds: The log-odds from each one's shape, were its frames independent; and from the rest.
    """
    before = len(levels) - 1 - frames - _ONSET_REACH
    if before < _FEWEST_BEFORE:
        return np.zeros(len(gaps))
    steps = np.nan_to_num(np.diff(residuals, axis=0)) ** 2
    steps = steps[before : before + 2 * _ONSET_REACH + 1] / (steps[:before].mean(axis=0) + 1e-12)
    onset = before + 1 + int(steps.sum(axis=1).argmax())
    levels = np.nan_to_num(levels)
    levels = levels - levels[:onset].mean(axis=0)
    past, next_ = levels[: onset - 1], levels[1:onset]
    memory = ((past * next_).sum(axis=0) / ((past**2).sum(axis=0) + 1e-12)).clip(0, 1)
    errors = levels[1:] - memory * levels[:-1]
    variance = (errors[: onset - 1] ** 2).mean(axis=0) + 1e-12
    # A shift shows in full in the first error, and in the later ones as far as they forget.
    score = (errors[onset - 1] + (1 - memory) * errors[onset:].sum(axis=0)) / variance
    information = (1 + (1 - memory) ** 2 * len(errors[onset:])) / variance
    # A small shift is likelier than a large one.
    foretold = gaps * score - gaps**2 * information / 2 - np.log(np.abs(gaps) + _SMALL_GAP)
    odds = odds[0] * (1 - memory) / (1 + memory) + odds[1]
    odds += np.fmax(foretold, score**2 / information / 2 - _ANY_SHIFT).clip(-_NO_SHIFT)
    result: Floats = np.exp((odds - odds.max()) / 2).clip(_CLEARED)
    return result
