"""One stream over time: its leading variables, its statistics, and what each detector decided."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from knm.arrays import Floats
from knm_analysis.event_log import EventLog
from knm_analysis.report.canvas import BLUE, GREEN, GREY, ORANGE, RED, drawing, envelope, shortened
from knm_analysis.report.page import Picture
from knm_analysis.tables import is_date

_VARIABLES_SHOWN = 3
_CORRECTED = "corrected for the conditions (power and current in % of expected)"

Spans = Sequence[Sequence[float]]  # start and end, in seconds


def timeline(
    title: str,
    history: EventLog,
    *,
    signals: tuple[Floats, Mapping[str, Floats]] | None = None,
    faults: Spans = (),
    baseline: Spans = (),
    flagged: Mapping[str, Spans] | None = None,
) -> Picture:
    """`signals` are the times and variables to show; by default the levels in the score events."""
    scores, levels = history.scores()
    corrected = history.corrected and bool(levels)
    times, variables = signals if signals and not corrected else (scores["time"], levels)
    unit = _CORRECTED if corrected else "in the recording's unit"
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
            axes.set_title(f"{shortened(name)}, {unit}")
            kept = envelope(variables[name])
            shown = _with_gaps({"time": times[kept], "value": variables[name][kept]})
            axes.plot(x(shown["time"]), shown["value"], color=BLUE, linewidth=0.7)
            usual = [ranges[name].low, ranges[name].high] if name in ranges else []
            if usual:
                axes.axhspan(*usual, color=GREEN, alpha=0.15, lw=0, label="usual range")
            # A start-up transient would flatten the part that was monitored.
            _fit(
                axes, np.append(variables[name][times >= scores["time"].min(initial=np.inf)], usual)
            )
        scores = _with_gaps(scores)
        _statistics(norm_axes, ratio_axes, x(scores["time"]), scores)
        _strips(strips, flagged, x, float(np.ptp(times)) / 700)
        for axes in canvas.axes.flat:
            _shade(axes, x(faults), ORANGE, "known fault")
            _shade(axes, x(baseline), GREY, "start-up and baseline")
        strips.set_xlabel("Time (UTC)" if dated else "Time (s)")
        strips.margins(x=0.01)
        return canvas.picture()


def _with_gaps(columns: Mapping[str, Floats]) -> dict[str, Floats]:
    """No line may cross a stretch that has no data, such as a night."""
    times, steps = columns["time"], np.diff(columns["time"])
    longest = max(10 * np.median(steps), np.ptp(times) / 400) if len(steps) else 0
    gaps = np.flatnonzero(steps > longest) + 1
    return {
        name: np.insert(column, gaps, times[gaps] if name == "time" else np.nan)
        for name, column in columns.items()
    }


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
        # The edge keeps a short stretch visible.
        look: Any = {"facecolor": (colour, 0.15), "edgecolor": (colour, 0.5), "linewidth": 0.8}
        axes.broken_barh(widths, (0, 1), transform=where, label=label, **look)
        axes.set_ylim(limits)


def _leading(history: EventLog, names: list[str]) -> list[str]:
    weights = dict.fromkeys(names, 0.0)
    for incident in history.incidents.values():
        for cause in incident.causes:
            if cause.name in weights:
                weights[cause.name] += cause.share
    return sorted(names, key=lambda name: -weights[name])[:_VARIABLES_SHOWN]


def _alarm_spans(history: EventLog, end_s: float) -> Spans:
    return [
        (each.raised.time, each.cleared.time if each.cleared else max(end_s, each.raised.time))
        for each in history.incidents.values()
    ]
