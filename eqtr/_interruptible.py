"""Keep Ctrl-C working during a library call that cannot be interrupted."""

import threading
from collections.abc import Callable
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
