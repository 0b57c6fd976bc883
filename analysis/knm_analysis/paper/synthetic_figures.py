"""The figures of the synthetic study."""

import numpy as np
import pandas as pd
from matplotlib import colormaps

from knm_analysis.paper.synthetic import BASELINE, DELTAS, KERNELS, ONSET, WINDOWS, traces
from knm_analysis.report.canvas import COLOURS, GREY, RED, drawing
from knm_analysis.report.page import Picture


def trajectories() -> Picture:
    title = "Simulated process: the kernel norm for each fault size δ (seed 0, window 100)"
    colours = colormaps["viridis"](np.linspace(0.9, 0, len(DELTAS)))
    with drawing(title, len(KERNELS), height=7.5, sharex=True) as canvas:
        for axes, (kernel, name) in zip(canvas.axes[:, 0], KERNELS.items(), strict=True):
            for colour, (delta, trace) in zip(colours, traces(0, kernel, 100).items(), strict=True):
                late = trace.frames >= ONSET - 1
                axes.plot(trace.frames[late], trace.norms[late], c=colour, label=f"δ = {delta:g}")
            axes.plot(trace.frames[~late], trace.norms[~late], color="black", label="healthy")
            for limit in (trace.lower, trace.upper):
                axes.axhline(limit, linestyle="--", color=GREY, label="μ ± 2σ̂")
            axes.axvspan(0, BASELINE, color=GREY, alpha=0.12, lw=0, label="baseline")
            axes.axvline(ONSET, linestyle=":", color=RED, label="onset")
            axes.set(title=name, ylabel="Kernel norm")
        axes.set_xlabel("Last row of the window")
        return canvas.picture("The runs share their noise, so they differ only after the onset.")


def sensitivity(results: pd.DataFrame) -> Picture:
    measures = {
        "recall": "Recall",
        "missed_detection_rate": "Missed-detection rate",
        "mean_delay_rows": "Mean delay (rows)",
    }
    title = f"Simulated process: detection by δ, window and kernel ({results.seeds.max()} seeds)"
    with drawing(title, 3, len(KERNELS), height=7.8, sharex=True, sharey="row") as canvas:
        for row, (key, label) in zip(canvas.axes, measures.items(), strict=True):
            for axes, kernel in zip(row, KERNELS, strict=True):
                by_window = results[results.kernel == kernel].groupby("window")
                for (window, own), colour in zip(by_window, COLOURS, strict=False):
                    axes.plot(own.delta, own[key], "o-", ms=3, c=colour, label=f"window {window}")
            row[0].set_ylabel(label)
            row[0].set_ylim(0, None if key == "mean_delay_rows" else 1)
        for column, name in zip(canvas.axes.T, KERNELS.values(), strict=True):
            column[0].set_title(name)
            column[-1].set_xlabel("Fault size δ")
        return canvas.picture()


def false_alarms(results: pd.DataFrame) -> Picture:
    title = "Simulated process: healthy windows outside μ ± 2σ̂"
    kinds = {"far": ("o-", "new rows"), "far_in_sample": ("s--", "baseline")}
    with drawing(title, height=3.8) as canvas:
        axes = canvas.axes[0, 0]
        for (kernel, name), colour in zip(KERNELS.items(), COLOURS, strict=False):
            own = results[(results.kernel == kernel) & (results.delta == DELTAS[0])]
            for key, (style, where) in kinds.items():
                axes.plot(WINDOWS, 100 * own[key], style, ms=4, c=colour, label=f"{name}, {where}")
        axes.set(xlabel="Window (rows)", ylabel="FAR (%)", xticks=WINDOWS, ylim=(0, None))
        return canvas.picture("The paper does not give the rate on new healthy rows.")
