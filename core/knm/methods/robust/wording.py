"""Puts a diagnosis into words: "Vdc fell from 143.7 to 139.4, spread up 2.9×"."""

import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats, Ints
from knm.events import Share
from knm.features.layout import Layout, ranked_shares
from knm.methods.robust.curves import Curves
from knm.methods.robust.diagnosis import Diagnosis, JointChange
from knm.methods.robust.signals import CYCLE, LEVEL, RELATION, SCATTER, SPREAD, Signals

_WORTH_TELLING = 0.8  # evidence
_SMALLEST_RATIO = 1.1  # of spreads
_DRIFTED = 1.5  # standard deviations between the anchor and the reference
MOST_IN_SUMMARY = 3
_FEATURE_WORDS = {"M": "amplitude", "F": "frequency"}
_MAIN_PREDICTOR = 0.8  # of a linear relation's weights
_RELATION_CHANGED = "has changed its relation to "


@dataclass(slots=True)
class Vocabulary:
    """What the words need of the method. Arrays and labels are by watched feature."""

    labels: list[str]
    centres: Floats  # of the present operating point
    scales: Floats
    anchors: Floats  # kinds × features
    signals: Signals
    curves: Curves

    def predictors(self, feature: int) -> list[str]:
        """None if they are many."""
        for index in np.flatnonzero(self.curves.targets == feature).tolist():
            inputs = self.curves.maps.inputs_of(index)
            return [self.labels[each] for each in inputs]
        related = self.signals.related
        weights = np.abs(self.signals.relation_weights[np.searchsorted(related, feature)])
        weights[related == feature] = 0.0
        main = related[weights > _MAIN_PREDICTOR * weights.sum()]
        return [self.labels[each] for each in main]


def shares_of(
    diagnosis: Diagnosis, weights: Floats, model: Vocabulary, layout: Layout, columns: Ints
) -> tuple[list[Share], list[Share]]:
    """By variable and by feature. `columns` are the watched ones among the layout's."""
    parts: list[list[str]] = [[] for _ in columns]
    for feature in np.flatnonzero(diagnosis.evidence.max(axis=0) >= _WORTH_TELLING).tolist():
        parts[feature] = _changes(diagnosis, model, feature)
    for change in sorted(diagnosis.joint, key=lambda each: -each.evidence):
        for feature in change.features or [int(weights.argmax())]:
            if not parts[feature]:
                parts[feature] = [_joint_change(change, feature, model.labels)]
    lead = int(weights.argmax())
    others = model.curves.targets[(model.curves.maps.inputs == lead).any(axis=1)]
    if not parts[lead] and len(others):  # it jumped, and broke a curve of which it is an input
        parts[lead] = [_RELATION_CHANGED + model.labels[others[weights[others].argmax()]]]
    parts[lead] = parts[lead] or ["changed"]
    changes = [", ".join(each) for each in parts]
    features = ranked_shares(model.labels, weights, changes)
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
    told: list[str] = []
    pairs: list[set[str]] = []
    for share in variables:
        others = share.change.removeprefix(_RELATION_CHANGED)
        if others != share.change and " and " not in others:
            if {share.name, others} not in pairs:
                pairs.append({share.name, others})
                the = "the" if told else "The"
                told.append(f"{the} relation between {share.name} and {others} has changed")
        elif share.change:
            told.append(f"{share.name} {share.change}")
    rest = len(told) - MOST_IN_SUMMARY
    more = f"; {rest} more changed" if rest > 0 else ""
    return "; ".join(told[:MOST_IN_SUMMARY]) + f"{more}."


def _of_feature(feature: str, change: str) -> str:
    word = _FEATURE_WORDS.get(feature[0])
    return f"{word} {feature} {change}" if word else f"{feature} {change}"


def _joint_change(change: JointChange, feature: int, labels: list[str]) -> str:
    if len(change.features) == 2:
        return _RELATION_CHANGED + labels[sum(change.features) - feature]
    if change.features:
        return "has changed the shape of its distribution"
    side = "up" if change.departure > 0 else "down"
    return f"varies differently with the others: kernel norm {side} {abs(change.departure):.0%}"


def _changes(diagnosis: Diagnosis, model: Vocabulary, feature: int) -> list[str]:
    evidence, scale, anchors = diagnosis.evidence[:, feature], model.scales[feature], model.anchors
    reference, now = diagnosis.reference[:, feature], diagnosis.now[:, feature]
    parts = []
    kind = max(LEVEL, CYCLE, key=evidence.__getitem__)
    if evidence[kind] >= _WORTH_TELLING:
        before, verbs = reference[kind], ("fell", "rose")
        drift, step = before - anchors[kind, feature], now[kind] - before
        if abs(drift) > max(_DRIFTED, abs(step)) and drift * step > 0:
            before, verbs = anchors[kind, feature], ("drifted down", "drifted up")
        start, end = model.centres[feature] + scale * np.array([before, now[kind]])
        gap = abs(end - start)
        if diagnosis.unsettled[feature]:
            return [f"is swinging far from its usual {_near(start, gap)}"]
        parts.append(f"{verbs[int(end > start)]} from {_near(start, gap)} to {_near(end, gap)}")
    elif evidence[RELATION] >= _WORTH_TELLING:
        predictors, gap = model.predictors(feature), diagnosis.gaps[feature] * scale
        side = "above" if gap > 0 else "below"
        who = f"{_both(predictors) or 'the other variables'} predict{'s' * (len(predictors) == 1)}"
        # A shift as large as the departures' typical size is most of the change.
        if abs(now[RELATION] - reference[RELATION]) > 0.8 * now[SCATTER] ** 2 and abs(gap) > 0:
            parts.append(f"is {_near(abs(gap), abs(gap))} {side} what {who}")
    ratios = dict(enumerate(diagnosis.spread_ratios()[:, feature], start=SPREAD))
    telling = [
        kind
        for kind, ratio in ratios.items()
        if evidence[kind] >= _WORTH_TELLING and max(ratio, 1 / ratio) >= _SMALLEST_RATIO
    ]
    if own := [kind for kind in telling if kind != SCATTER]:
        parts.append(f"spread {_times(ratios[max(own, key=evidence.__getitem__)])}")
    elif evidence[[RELATION, SCATTER]].max() >= _WORTH_TELLING and not parts:
        parts.append(
            _RELATION_CHANGED + (_both(model.predictors(feature)) or "the other variables")
        )
    return parts


def _both(names: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def _times(ratio: float) -> str:
    factor = max(ratio, 1 / ratio)
    return f"{'up' if ratio > 1 else 'down'} {factor:.{1 if factor < 10 else 0}f}×"


def _near(value: float, gap: float) -> str:
    """With just enough digits to show `gap` to two figures."""
    decimals = max(1 - math.floor(math.log10(gap)), 0) if gap > 0 else 1
    if decimals > 9 or abs(value) >= 1e12:
        return f"{value:.4g}"
    return f"{round(value, decimals) + 0.0:.{decimals}f}"
