"""A CasADi function whose work is done on NumPy's arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import casadi
import numpy as np

from eqtr._kernels.basics.vectors import copied
from eqtr._types import Vector


class ArrayCallback(casadi.Callback):  # type: ignore[misc]
    """CasADi does not keep a callback alive: its maker must, as long as any graph calls it."""

    def __init__(
        self,
        name: str,
        inputs: Mapping[str, casadi.Sparsity],
        outputs: Mapping[str, casadi.Sparsity],
        options: Mapping[str, Any],
    ) -> None:
        super().__init__()
        self._inputs, self._outputs = list(inputs.items()), list(outputs.items())
        self._sizes = [sparsity.nnz() for sparsity in inputs.values()]
        self.construct(name, dict(options))

    def compute(self, arguments: list[Vector]) -> Sequence[Vector | float]:
        """From copies of the inputs' nonzeros to the outputs' nonzeros."""
        raise NotImplementedError

    def has_forward(self, count: int) -> bool:
        """A subclass defines `get_forward` and `get_reverse`."""
        return True

    def has_reverse(self, count: int) -> bool:
        return True

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_name_in(self, index: int) -> str:
        return self._inputs[index][0]

    def get_name_out(self, index: int) -> str:
        return self._outputs[index][0]

    def get_sparsity_in(self, index: int) -> casadi.Sparsity:
        return self._inputs[index][1]

    def get_sparsity_out(self, index: int) -> casadi.Sparsity:
        return self._outputs[index][1]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Sequence[Any], results: Sequence[Any]) -> int:
        """A missing input is zero, and a missing output is not wanted."""
        arrays = [
            copied(buffer.cast("d")) if buffer else np.zeros(size)
            for buffer, size in zip(arguments, self._sizes, strict=True)
        ]
        for buffer, values in zip(results, self.compute(arrays), strict=False):
            if buffer:
                np.frombuffer(buffer)[:] = values
        return 0
