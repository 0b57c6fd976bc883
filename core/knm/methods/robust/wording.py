"""Puts a diagnosis into words: "Vdc fell from 143.7 to 139.4, spread up 2.9×"."""

import math

import numpy as np

from knm.arrays import Floats, Ints
from knm.events import Share
from knm.features.layout import Layout, ranked_shares
from knm.methods.robust.diagnosis import Diagnosis
from knm.methods.robust.signals import CYCLE, LEVEL, RELATION, SCATTER, SPREAD, Signals

_WORTH_TELLING = 0.8  # evidence
_SMALLEST_RATIO = 1.1  # of spreads
_DRIFTED = 1.5  # standard deviations between the anchor and the reference
MOST_IN_SUMMARY = 3
_FEATURE_WORDS = {"M": "amplitude", "F": "frequency"}


def shares_of(
    diagnosis: Diagnosis, signals: Signals, anchors: Floats, layout: Layout, columns: Ints
) -> tuple[list[Share], list[Share]]:
    """By variable and by feature. `columns` are the watched ones among the layout's."""
    weights, labels = diagnosis.weights(), layout.feature_labels()
    parts: list[list[str]] = [[] for _ in columns]
    for feature in np.flatnonzero(diagnosis.evidence.max(axis=0) >= _WORTH_TELLING).tolist():
        parts[feature] = _changes(diagnosis, signals, anchors, feature)
    changes = [", ".join(each) for each in parts]
    features = ranked_shares([labels[column] for column in columns], weights, changes)
    by_variable = weights.reshape(len(layout.variables), -1)
    if by_variable.shape[1] == 1:
        return features, features
    told, kinds = [], [layout.features[column] for column in columns[: by_variable.shape[1]]]
    for variable, lead in enumerate(by_variable.argmax(axis=1).tolist()):
        first = variable * len(kinds)
        own = parts[first] if kinds[0] == "mean" else []
        if kinds[lead] != "mean":
            own = [*own, *(_of_feature(kinds[lead], each) for each in parts[first + lead][:1])]
        told.append(", ".join(own))
    return ranked_shares(layout.variables, by_variable.max(axis=1), told), features


def summarise(variables: list[Share]) -> str:
    told = [f"{share.name} {share.change}" for share in variables if share.change]
    rest = len(told) - MOST_IN_SUMMARY
    more = f"; {rest} more changed" if rest > 0 else ""
    return "; ".join(told[:MOST_IN_SUMMARY]) + f"{more}."


def _of_feature(feature: str, change: str) -> str:
    word = _FEATURE_WORDS.get(feature[0])
    return f"{word} {feature} {change}" if word else f"{feature} {change}"


def _changes(diagnosis: Diagnosis, signals: Signals, anchors: Floats, feature: int) -> list[str]:
    evidence, scale = diagnosis.evidence[:, feature], signals.scales[feature]
    reference, now = diagnosis.reference[:, feature], diagnosis.now[:, feature]
    parts = []
    kind = max(LEVEL, CYCLE, key=evidence.__getitem__)
    if evidence[kind] >= _WORTH_TELLING:
        before, verbs = reference[kind], ("fell", "rose")
        drift, step = before - anchors[kind, feature], now[kind] - before
        if abs(drift) > max(_DRIFTED, abs(step)) and drift * step > 0:
            before, verbs = anchors[kind, feature], ("drifted down", "drifted up")
        start, end = signals.centres[feature] + scale * np.array([before, now[kind]])
        gap = abs(end - start)
        parts.append(f"{verbs[int(end > start)]} from {_near(start, gap)} to {_near(end, gap)}")
    elif evidence[RELATION] >= _WORTH_TELLING:
        row = int(np.searchsorted(signals.related, feature))
        gap = (now[RELATION] - reference[RELATION]) / signals.relation_weights[row, row] * scale
        side = "above" if gap > 0 else "below"
        parts.append(f"is {_near(abs(gap), abs(gap))} {side} what the other variables predict")
    ratios = dict(enumerate(diagnosis.spread_ratios()[:, feature], start=SPREAD))
    telling = [
        kind
        for kind, ratio in ratios.items()
        if evidence[kind] >= _WORTH_TELLING and max(ratio, 1 / ratio) >= _SMALLEST_RATIO
    ]
    if own := [kind for kind in telling if kind != SCATTER]:
        parts.append(f"spread {_times(ratios[max(own, key=evidence.__getitem__)])}")
    elif telling and not parts:
        parts.append(f"spread about what the other variables predict {_times(ratios[SCATTER])}")
    return parts or ["changed"]


def _times(ratio: float) -> str:
    factor = max(ratio, 1 / ratio)
    return f"{'up' if ratio > 1 else 'down'} {factor:.{1 if factor < 10 else 0}f}×"


def _near(value: float, gap: float) -> str:
    """With just enough digits to show `gap` to two figures."""
    decimals = max(1 - math.floor(math.log10(gap)), 0) if gap > 0 else 1
    if decimals > 9 or abs(value) >= 1e12:
        return f"{value:.4g}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
