"""`min` and `max` of two numbers, for code that runs at every reading.

Before Python 3.13 the built-ins take three times as long. Like them, these return the first
number if either is NaN. Such code also writes `0.0` for `0`, since Python is slow to mix the two.
"""


def lesser(one: float, other: float) -> float:
    return other if other < one else one


def greater(one: float, other: float) -> float:
    return other if other > one else one


def clamp(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value
