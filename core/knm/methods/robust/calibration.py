"""How far each signal's EWMAs strayed on healthy data, and the limits that follow."""

import math
from dataclasses import dataclass, fields

import numpy as np

from knm.arrays import Floats, Ints, Singles
from knm.compiled import compiled
from knm.methods.kernel_norm.kde import kde_quantile, thinned
from knm.state.tree import require_shapes

SPANS = 4
_SHORTEST_SPAN, _LONGEST_SPAN = 3.0, 512.0
_SPANS_IN_BASELINE = 5
_FEWEST_VALUES = 10
HUBER_DEVIATIONS = 4.0

# An EWMA's deviation is less certain than its autocorrelation suggests, on real data.
_FREEDOM_TRUSTED = 0.6
_LEAST_FREEDOM, _SURE_FREEDOM, _MOST_FREEDOM = 4, 20, 40
_BEST_AVERAGING = 0.8  # of what independent values would give
_PEAK_MARGIN = 1.3
_DRIFT_LAG = 0.5  # of a baseline's drift: how far the reference trails a steady one
_ORDER = 3  # of the autoregression that may vouch for a long span
_FEWEST_TO_MODEL = 600  # frames; fewer cannot show that a signal has no slower changes
_MODEL_FITS = 1.4  # the most that an EWMA's deviation may exceed that model's
_CHANCE_DRIFT = 4.5  # deviations of the longest EWMA: about two standard errors of a trend
_CHANCE_SKEW = 0.5  # that a long EWMA may have beyond its share of a short one's
_KDE_KNOTS = np.array([2.0, 4.0, 6.0, 12.0])  # tails, as normal quantiles


def spans_for(frames: int) -> Floats:
    """The time constants of the EWMAs, in frames."""
    longest = min(max(frames / _SPANS_IN_BASELINE, 2 * _SHORTEST_SPAN), _LONGEST_SPAN)
    return np.geomspace(_SHORTEST_SPAN, longest, SPANS)


@dataclass(slots=True)
class Calibration:
    centres: Floats  # by signal
    clips: Singles  # by signal: the most that one frame can differ from an EWMA
    drifts: Singles  # by signal: its trend over the baseline
    deviations: Singles  # spans × signals, like the rest; infinite for a signal never seen
    freedom: Singles  # the number of independent values that a deviation rests on
    skews: Singles
    peaks: Singles
    kde_limits: Singles | None = None  # at each knot

    @classmethod
    def of(cls, history: Floats, spans: Floats, kde: bool = False) -> "Calibration":
        """`history` is frames × signals, with NaN where a signal is not known."""
        from scipy.special import ndtr

        signals = history.shape[1]
        whole, by_span = np.zeros((3, signals)), np.zeros((4, SPANS, signals), np.float32)
        by_span[0], by_span[1] = np.inf, 1
        knots = np.full((len(_KDE_KNOTS), SPANS, signals), np.inf, np.float32) if kde else None
        known = ~np.isnan(history)
        for signal in np.flatnonzero(known.sum(axis=0) >= _FEWEST_VALUES):
            values = history[known[:, signal], signal]
            whole[:, signal], means = _running_means(values, spans)
            by_span[:, :, signal] = _describe(means)
            if len(values) >= _FEWEST_TO_MODEL:
                _vouch(*_modelled(values, spans), whole[:, signal], by_span[:, :, signal])
            if knots is not None:
                sample = np.array([thinned(np.abs(each)) for each in means])
                tails = 2 * ndtr(-_KDE_KNOTS[:, None])
                knots[:, :, signal] = kde_quantile(sample, tails, by_span[1, :, signal])
        centres, clips, drifts = whole[0].copy(), *whole[1:].astype(np.float32)
        deviations, freedom, skews, peaks = (each.copy() for each in by_span)
        return cls(centres, clips, drifts, deviations, freedom, skews, peaks, knots)

    def check(self) -> None:
        each, by_span = (len(self.centres),), (SPANS, len(self.centres))
        require_shapes(self, clips=each, drifts=each)
        require_shapes(self, deviations=by_span, freedom=by_span, skews=by_span, peaks=by_span)
        if self.kde_limits is not None:
            require_shapes(self, kde_limits=(len(_KDE_KNOTS), *by_span))

    def spliced(self, other: "Calibration", taken: Ints, count: int) -> "Calibration":
        """Its own first `count` signals, but with `other`'s for `taken` and all later ones."""
        arrays = {}
        for name in (each.name for each in fields(self) if getattr(self, each.name) is not None):
            own, arrays[name] = getattr(self, name), getattr(other, name).copy()
            kept = np.setdiff1d(np.arange(count), taken)
            arrays[name][..., kept] = own[..., kept]
        return Calibration(**arrays)

    def silence(self, signals: Ints) -> None:
        """Give them the limits of a signal never seen."""
        self.deviations[:, signals] = np.inf
        if self.kde_limits is not None:
            self.kde_limits[..., signals] = np.inf

    def limits(self, spans: Floats, tail: float) -> Floats:
        """How far a healthy EWMA strays to one side with probability `tail`.

        These are Student's prediction limits, so a short or wandering baseline gives wide ones.
        """
        from scipy.special import ndtri, stdtrit

        normal = float(-ndtri(tail))
        lag = _DRIFT_LAG * np.abs(self.drifts.astype(float))
        if self.kde_limits is not None:
            weights = [np.interp(normal, _KDE_KNOTS, each) for each in np.eye(len(_KDE_KNOTS))]
            used = np.flatnonzero(weights)
            interpolated: Floats = sum(weights[knot] * self.kde_limits[knot] for knot in used) + lag
            return interpolated
        freedom, deviations = self.freedom.astype(float), self.deviations.astype(float)
        for span in range(1, SPANS):
            # A long span has few values to go by: it borrows from the span below, and cannot
            # average much better than independent values do.
            borrowed = np.sqrt(freedom[span] * freedom[span - 1])
            freedom[span] = np.maximum(freedom[span], borrowed)
            ideal = deviations[span - 1] * math.sqrt(spans[span - 1] / spans[span])
            deviations[span] = np.maximum(deviations[span], _BEST_AVERAGING * ideal)
        freedom = np.clip(_FREEDOM_TRUSTED * freedom - 1, _LEAST_FREEDOM, _MOST_FREEDOM)
        # A long EWMA passes a limit for many frames on end, so it does so less often (Siegmund).
        stays = np.maximum(spans / normal**2, 1)[:, None]
        tails = np.where(freedom >= _SURE_FREEDOM, np.minimum(tail * stays, 0.1), tail)
        multiples = -stdtrit(freedom, tails) * np.sqrt((freedom + 1) / (freedom - 1))
        # Skew lengthens one tail (Cornish and Fisher).
        multiples = np.maximum(multiples, normal + np.abs(self.skews) * (normal**2 - 1) / 6)
        limits: Floats = np.maximum(multiples * deviations, _PEAK_MARGIN * self.peaks) + lag
        return limits


@compiled
def _running_means(values: Floats, spans: Floats) -> tuple[tuple[float, float, float], Floats]:
    """Centre, clip and drift, and each span's EWMA about the trend."""
    ramp = np.linspace(-0.5, 0.5, len(values))
    drift = (ramp * values).sum() / (ramp * ramp).sum()
    values = values - drift * ramp
    centre, clip = values.mean(), HUBER_DEVIATIONS * values.std()
    for _ in range(3):
        centre += np.minimum(np.maximum(values - centre, -clip), clip).mean()
    means = np.empty((len(spans), len(values)))
    for span in range(len(spans)):
        mean = 0.0
        for i in range(len(values)):
            mean += min(max(values[i] - centre - mean, -clip), clip) / spans[span]
            means[span, i] = mean
    return (centre, clip, drift), means


@compiled
def _modelled(values: Floats, spans: Floats) -> tuple[Floats, float]:
    """Each span's deviation under an autoregression (Levinson and Durbin), and their freedom."""
    count, mean = len(values), values.mean()
    covariances, weights = np.zeros(int(5 * spans[-1])), np.zeros(_ORDER + 1)
    for lag in range(_ORDER + 1):
        for i in range(lag, count):
            covariances[lag] += (values[i] - mean) * (values[i - lag] - mean) / count
    error = covariances[0] + 1e-24
    for order in range(1, _ORDER + 1):
        reflection, before = covariances[order] / error, weights.copy()
        for lag in range(1, order):
            reflection -= before[lag] * covariances[order - lag] / error
        for lag in range(1, order):
            weights[lag] -= reflection * before[order - lag]
        weights[order], error = reflection, error * (1 - reflection**2)
    for lag in range(_ORDER + 1, len(covariances)):
        for back in range(1, _ORDER + 1):
            covariances[lag] += weights[back] * covariances[lag - back]
        if abs(covariances[lag]) + abs(covariances[lag - 1]) < 1e-6 * covariances[0]:
            break
    deviations, memory = np.empty(len(spans)), weights.sum()
    for span in range(len(spans)):
        kept, total = 1 - 1 / spans[span], 0.0
        for lag in range(len(covariances) - 1, 0, -1):
            total = kept * (total + covariances[lag])
        variance = (covariances[0] + 2 * total) / (2 * spans[span] - 1)
        deviations[span] = math.sqrt(abs(variance))
    return deviations, count * (1 - memory) / (2 * (1 + abs(memory)))


def _vouch(modelled: Floats, freedom: float, whole: Floats, by_span: Singles) -> None:
    """A long span has few independent values. Where they agree with the model, it stands in."""
    for span, deviation in enumerate(modelled.tolist()):
        if by_span[0, span] > _MODEL_FITS * deviation:
            return
        if freedom > _FREEDOM_TRUSTED * by_span[1, span]:
            by_span[:2, span] = max(by_span[0, span], deviation), freedom / _FREEDOM_TRUSTED
            most = abs(by_span[2, 0]) * deviation / modelled[0] + _CHANCE_SKEW
            by_span[2, span] = min(abs(by_span[2, span]), most)
    if abs(whole[2]) < _CHANCE_DRIFT * modelled[-1]:
        whole[2] = 0.0


@compiled
def _describe(means: Floats) -> Floats:
    """Deviation, freedom, skew and peak of each span."""
    description = np.zeros((4, len(means)))
    for span in range(len(means)):
        series = means[span]
        variance = (series**2).mean()
        description[1, span] = len(series)
        if variance > 1e-24:
            description[0, span] = math.sqrt(variance)
            description[1, span] = independent_values(series, variance)
            description[2, span] = (series**3).mean() / variance**1.5
            description[3, span] = np.abs(series).max()
    return description


@compiled
def independent_values(series: Floats, variance: float) -> float:
    """n / Σρ², over the lags until the autocorrelation first dies away."""
    count = len(series)
    total, lag, before = 1.0, 0, 1.0
    while lag < count // 2:
        stride = 1 + lag // 8
        lag += stride
        products = 0.0
        for i in range(count - lag):
            products += series[i] * series[i + lag]
        correlation = products / ((count - lag) * variance)
        if correlation < 0.05:
            break
        total += 2 * (correlation**2 + (stride - 1) * (correlation**2 + before**2) / 2)
        before = correlation
    return count / total
