"""Keep Ctrl-C and `max_time` working inside long loops and library calls."""

import math
import threading
from collections.abc import Callable
from time import perf_counter
from typing import TypeVar

Value = TypeVar("Value")


def run_interruptibly(call: Callable[[], Value]) -> Value:
    """Run `call`, which must release the GIL, while the main thread stays free for signals.

    After an interrupt the call runs on to its end unobserved, so it must own all that it touches.
    """
    if threading.current_thread() is not threading.main_thread():
        return call()
    values: list[Value] = []
    errors: list[BaseException] = []

    def work() -> None:
        try:
            values.append(call())
        except BaseException as error:
            errors.append(error)

    worker = threading.Thread(target=work, daemon=True)
    try:
        worker.start()
    except RuntimeError:  # the system has no thread to give
        return call()
    while worker.is_alive():
        worker.join(0.1)
    if errors:
        raise errors.pop()
    return values[0]


class OutOfTimeError(Exception):
    """Leaves a method's inner loops once `max_time` has passed."""


class Deadline:
    """The driver arms it while a method runs. Evaluations, factorisations and CG heed it."""

    def __init__(self) -> None:
        self.time = math.inf  # on `perf_counter`'s clock

    def heed(self) -> None:
        if self.time < math.inf and perf_counter() > self.time:
            raise OutOfTimeError
