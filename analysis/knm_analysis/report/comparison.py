"""The pooled measures side by side: bars for detectors, lines along a sweep."""

from collections.abc import Sequence

import numpy as np

from knm_analysis.report.canvas import BLUE, COLOURS, drawing, shortened
from knm_analysis.report.page import Picture
from knm_analysis.tables import Record, number

_LABELLED = {
    "recall": "Recall (share of faulty rows)",
    "far": "FAR (share of healthy rows)",
    "false_alarms_per_hour": "False alarms an hour",
}
_UNLABELLED = {"far": "Time in alarm (share of rows)", "false_alarms_per_hour": "Alarms an hour"}


def comparison(totals: Sequence[Record], *, labelled: bool) -> Picture:
    measures = _LABELLED if labelled else _UNLABELLED
    along = next((key for key in ("setting", "injected") if len(_values(totals, key)) > 1), None)
    return _lines(totals, measures, along) if along else _bars(totals, measures)


def _bars(totals: Sequence[Record], measures: dict[str, str]) -> Picture:
    height = 1.2 + 0.26 * len(totals)
    with drawing("Detectors compared", 1, len(measures), height=height, sharey=True) as canvas:
        for axes, (key, label) in zip(canvas.axes[0], measures.items(), strict=True):
            values = [each[key] for each in totals]
            bars = axes.barh(_values(totals, "detector"), [v or 0 for v in values], color=BLUE)
            axes.bar_label(bars, ["–" if v is None else number(v) for v in values], padding=3)
            axes.set_xlabel(label)
            axes.set_xlim(0, 1.2 * (max(v or 0 for v in values) or 1))
        canvas.axes[0, 0].invert_yaxis()
        return canvas.picture()


def _lines(totals: Sequence[Record], measures: dict[str, str], along: str) -> Picture:
    steps = _values(totals, along)
    several = along == "setting" and len(_values(totals, "injected")) > 1
    series: dict[str, dict[str, Record]] = {}
    for each in totals:
        name = f"{each['detector']}, {each['injected']}" if several else each["detector"]
        series.setdefault(shortened(name, 30), {})[each[along]] = each
    subjects = {step.rpartition("=")[0] for step in steps}
    ticks = [step.rpartition("=")[2] for step in steps] if len(subjects) == 1 else steps
    subject = subjects.pop() if len(subjects) == 1 else "variables"
    what = subject if along == "setting" else f"the fault put into {subject}"
    with drawing(f"Detectors compared, by {what}", 1, len(measures), height=4) as canvas:
        for axes, (key, label) in zip(canvas.axes[0], measures.items(), strict=True):
            for index, (name, records) in enumerate(series.items()):
                values = np.array([records.get(step, {}).get(key) for step in steps], np.float64)
                style = ("o-", "s--", "^:")[index // len(COLOURS) % 3]
                axes.plot(values, style, color=COLOURS[index % len(COLOURS)], label=name, ms=4)
            axes.set_xticks(range(len(steps)), [shortened(tick, 16) for tick in ticks])
            axes.set(xlabel=shortened(what, 40), title=label)
            axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
        return canvas.picture()


def _values(totals: Sequence[Record], key: str) -> list[str]:
    return list(dict.fromkeys(each[key] for each in totals))
