"""The paper's figures on GPVS-Faults."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from knm.events import Share
from knm_analysis.paper.runs import UNITS, VARIABLES, Run
from knm_analysis.paper.spliced import FOUR_VARIABLES, Splice
from knm_analysis.paper.synthetic import KERNELS
from knm_analysis.report.canvas import BLUE, GREY, ORANGE, RED, drawing, envelope
from knm_analysis.report.page import Picture

_START_UP_S = 0.5
_FEATURES_SHOWN = 12
_ONSET = "the fault's estimated onset"


def signals(healthy: Run, faults: Sequence[Run]) -> Picture:
    runs, grid = (healthy, *faults), {"sharex": True, "sharey": "row"}
    with drawing("The 13 variables as recorded", 13, len(runs), height=13, **grid) as canvas:
        for column, run in zip(canvas.axes.T, runs, strict=True):
            series = run.series.part(run.rows_in(_START_UP_S))
            for axes, values in zip(column, series.values.T, strict=True):
                kept = envelope(values)
                axes.plot(series.clock_s[kept], values[kept], c=BLUE, lw=0.5, label="as recorded")
                if run.onset_row is not None:
                    onset_s = run.series.clock_s[run.onset_row]
                    axes.axvline(onset_s, linestyle=":", color=RED, label=_ONSET)
            column[0].set_title(f"{run.name}, healthy" if run.healthy else run.name)
            column[-1].set_xlabel("Time (s)")
        for axes, name in zip(canvas.axes[:, 0], VARIABLES, strict=True):
            axes.set_ylabel(f"{name} ({UNITS[name]})")
        canvas.figure.align_ylabels()
        slow = healthy.rows_in(1) <= 100
        aliased = " At this rate the 50 Hz phase signals are aliased." if slow else ""
        return canvas.picture(
            f"The first {_START_UP_S} s, the rig's start-up, is left out.{aliased}"
        )


def raw_norms(healthy: Run, faults: Sequence[Run]) -> Picture:
    choices = {"Ipv": ("Ipv",), "all 13 variables": VARIABLES}
    with drawing("Kernel norm of raw rows (RBF)", len(faults), 2, height=5.4) as canvas:
        for row, run in zip(canvas.axes, faults, strict=True):
            for axes, (name, variables) in zip(row, choices.items(), strict=True):
                _chart(axes, Splice(healthy, run, variables, None), "rbf", f"{run.name}, {name}")
        return canvas.picture()


def variable_norms(healthy: Run, faults: Sequence[Run], components: int) -> Picture:
    title = f"Kernel norm of each variable's features, {components} Fourier components (RBF)"
    with drawing(title, len(FOUR_VARIABLES), len(faults), height=8.8) as canvas:
        for row, name in zip(canvas.axes, FOUR_VARIABLES, strict=True):
            for axes, run in zip(row, faults, strict=True):
                splice = Splice(healthy, run, (name,), components)
                _chart(axes, splice, "rbf", f"{run.name}, {name}")
        most = healthy.rows_in(0.1) // 2
        short = f"At this rate a frame has only {most} components, so the rest are zero."
        return canvas.picture(short if most < components else "")


def combined_norms(healthy: Run, faults: Sequence[Run]) -> Picture:
    title = f"Kernel norm of the combined features of {', '.join(FOUR_VARIABLES)}"
    with drawing(title, len(KERNELS), len(faults), height=7.2) as canvas:
        for row, (kernel, name) in zip(canvas.axes, KERNELS.items(), strict=True):
            for axes, run in zip(row, faults, strict=True):
                _chart(axes, Splice(healthy, run), kernel, f"{run.name}, {name}")
        return canvas.picture()


def contributions(healthy: Run, faults: Sequence[Run]) -> Picture:
    title = "Contributions at the first window outside the limits (Cauchy)"
    with drawing(title, 2, len(faults), height=6.2, height_ratios=(1, 2.6)) as canvas:
        for (upper, lower), run in zip(canvas.axes.T, faults, strict=True):
            found = Splice(healthy, run).contribution("cauchy")
            _shares(upper, found.variables if found else [], f"{run.name}, by variable")
            features = found.features[:_FEATURES_SHOWN] if found else []
            _shares(lower, features, f"{run.name}, the {_FEATURES_SHOWN} leading features")
        return canvas.picture(
            "M, F and V are a component's amplitude, frequency and variance. The published "
            "contribution ranks spread within the window, not change from the baseline."
        )


def histograms(healthy: Run) -> Picture:
    values = healthy.series.values[healthy.rows_in(_START_UP_S) :]
    with drawing(f"Distribution of each variable in {healthy.name}", 3, 5, height=6) as canvas:
        for axes, name, column in zip(canvas.axes.flat, VARIABLES, values.T, strict=False):
            axes.hist(column[np.isfinite(column)], bins=40, color=BLUE)
            axes.set_xlabel(f"{name} ({UNITS[name]})")
            axes.locator_params(axis="x", nbins=3)
        for axes in canvas.axes[:, 0]:
            axes.set_ylabel("Rows")
        for axes in canvas.axes.flat[len(VARIABLES) :]:
            axes.set_axis_off()
        return canvas.picture()


def correlations(runs: Sequence[Run]) -> Picture:
    with drawing("Correlation of the variables", 1, len(runs), height=4.9) as canvas:
        for axes, run in zip(canvas.axes[0], runs, strict=True):
            values = run.series.values[run.rows_in(_START_UP_S) :]
            with np.errstate(invalid="ignore"):
                matrix = np.corrcoef(values[np.isfinite(values).all(axis=1)].T)
            image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1)
            axes.set_xticks(range(len(VARIABLES)), VARIABLES, rotation=90)
            axes.set_yticks(range(len(VARIABLES)), VARIABLES)
            axes.set_title(f"{run.name}, {'healthy' if run.healthy else 'the whole fault run'}")
            axes.grid(False)
        canvas.figure.colorbar(image, ax=list(canvas.axes[0]), label="Pearson's r", shrink=0.8)
        return canvas.picture()


def _chart(axes: Axes, splice: Splice, kernel: str, title: str) -> None:
    trace = splice.trace(kernel)
    axes.plot(trace.frames, trace.norms, color=BLUE, label="kernel norm")
    for limit in (trace.lower, trace.upper):
        axes.axhline(limit, linestyle="--", color=GREY, label="μ ± 2σ̂")
    axes.axvline(trace.baseline_frames, color=ORANGE, label="the fault run is spliced on")
    if (onset := splice.onset_frame()) is not None:
        axes.axvline(trace.baseline_frames + onset, linestyle=":", color=RED, label=_ONSET)
    unit = "frame (0.1 s each)" if splice.components else "row"
    axes.set(title=title, xlabel=f"The window's last {unit}", ylabel="Kernel norm")


def _shares(axes: Axes, shares: Sequence[Share], title: str) -> None:
    axes.barh([each.name for each in shares], [100 * each.share for each in shares], color=BLUE)
    axes.invert_yaxis()
    axes.set(title=title if shares else f"{title}: no window was outside", xlabel="Share (%)")
