"""The reduction ratio and the second-order correction, for every method."""

import math
from collections.abc import Callable
from typing import TypeVar

Trial = TypeVar("Trial")


def reduction_ratio(change: float, predicted: float, noise: float) -> float:
    """A merit function's change over the predicted one. Changes lost in noise agree."""
    if not (math.isfinite(change) and predicted < noise):
        return -math.inf
    return (change - noise) / (min(predicted, 0.0) - noise)


def corrected(
    trial: Trial,
    correct: Callable[[Trial], Trial | None],
    merit: Callable[[Trial], float],
    goal: float,
    most: int,
) -> Trial:
    """Take back what the constraints' curvature added, while the merit falls but misses its goal.

    `correct` makes one correction, with the factors at hand.
    """
    value = merit(trial)
    for _ in range(most):
        better = correct(trial) if value > goal else None
        if better is None or not (lower := merit(better)) < value:
            break
        trial, value = better, lower
    return trial
