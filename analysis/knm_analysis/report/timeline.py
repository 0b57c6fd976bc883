"""One stream over time: its leading variables, its statistics, and what each detector decided."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from knm.arrays import Floats
from knm_analysis.history import History
from knm_analysis.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, drawing, shortened
from knm_analysis.report.page import Picture
from knm_analysis.tables import is_date

_VARIABLES_SHOWN = 3
_MOST_POINTS = 4000

Spans = Sequence[Sequence[float]]  # start and end, in seconds


def timeline(
    title: str,
    history: History,
    *,
    signals: tuple[Floats, Mapping[str, Floats]] | None = None,
    faults: Spans = (),
    baseline: Spans = (),
    flagged: Mapping[str, Spans] | None = None,
) -> Picture:
    """`signals` are the times and variables to show; by default the levels in the score events."""
    scores, levels = history.scores()
    times, variables = signals or (scores["time"], levels)
    names = _leading(history, list(variables))
    flagged = flagged or {"alarms": _alarm_spans(history, float(times.max()))}
    heights = [*[1.0] * len(names), 1.1, 1.1, 0.25 + 0.17 * len(flagged)]
    dated = is_date(float(np.median(times)))

    def x(seconds: Any) -> Any:
        seconds = np.asarray(seconds, dtype=np.float64)
        return (seconds * 1000).astype("datetime64[ms]") if dated else seconds

    with drawing(
        title, len(heights), height=1.2 + 1.15 * sum(heights), sharex=True, height_ratios=heights
    ) as canvas:
        *upper, norm_axes, ratio_axes, strips = canvas.axes[:, 0]
        ranges = {each.name: each for each in history.learned.variables} if history.learned else {}
        for axes, name in zip(upper, names, strict=True):
            axes.set_title(f"{shortened(name)}, in the recording's unit")
            kept = _envelope(variables[name])
            axes.plot(x(times[kept]), variables[name][kept], color=BLUE, linewidth=0.7)
            usual = [ranges[name].low, ranges[name].high] if name in ranges else []
            if usual:
                axes.axhspan(*usual, color=GREEN, alpha=0.15, lw=0, label="usual range")
            # A start-up transient would flatten the part that was monitored.
            _fit(
                axes, np.append(variables[name][times >= scores["time"].min(initial=np.inf)], usual)
            )
        _statistics(norm_axes, ratio_axes, x(scores["time"]), scores)
        _strips(strips, flagged, x, float(np.ptp(times)) / 700)
        for axes in canvas.axes.flat:
            _shade(axes, x(faults), ORANGE, "known fault")
            _shade(axes, x(baseline), GREY, "start-up and baseline")
        strips.set_xlabel("Time (UTC)" if dated else "Time (s)")
        strips.margins(x=0.01)
        return canvas.picture()


def _fit(axes: Axes, values: Floats) -> None:
    values = values[np.abs(values) < 1e300]
    if len(values) and (margin := 0.08 * np.ptp(values)) > 1e-12 * np.abs(values).max():
        axes.set_ylim(values.min() - margin, values.max() + margin)


def _statistics(norm_axes: Axes, ratio_axes: Axes, x: Any, scores: Mapping[str, Floats]) -> None:
    norm_axes.set_title("Kernel norm")
    norm_axes.plot(x, scores["norm"], color=BLUE)
    for side in ("lower", "upper"):
        norm_axes.plot(x, scores[side], "--", color=GREY, label="limits")
    ratio_axes.set_title("Deciding statistic over its limit")
    ratio_axes.plot(x, scores["ratio"], color=BLUE)
    ratio_axes.axhline(1, linestyle="--", color=GREY)
    highest = float(scores["ratio"][np.isfinite(scores["ratio"])].max(initial=1.2))
    if highest > 10:
        ratio_axes.set_yscale("symlog", linthresh=1)
        ratio_axes.yaxis.set_major_formatter("{x:g}")
    ratio_axes.set_ylim(0, highest * (2 if highest > 10 else 1.1))


def _strips(
    axes: Axes, flagged: Mapping[str, Spans], x: Callable[..., Any], least_s: float
) -> None:
    axes.set_title("When an alarm stood")
    for level, stretches in enumerate(flagged.values()):
        if len(stretches):
            starts, ends = np.transpose(stretches)
            ends = np.maximum(ends, starts + least_s)  # a short alarm must not vanish
            levels = np.full(len(starts), level)
            axes.hlines(levels, x(starts), x(ends), RED, linewidth=8, label="alarm")
    axes.set_yticks(range(len(flagged)), list(flagged))
    axes.set_ylim(len(flagged) - 0.4, -0.6)


def _shade(axes: Axes, stretches: Any, colour: str, label: str) -> None:
    if len(stretches):
        widths = [(start, end - start) for start, end in stretches]
        where = axes.get_xaxis_transform()
        limits = axes.get_ylim()
        axes.broken_barh(widths, (0, 1), transform=where, fc=colour, alpha=0.15, label=label)
        axes.set_ylim(limits)


def _leading(history: History, names: list[str]) -> list[str]:
    weights = dict.fromkeys(names, 0.0)
    for incident in history.incidents.values():
        for cause in incident.causes:
            if cause.name in weights:
                weights[cause.name] += cause.share
    return sorted(names, key=lambda name: -weights[name])[:_VARIABLES_SHOWN]


def _alarm_spans(history: History, end_s: float) -> Spans:
    return [
        (each.raised.time, each.cleared.time if each.cleared else max(end_s, each.raised.time))
        for each in history.incidents.values()
    ]


def _envelope(values: Floats) -> Any:
    """The places of the lowest and highest value in each stretch, so that no spike is lost."""
    size = -(-2 * len(values) // _MOST_POINTS)
    if size <= 2:
        return slice(None)
    padded = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    lowest = np.where(np.isnan(padded), np.inf, padded).argmin(axis=1)
    highest = np.where(np.isnan(padded), -np.inf, padded).argmax(axis=1)
    starts = np.arange(len(padded)) * size
    return np.unique(np.concatenate((starts + lowest, starts + highest)).clip(0, len(values) - 1))
