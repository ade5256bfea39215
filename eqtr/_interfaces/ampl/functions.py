"""An .nl model's functions, as callbacks that pickle."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from eqtr._interfaces.ampl.header import Header, parse_header
from eqtr._interfaces.ampl.inlining import write_for_library
from eqtr._interruptible import run_interruptibly
from eqtr._kernels.nl_body import Body
from eqtr._kernels.nl_tokens import Tokens
from eqtr._types import Vector

if TYPE_CHECKING:
    from eqtr._kernels.asl import Evaluator


def check_body(content: bytes, header: Header) -> Body:
    tokens = Tokens(content, header.size, header.form != "g", header.swapped, header.form == "z")
    return Body(
        tokens,
        header.n,
        header.m,
        header.objectives,
        header.defined,
        header.jacobian_size,
        header.gradient_size,
    )


def _load(header: Header, body: Body) -> "Evaluator":
    try:
        from eqtr._kernels.asl import Evaluator
    except ImportError as error:
        raise ImportError(
            "Reading .nl files needs the AMPL Solver Library, which this build of eqtr lacks. "
            "Install it (Debian and Ubuntu: libamplsolver-dev), then install eqtr again."
        ) from error
    with tempfile.TemporaryDirectory(prefix="eqtr-") as folder:
        stub = Path(folder, "checked")
        with open(stub.with_suffix(".nl"), "wb") as file:
            write_for_library(file, header, body)
        return run_interruptibly(lambda: Evaluator(os.fsencode(stub)))


class Functions:
    """A pickle holds the file's content, so it loads where the file is not."""

    def __init__(self, content: bytes, header: Header, body: Body) -> None:
        self._content = content
        self.evaluator = _load(header, body)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._content,)

    def objective(self, x: ArrayLike) -> float:
        return self.evaluator.objective(x)

    def gradient(self, x: ArrayLike) -> Vector:
        return self.evaluator.gradient(x)

    def constraints(self, x: ArrayLike) -> Vector:
        return self.evaluator.constraints(x)

    def jacobian(self, x: ArrayLike) -> Vector:
        return self.evaluator.jacobian(x)

    def hessian(self, x: ArrayLike, y: ArrayLike, weight: float) -> Vector:
        return self.evaluator.hessian(x, y, weight)


def _restore(content: bytes) -> Functions:
    header = parse_header(content)
    return Functions(content, header, check_body(content, header))
