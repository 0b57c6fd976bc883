"""Kernels as functions of the squared distance over the squared length scale, q = d²/σ²."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled
from knm.config.settings import KernelName

_RBF, _CAUCHY, _MATERN_1_2, _MATERN_3_2, _MATERN_5_2, _MATERN_TABLE = range(6)
_MATERN_CLOSED_FORMS = {0.5: _MATERN_1_2, 1.5: _MATERN_3_2, 2.5: _MATERN_5_2}

# Compiled code has no Bessel function, so other ν use a cubic spline in log q, good to 1e-11.
_LOG_Q_FIRST, _LOG_Q_LAST, _KNOTS = -100.0, 24.0, 16_000
_KNOT_SPACING = (_LOG_Q_LAST - _LOG_Q_FIRST) / (_KNOTS - 1)
_NO_TABLE = np.zeros((1, 4))


@dataclass(frozen=True, slots=True)
class Kernel:
    """RBF `exp(-q/2)`, Cauchy `1/(1+q)`, or Matérn with smoothness `nu`."""

    name: KernelName = "cauchy"
    nu: float = 1.5

    def __call__(self, q: Floats) -> Floats:
        """The definition, in plain NumPy."""
        if self.name == "rbf":
            return np.exp(-q / 2)
        if self.name == "cauchy":
            return 1 / (1 + q)
        return _matern(np.sqrt(2 * self.nu * q), self.nu)

    def compiled_form(self) -> tuple[int, Floats]:
        """The arguments that select this kernel in `apply_kernel`."""
        if self.name != "matern":
            return (_RBF if self.name == "rbf" else _CAUCHY), _NO_TABLE
        if self.nu in _MATERN_CLOSED_FORMS:
            return _MATERN_CLOSED_FORMS[self.nu], _NO_TABLE
        return _MATERN_TABLE, _matern_table(self.nu)


def _matern(x: Floats, nu: float) -> Floats:
    """2^(1-ν)/Γ(ν) · x^ν · K_ν(x). K_ν overflows for large ν, so those follow by recurrence."""
    from scipy.special import kv

    def low_order(order: float) -> Floats:
        with np.errstate(all="ignore"):
            value = 2 ** (1 - order) / math.gamma(order) * x**order * kv(order, x)
        return np.where(np.isfinite(value), value, x < 1)

    if nu <= 2:
        return low_order(nu)
    order = nu - math.ceil(nu - 2)
    before, current = low_order(order - 1), low_order(order)
    for _ in range(math.ceil(nu - 2)):
        before, current = current, current + x * x / (4 * order * (order - 1)) * before
        order += 1
    return current


@functools.lru_cache(maxsize=16)
def _matern_table(nu: float) -> Floats:
    from scipy.interpolate import CubicSpline

    log_q = np.linspace(_LOG_Q_FIRST, _LOG_Q_LAST, _KNOTS)
    spline = CubicSpline(log_q, _matern(np.sqrt(2 * nu * np.exp(log_q)), nu))
    return np.ascontiguousarray(spline.c.T)


@compiled
def apply_kernel(q: Floats, form: int, table: Floats) -> None:
    """Replace each q by the kernel's value."""
    if form == _CAUCHY:
        for i in range(len(q)):
            q[i] = 1 / (1 + q[i])
    elif form == _RBF:
        for i in range(len(q)):
            q[i] = math.exp(-0.5 * q[i])
    elif form == _MATERN_TABLE:
        for i in range(len(q)):
            q[i] = _interpolate(table, q[i])
    else:
        twice_nu = 2 * (form - _MATERN_1_2) + 1
        linear = 0.0 if form == _MATERN_1_2 else 1.0
        quadratic = 1 / 3 if form == _MATERN_5_2 else 0.0
        for i in range(len(q)):
            x = math.sqrt(twice_nu * q[i])
            q[i] = (1 + linear * x + quadratic * x * x) * math.exp(-x)


@compiled
def _interpolate(table: Floats, q: float) -> float:
    if q <= math.exp(_LOG_Q_FIRST):
        return 1.0
    position = (math.log(q) - _LOG_Q_FIRST) / _KNOT_SPACING
    if position >= len(table):
        return 0.0
    knot = int(position)
    x = (position - knot) * _KNOT_SPACING
    value: float = ((table[knot, 0] * x + table[knot, 1]) * x + table[knot, 2]) * x + table[knot, 3]
    return value
