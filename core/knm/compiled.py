"""The one way in which loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from knm.arrays import Floats

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile `function` on first use, and keep the machine code on disk where that is possible.

    There is no fast-math: a restored stream must give the same bits as an undisturbed one.
    """
    return _compile(function)


def compiled_in_place(function: Function) -> Function:
    """As `compiled`, for what runs at every frame and makes no array.

    It counts no references to its arrays, which for one frame takes longer than the arithmetic.
    """
    return _compile(function, _nrt=False)


def compiled_step(function: Function) -> Function:
    """As `compiled_in_place`, for compiled callers: an entry from Python is slow to compile."""
    return _compile(function, _nrt=False, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return cast(Function, numba.njit(function, **options))


@compiled_step
def insert_sorted(ranked: Floats, count: int, value: float) -> None:
    """Among the first `count`. For a few values this beats a sort, and compiles far sooner."""
    while count and ranked[count - 1] > value:
        ranked[count], count = ranked[count - 1], count - 1
    ranked[count] = value
