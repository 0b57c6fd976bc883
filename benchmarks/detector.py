"""The detector's speed, each figure beside its yardstick in the same run. The data is random."""

import itertools
import re
import time
from collections.abc import Callable

import numba
import numpy as np
import scipy.fft
from river import anomaly, compose, preprocessing

import knm
from knm.features.framing import Framer
from knm.ingest.rows import Rows
from knm.methods.kernel_norm import kernels, norm
from knm.methods.kernel_norm.kernels import Kernel
from knm.methods.robust import tracking

_ROUNDS = 7


def best_cpu_s(*works: Callable[[], object]) -> list[float]:
    """The least CPU time of each, taken in turns so that a busy spell hits all alike."""
    times = np.empty((_ROUNDS, len(works)))
    for turn, (index, work) in itertools.product(range(_ROUNDS), enumerate(works)):
        start = time.process_time()
        work()
        times[turn, index] = time.process_time() - start
    return times.min(axis=0).tolist()


def statistic() -> None:
    frames, kernel, sigma = np.random.default_rng(0).normal(size=(5000, 40)), Kernel(), 9.0

    def direct() -> None:
        """With the distances from one matrix product, which is the quickest plain form."""
        centring = np.eye(100) - 1 / 100
        for start in range(100):
            window = frames[start : start + 100]
            squares = (window**2).sum(axis=1)
            distances = squares[:, None] + squares - 2 * window @ window.T
            np.linalg.norm(centring @ kernel(distances / sigma**2) @ centring)

    def definition() -> None:
        for start in range(100):
            norm.kernel_norm(frames[start : start + 100], kernel, sigma)

    sizes = (100, 250, 500, 1000)
    sliding = [norm.SlidingNorm.over(frames[:size], kernel, sigma) for size in sizes]
    steps = np.tile(frames, (4, 1))[:16_000]
    plain_s, direct_s, *sliding_s = best_cpu_s(
        definition, direct, *(lambda each=each: each.advance(steps) for each in sliding)
    )
    step_us = [seconds / len(steps) * 1e6 for seconds in sliding_s]
    print(f"Kernel norm, w = 100, d = 40: {step_us[0]:.2f} µs a step")
    for name, seconds in (("the definition in NumPy", plain_s), ("NumPy with BLAS", direct_s)):
        print(f"  {name}: {seconds * 1e4:.0f} µs, {seconds * 1e4 / step_us[0]:.0f}× as long")
    per_row = (f"w = {w}: {1000 * us / w:.1f}" for w, us in zip(sizes, step_us, strict=True))
    print(f"  ns a step for each row of the window: {', '.join(per_row)}")


def rows_a_second() -> None:
    rows = np.random.default_rng(0).normal(size=(100_000, 10))
    records = [dict(enumerate(row)) for row in rows[:2000].tolist()]

    def river() -> None:
        model = compose.Pipeline(preprocessing.MinMaxScaler(), anomaly.HalfSpaceTrees(seed=1))
        for record in records:
            model.score_one(record)
            model.learn_one(record)

    def in_blocks(size: int, count: int) -> None:
        monitor = knm.Monitor()
        monitor.update(rows[:1000])
        for start in range(1000, count, size):
            monitor.update(rows[start : start + size])

    river_s, whole_s, blocks_s, single_s, learning_s = best_cpu_s(
        river,
        lambda: knm.detect(rows),
        lambda: in_blocks(100, len(rows)),
        lambda: in_blocks(1, 6000),
        lambda: in_blocks(1, 1000),
    )
    yardstick = len(records) / river_s
    print(f"Rows a second, 10 raw variables; River's HalfSpaceTrees: {yardstick:,.0f}")
    for name, rate in (
        ("knm.detect, learning included", len(rows) / whole_s),
        ("Monitor.update, 100 rows a call, learning included", len(rows) / blocks_s),
        ("Monitor.update, 1 row a call", 5000 / (single_s - learning_s)),
    ):
        print(f"  {name}: {rate:,.0f}, {rate / yardstick:.1f}×")
    print(f"  learning from 1,000 rows: {learning_s * 1000:.0f} ms")


def fourier() -> None:
    values = np.random.default_rng(0).normal(size=(1000, 13))
    block, signals = Rows(np.arange(1000), np.arange(1000), values), values.T.copy()
    framer = Framer(length=1000, hop=1000, components=3, period_ns=100_000)
    alone_s, whole_s = best_cpu_s(
        lambda: [scipy.fft.rfft(signals).shape for _ in range(1000)],
        lambda: [len(framer.frames(block)) for _ in range(1000)],
    )
    print(
        f"Fourier features of 13 × 1000: {whole_s * 1000:.0f} µs, "
        f"scipy.fft.rfft alone {alone_s * 1000:.0f} µs: {whole_s / alone_s:.1f}×"
    )


def vectorised() -> None:
    """Cached machine code cannot be inspected, so each loop is compiled afresh."""
    knm.detect(np.random.default_rng(0).normal(size=(1100, 2)))
    line, table = numba.float64[::1], numba.float64[:, ::1]
    loops = {
        kernels.apply_kernel: (line, numba.int64, table),
        norm.slide: norm.slide.signatures[0],
        tracking._update_means: (line, table, table, line, line),
    }
    counts = []
    for loop, signature in loops.items():
        fresh = numba.njit(loop.py_func, error_model="numpy")
        fresh.compile(signature)
        packed = re.findall(r"= f(?:add|sub|mul|div) <\d+ x double>", fresh.inspect_llvm(signature))
        counts.append(f"{loop.__name__} {len(packed)}")
    print(f"Vector arithmetic instructions: {', '.join(counts)}")


def main() -> None:
    statistic()
    rows_a_second()
    fourier()
    vectorised()


if __name__ == "__main__":
    main()
