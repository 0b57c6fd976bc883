"""The terms of a relation: a few linear ones, and the kernel's values at fixed landmarks."""

import math

import numpy as np

from knm.arrays import Floats
from knm.compiled import compiled, compiled_step
from knm.methods.kernel_norm.kernels import apply_kernel

# The linear terms are 1, load, √load, warmth, load × warmth, sun, and the hour angle's sine. Warmth
# is (°C - 25) / 25. The sun tells how much warmer the measured module is than those of an array
# that faces elsewhere. The hour stands for the heat that the air and the modules gather in a day.
_LINEAR = 7
LOAD_TERM, SUN_TERM = 1, 5  # their positions
LANDMARKS = np.array([(load, heat) for load in np.arange(-2.5, 2) for heat in (-0.8, 0.2, 1.2)])
_LOAD_SCALE = 0.75  # in log(load), between two landmarks
TERMS = _LINEAR + len(LANDMARKS)
RIDGES = np.diag([1e-6, *[1e-4] * 2, *[1e-2] * 4, *[0.05] * len(LANDMARKS)])  # in hours


@compiled
def fill_terms(
    terms: Floats,
    load: float,
    warmth: float,
    sun: float,
    sun_by_load: float,
    sine: float,
    landmarks: Floats,
    form: int,
    table: Floats,
) -> None:
    """For one reading. `form` and `table` are the kernel's, from `Kernel.compiled_form`."""
    for each in range(len(landmarks)):
        away = math.log(load) / _LOAD_SCALE - landmarks[each, 0]
        terms[_LINEAR + each] = (away**2 + (warmth - landmarks[each, 1]) ** 2) / 2
    apply_kernel(terms[_LINEAR:], form, table)
    terms[0], terms[1], terms[2], terms[3] = 1.0, load, math.sqrt(load), warmth
    light = load * sun_by_load if math.isnan(sun) else sun
    terms[4], terms[5], terms[6] = load * warmth, light, sine


@compiled_step
def predict(terms: Floats, weights: Floats, variable: int) -> float:
    predicted = 0.0
    for term in range(TERMS):
        predicted += terms[term] * weights[term, variable]
    return predicted


@compiled
def residuals_of(
    values: Floats,
    loads: Floats,
    celsius: Floats,
    sun: Floats,
    sun_by_load: float,
    sines: Floats,
    landmarks: Floats,
    form: int,
    table: Floats,
    weights: Floats,
    at: int,
    proportional: bool,
) -> Floats:
    """Of the variable `at`. If it is `proportional`, they are shares of its prediction."""
    found, terms = np.full(len(values), np.nan), np.empty(TERMS)
    for row in range(len(values)):
        if not math.isnan(values[row]):
            load, warmth = loads[row], (celsius[row] - 25) / 25
            fill_terms(
                terms, load, warmth, sun[row], sun_by_load, sines[row], landmarks, form, table
            )
            predicted = predict(terms, weights, at)
            found[row] = (values[row] - predicted) / (predicted if proportional else 1.0)
    return found
