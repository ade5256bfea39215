"""Lets a StopIteration from the user's functions out of a solve."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


class WrappedStopError(Exception):
    """Carries a function's StopIteration through our generators, which would not let it pass."""


def unwrapping_stop(entry: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """For a public function that calls the user's."""

    @wraps(entry)
    def unwrapping(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        try:
            return entry(*arguments, **keywords)
        except WrappedStopError as wrapped:
            (stop,) = wrapped.args
        raise stop

    return unwrapping
