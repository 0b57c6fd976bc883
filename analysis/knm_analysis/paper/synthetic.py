"""The synthetic study: recall, missed detections and delay by fault size, window and kernel."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from knm.config.settings import KernelName, Settings
from knm_analysis.metrics import Counts, Decisions, score
from knm_analysis.paper.charts import FittedChart, NormSeries
from knm_analysis.tables import Column, Record, Table, count, number, share
from knm_replay.simulators import SyntheticProcess

DELTAS = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)
WINDOWS = (50, 100, 150, 200, 300)
KERNELS: dict[KernelName, str] = {"rbf": "RBF", "matern": "Matérn 3/2", "cauchy": "Cauchy"}
BASELINE, ONSET, ROWS = 1000, 2000, 3000


def traces(seed: int, kernel: KernelName, window: int) -> dict[float, NormSeries]:
    """One seed's run for each δ. They differ only from the onset on."""
    settings = Settings.model_validate({"method": "paper", "kernel": kernel, "window": window})
    tracer = FittedChart(SyntheticProcess(seed).values(BASELINE), settings)
    return {
        delta: tracer.trace(SyntheticProcess(seed, delta, ONSET).values(ROWS - BASELINE, BASELINE))
        for delta in DELTAS
    }


def study(seeds: int, progress: Callable[[str], None] = lambda text: None) -> list[Record]:
    all_counts: dict[tuple[str, int, float], list[Counts]] = defaultdict(list)
    in_sample: dict[tuple[str, int], list[float]] = defaultdict(list)
    faulty = np.arange(ROWS) >= ONSET
    for seed in range(seeds):
        progress(f"Synthetic study: seed {seed + 1} of {seeds}")
        for kernel, window in ((kernel, window) for kernel in KERNELS for window in WINDOWS):
            for delta, trace in traces(seed, kernel, window).items():
                decisions = Decisions.of_flags(BASELINE, trace.outside)
                all_counts[kernel, window, delta].append(score(decisions, faulty))
            in_sample[kernel, window].append(float(trace.outside[window - 1 : BASELINE].mean()))
    records: list[Record] = []
    for (name, window, delta), runs in all_counts.items():
        total = Counts.pooled(runs)
        measures = total.measures()
        records.append(
            {
                "kernel": name,
                "window": window,
                "delta": delta,
                "seeds": seeds,
                "seeds_detected": len(total.delays_rows),
                "far_in_sample": float(np.mean(in_sample[name, window])),
                **{key: measures[key] for key in _MEASURES},
            }
        )
    return records


_MEASURES = ("far", "recall", "missed_detection_rate", "mean_delay_rows")


def table(records: list[Record], title: str) -> Table:
    columns = (
        Column("kernel", "Kernel"),
        Column("window", "Window", count),
        Column("delta", "δ", number),
        Column("recall", "Recall", share),
        Column("missed_detection_rate", "Missed", share),
        Column("mean_delay_rows", "Delay (rows)", number),
        Column("far_in_sample", "FAR, baseline", share),
        Column("far", "FAR, new rows", share),
    )
    note = (
        f"Simulated, {records[0]['seeds']} seeds: 1,000 baseline rows, 1,000 new healthy rows, "
        "then 1,000 faulty ones. The delay is the mean over the runs that flagged a faulty row, "
        "and false alarms shorten it."
    )
    return Table(title, columns, records, note)
