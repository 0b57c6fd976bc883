"""Seeded faults that a linear chart misses, and the healthy rows that go with them."""

import numpy as np
from scipy.signal import lfilter

BASELINE, ONSET, ROWS = 2000, 3500, 5000


def wandering(random, rows, memory):
    """AR(1) with unit variance."""
    shocks = random.normal(size=rows + 1000) * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)[1000:]


def parabola(random, faulty):
    x = random.uniform(-1, 1, len(faulty))
    y = x**2 + 0.02 * random.normal(size=len(x))
    return {"y": np.where(faulty, random.permutation(y), y), "x": x}, "y"


def circle(random, faulty):
    angle, noise = random.uniform(0, 2 * np.pi, len(faulty)), random.normal(size=(2, len(faulty)))
    ia, ib = np.cos(angle) + 0.03 * noise[0], np.sin(angle + 0.5 * faulty) + 0.03 * noise[1]
    return {"ia": ia, "ib": ib}, ("ia", "ib")


def correlation(random, faulty):
    a, rest = random.normal(size=(2, len(faulty)))
    return {"a": a, "b": np.where(faulty, -0.6, 0.6) * a + 0.8 * rest}, "ab"


def two_humps(random, faulty):
    normal, sides = random.normal(size=len(faulty)), random.choice([-1, 1], len(faulty))
    return {"a": np.where(faulty, 0.95 * sides + np.sqrt(1 - 0.95**2) * normal, normal)}, "a"


def voltage(random, faulty):
    light = 0.55 + 0.45 * np.tanh(0.7 * wandering(random, len(faulty), 0.99))
    volts = 600 * (1 + 0.06 * np.log(light)) * (1 - 0.015 * faulty)
    return {"I": 9 * light, "V": volts + random.normal(size=len(light))}, "V"


def slow_step(random, faulty):
    return {"a": wandering(random, len(faulty), 0.9) + 3 * faulty}, "a"


def operating_points(random, faulty):
    """Three points that each last 200 rows. One variable moves by 3 of its deviations there."""
    turns = np.concatenate([random.permutation(3) for _ in range(len(faulty) // 600 + 1)])
    values = np.array([[10, 200], [40, 230], [25, 290]])[turns.repeat(200)[: len(faulty)]]
    values = values + random.normal(size=values.shape)
    return {"a": values[:, 0] + 3 * faulty, "b": values[:, 1]}, "a"


def ripple(random, faulty):
    x = random.uniform(-3, 3, len(faulty))
    y = np.cos(4 * x) + 0.05 * random.normal(size=len(x))
    return {"x": x, "y": np.where(faulty, random.permutation(y), y)}, "y"


def three_phases(random, faulty):
    """The second of them slips by 0.3 rad."""
    angles = random.uniform(0, 2 * np.pi, len(faulty)) + np.arange(3)[:, None] * 2 * np.pi / 3
    angles[1] += 0.3 * faulty
    currents = np.cos(angles) + 0.03 * random.normal(size=angles.shape)
    return dict(zip("abc", currents, strict=True)), "b"


def efficiency(random, faulty):
    """It falls by 0.6 points, while the load wanders."""
    load = 0.55 + 0.45 * np.tanh(wandering(random, len(faulty), 0.98))
    share = 0.98 - 0.01 / load - 0.02 * load - 0.006 * faulty
    return {"load": load, "eta": share + 0.002 * random.normal(size=len(load))}, ("eta",)


CASES = {
    each.__name__: each
    for each in (
        *(parabola, ripple, circle, three_phases, correlation, two_humps),
        *(voltage, efficiency, slow_step, operating_points),
    )
}


def simulate(case, seed, rows=ROWS, onset=ONSET):
    """Values, their names, and the names of the faulted ones. Two variables are only noise."""
    random = np.random.default_rng(seed)
    columns, faulted = case(random, np.arange(rows) >= onset)
    if case is not voltage:
        columns = {"n1": random.normal(size=rows), **columns, "n2": random.normal(size=rows)}
    return np.column_stack(list(columns.values())), list(columns), tuple(faulted)
