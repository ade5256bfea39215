"""How a function is to be differenced. This alone is loaded for one that needs no differences."""

from typing import NamedTuple

from eqtr._types import Vector


class Scheme(NamedTuple):
    name: str = "forward"
    step: float | Vector | None = None  # None: found by trial
    absolute: bool = False  # the step is not relative to the variable's size
