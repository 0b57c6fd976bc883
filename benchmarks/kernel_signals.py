"""What the kernel signals buy and cost: the default detector with them and without.

The recordings are read from the folder `KNM_DATA`, and left out if it is not set.
"""

import contextlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import knm
from core.nonlinear import BASELINE, CASES, ONSET, simulate
from core.streams import leader, raised, story
from knm.api.warmup import warm_up
from knm.methods.robust.kernel_signals import KernelSignals

_FIRST_SEED = 12_000  # neither the tests nor the choice of the defaults used these
_RUNS = 100
_WITHIN = 300  # rows


def without_kernel_signals() -> contextlib.AbstractContextManager[object]:
    def none(history: np.ndarray, *_: object) -> tuple[KernelSignals, np.ndarray]:
        return KernelSignals(due=False), history

    return mock.patch.object(KernelSignals, "fit", none)


def found(name: str) -> str:
    delays, early = [], 0
    for seed in range(_FIRST_SEED, _FIRST_SEED + _RUNS):
        values, names, faulted = simulate(CASES[name], seed)
        result = knm.detect(values, names=names, baseline=BASELINE)
        delay = result.change_point - ONSET if result.alarms else _WITHIN
        early += delay < 0
        held = story(result) == [("fault", "raised")]
        if held and 0 <= delay < _WITHIN and leader(result).name in faulted:
            delays.append(delay)
    median = f", after {np.median(delays):.0f} rows" if delays else ""
    return f"{len(delays)}{median}; {early} early"


def false_alarms(name: str) -> str:
    """In a million rows: 20 runs of 50,000."""
    rows = BASELINE + 50_000
    runs = (simulate(CASES[name], _FIRST_SEED + run, rows, rows)[0] for run in range(20))
    return str(sum(len(raised(knm.detect(each, baseline=BASELINE))) for each in runs))


def gpvs(data: Path) -> str:
    onsets = pd.read_csv(data / "gpvs/onsets.csv", index_col="run").onset_s
    delays, false = [], 0
    for run in (f"F{number}L" for number in range(8)):
        alarms = raised(knm.detect(pd.read_csv(data / f"gpvs/{run}.csv"), preset="gpvs"))
        after = [each.time - onsets.get(run, np.inf) for each in alarms]
        false += sum(each < 0 for each in after)
        delays += [each for each in after if each >= 0][:1]
    return f"{len(delays)} of 6, after {np.median(delays):.3f} s; {false} false"


def gpvs_from_another_run(data: Path) -> str:
    """The healthy first 7 s of each run, against F0L."""
    healthy = pd.read_csv(data / "gpvs/F0L.csv")
    runs = (pd.read_csv(data / f"gpvs/F{number}L.csv")[:700] for number in (1, 2, 3, 5, 6, 7))
    shares = [knm.detect(each, healthy=healthy, preset="gpvs").alarming.mean() for each in runs]
    return f"FAR {np.mean(shares):.0%}"


def skab(data: Path) -> str:
    truths, alarms = [], []
    for path in sorted(data.glob("skab/[ov]*/*.csv")):
        table = pd.read_csv(path, sep=";", parse_dates=["datetime"])
        result = knm.detect(table.drop(columns=["anomaly", "changepoint"]), baseline=400)
        truths.append(table.anomaly.to_numpy()[result.rows] > 0)
        alarms.append(result.alarming)
    truth, alarming = np.concatenate(truths), np.concatenate(alarms)
    f1 = 2 * (truth & alarming).sum() / (truth.sum() + alarming.sum())
    return f"F1 {f1:.3f}, FAR {alarming[~truth].mean():.1%}"


def tennessee_eastman(data: Path) -> str:
    healthy = np.loadtxt(data / "tep/d00.dat").T
    normal, *faulty = (
        knm.detect(np.loadtxt(path), healthy=healthy).alarming
        for path in sorted(data.glob("tep/d??_te.dat"))
    )
    runs = np.array(faulty)
    false = np.concatenate((normal, runs[:, :160].ravel()))
    return f"{runs[:, 160:].mean():.1%} detected, FAR {false.mean():.1%}"


def generator(data: Path) -> str:
    delays = []
    for path in sorted(data.glob("generator/*.csv")):
        table = pd.read_csv(path).drop(columns=["1-Time", "16-I_fault", "52-fault"])
        delays.append(knm.detect(table, baseline=1500).change_point - 2211)
    return f"after {', '.join(map(str, delays))} rows"


def cost(variables: int) -> str:
    random = np.random.default_rng(0)
    rows = random.normal(size=(21_000, variables)) + random.normal(size=(21_000, 1))
    times = []
    for _ in range(3):
        monitor, marks = knm.Monitor(), [time.process_time()]
        for part in (rows[:1100], rows[1100:]):
            monitor.update(part)
            marks.append(time.process_time())
        times.append(np.diff(marks))
    learning_s, rest_s = np.min(times, axis=0)
    return f"{rest_s / len(rows[1100:]) * 1e6:.1f} µs a row; learns in {learning_s * 1e3:.0f} ms"


def measures() -> Iterator[tuple[str, Callable[[], str]]]:
    for name in CASES:
        yield f"{name}: found of {_RUNS}", partial(found, name)
    for name in CASES:
        yield f"{name}: false alarms", partial(false_alarms, name)
    if folder := os.environ.get("KNM_DATA"):
        for each in (gpvs, gpvs_from_another_run, skab, tennessee_eastman, generator):
            yield each.__name__, partial(each, Path(folder))
    for variables in (4, 10, 64, 256):
        yield f"{variables} correlated variables", partial(cost, variables)


def main() -> None:
    warm_up()
    print("| Data | With the kernel signals | Without |")
    for name, measure in measures():
        with without_kernel_signals():
            without = measure()
        print("", name, measure(), without, "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
