"""The shift for back ends whose rounding acts on A A', which squares the condition number."""

from collections.abc import Callable

from eqtr._kernels.qr.normal_factor import NormalFactor

SMALLEST_SHIFT = 1e-15  # about the rounding in A A'
SINGULAR_SHIFT = 1e-13  # far enough above it to tell the null space from the range
LARGEST_SHIFT = 1.0


def factor_with_least_shift(
    attempt: Callable[[float], NormalFactor | None], shift: float | None
) -> NormalFactor:
    """`attempt` returns None if rounding swamped the shift."""
    if shift is None:
        factor = attempt(SMALLEST_SHIFT)
        if factor is not None and not factor.singular:
            return factor
        shift = SINGULAR_SHIFT
    while shift <= LARGEST_SHIFT:
        factor = attempt(shift)
        if factor is not None:
            return factor
        shift *= 100
    raise ArithmeticError("a positive definite matrix could not be factored")
