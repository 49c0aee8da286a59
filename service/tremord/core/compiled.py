"""How inner loops are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., object])


def kernel(function: _Function) -> _Function:
    """Strict arithmetic: a result does not depend on how the data was cut into packets."""
    return cast("_Function", njit(cache=True, nogil=True, error_model="numpy")(function))


def inner_kernel(function: _Function) -> _Function:
    """For what other kernels call millions of times. It may not allocate, and so counts no references."""
    return cast("_Function", njit(cache=True, nogil=True, error_model="numpy", _nrt=False)(function))


def reducing_kernel(function: _Function) -> _Function:
    """Sums may be reordered into vector instructions. Only for sums whose length no packet decides."""
    flags = {"reassoc", "contract", "nsz"}
    return cast("_Function", njit(cache=True, nogil=True, error_model="numpy", fastmath=flags)(function))
