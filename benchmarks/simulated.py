"""False alarms and detection of the default detector on simulated rows of 6 variables."""

import sys
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import knm
from core.streams import healthy, leader, raised, story
from knm_replay.simulators import SyntheticProcess

_KINDS = ("independent", "autocorrelated", "heavy-tailed", "periodic", "nonlinear", "wandering")
_FIRST_SEED = 3000  # neither the tests nor the choice of the defaults used these
_ONSET = 2000


def false_alarms(kind: str, **options: object) -> int:
    """In a million rows: 20 runs of 50,000, each after a baseline of 1,000."""
    runs = (healthy(kind, 51_000, _FIRST_SEED + run) for run in range(20))
    return sum(len(raised(knm.detect(each, window=10, **options))) for each in runs)


def detection(runs: list[np.ndarray], culprits: tuple[str, ...]) -> str:
    delays = []
    for values in runs:
        result = knm.detect(values, window=10)
        held = story(result) == [("fault", "raised")]
        if held and result.change_point >= _ONSET and leader(result).name in culprits:
            delays.append(result.change_point - _ONSET)
    return f"{len(delays)} of {len(runs)}" + (f", {np.median(delays):.0f} rows" if delays else "")


def shifted(kind: str, sigmas: float) -> str:
    runs = [healthy(kind, 3000, _FIRST_SEED + run) for run in range(100)]
    for values in runs:
        values[_ONSET:, 0] += sigmas * values[:_ONSET, 0].std()
    return detection(runs, ("x1",))


def main() -> None:
    print("Simulated: false alarms in 1,000,000 rows; faults found, named and held; median delay")
    print("| Healthy rows | Budget 1 | Budget 100 | KDE, budget 1 | Shift of 1.5σ | Of 4σ |")
    for kind in _KINDS:
        budgets = ({}, {"false_alarms": "1/10000"}, {"limit": "kde"})
        counts = [false_alarms(kind, **options) for options in budgets]
        print("", kind, *counts, shifted(kind, 1.5), shifted(kind, 4), "", sep=" | ")
    runs = [SyntheticProcess(_FIRST_SEED + run, delta=1).values(3000) for run in range(100)]
    print(f"The paper's fault at δ = 1: {detection(runs, ('x1', 'x2'))}")


if __name__ == "__main__":
    main()
