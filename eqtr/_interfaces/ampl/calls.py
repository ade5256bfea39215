"""One call of an imported function, and what it makes of the function's errors."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from eqtr._interfaces.ampl import abi
from eqtr._interfaces.ampl.libraries import Registered
from eqtr._types import Vector

_DIFFERENCE_STEP = 6e-6  # the cube root of the rounding unit


class Call:
    """It works in `numbers`: its value, real arguments, gradient and Hessian, in that order.

    Attributes:
        error: What the function said when it last failed, or None if it did not.
    """

    def __init__(
        self, name: bytes, function: Registered, arguments: Sequence[bytes | bool], numbers: Vector
    ) -> None:
        """An argument is a string, or else tells whether that real one is a constant."""
        self._name, self._function = name.decode(errors="replace"), function
        self.error: str | None = None
        strings = [each for each in arguments if isinstance(each, bytes)]
        self._is_constant = bytes(each for each in arguments if not isinstance(each, bytes))
        self._check(len(arguments), len(strings))
        count = len(self._is_constant)
        self._numbers = numbers[: 1 + 2 * count + count * (count + 1) // 2]
        self._value, self._reals, self._gradient, self._hessian = np.split(
            self._numbers, [1, 1 + count, 1 + 2 * count]
        )
        real_places, string_places = iter(range(count)), iter(range(-1, -1 - len(strings), -1))
        places = [
            next(string_places if isinstance(each, bytes) else real_places) for each in arguments
        ]
        self._arguments = abi.Arguments(
            count=len(arguments),
            real_count=count,
            places=(ctypes.c_int * len(places))(*places),
            reals=self._reals.ctypes.data,
            strings=(ctypes.c_char_p * len(strings))(*strings),
            is_constant=self._is_constant,
            function_data=function.data,
            exports=ctypes.addressof(function.library.exports),
            input_count=len(arguments),
            string_count=len(strings),
        )
        self._address = ctypes.addressof(self._arguments)
        gradient, hessian = self._gradient.ctypes.data, self._hessian.ctypes.data
        self._outputs = (None, None), (gradient, None), (gradient, hessian)

    def _check(self, count: int, string_count: int) -> None:
        kind, wanted = self._function.kind, self._function.count
        if kind & abi.NOT_FOR_SOLVERS:
            fault = "is not a plain function with a real value"
        elif string_count and not kind & abi.TAKES_STRINGS:
            fault = "takes no strings, but is given one"
        elif count != wanted if wanted >= 0 else count < -1 - wanted:
            least = wanted if wanted >= 0 else f"at least {-1 - wanted}"
            fault = f"takes {least} arguments, but is given {count}"
        else:
            return
        raise ValueError(f"the imported function {self._name!r} {fault}.")

    def evaluate(self, reals: list[float], order: int) -> None:
        """The derivatives up to `order`, which start as zeros. What is undefined becomes NaN."""
        self.error = None
        if not all(map(math.isfinite, reals)):
            self._value[0] = math.nan
            return
        message = self._run(reals, order)
        if message is None:
            return
        if message.startswith(abi.HESSIAN_ERROR):
            if order == 2:
                self._difference_gradient(reals)
            return
        only_derivatives = message.startswith(abi.GRADIENT_ERROR)
        if only_derivatives and order == 0:
            return
        if not only_derivatives:
            self._value[0] = math.nan
        self._gradient[:] = self._hessian[:] = math.nan
        text = message.removeprefix(abi.GRADIENT_ERROR).decode(errors="replace").strip(" .\n")
        self.error = f"{self._name}({', '.join(f'{real:g}' for real in reals)}) failed: {text}."

    def _run(self, reals: list[float], order: int) -> bytes | None:
        arguments = self._arguments
        arguments.gradient, arguments.hessian = self._outputs[order]
        arguments.error = None
        self._reals[:] = reals
        self._value[0] = self._function.run(self._address)
        message = arguments.error  # it may lie in temporary memory
        self._function.library.temporaries.clear()
        return message

    def _difference_gradient(self, reals: list[float]) -> None:
        """Stand in for second derivatives that the function does not have."""
        count = len(reals)
        columns = np.zeros((count, count))
        for index in (index for index in range(count) if not self._is_constant[index]):
            step = _DIFFERENCE_STEP * (abs(reals[index]) or 1.0)
            ahead, here, behind = (
                self._gradient_at([*reals[:index], reals[index] + move, *reals[index + 1 :]])
                for move in (step, 0.0, -step)
            )
            # The edge of the function's domain may be on one side.
            with np.errstate(all="ignore"):
                forward, backward = (ahead - here) / step, (here - behind) / step
                one_sided = np.where(np.isnan(forward), backward, forward)
                central = 0.5 * (forward + backward)
            columns[index] = np.where(np.isnan(central), one_sided, central)
        self._gradient[:] = self._gradient_at(reals)
        self._hessian[:] = columns[np.tril_indices(count)]

    def _gradient_at(self, reals: list[float]) -> Vector:
        self._gradient[:] = 0.0
        message = self._run(reals, 1)
        defined = message is None or message.startswith(abi.HESSIAN_ERROR)
        return self._gradient.copy() if defined else np.full(len(reals), math.nan)
