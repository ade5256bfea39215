"""Names for the limits and variables at which a solution has no derivative."""

from collections.abc import Sequence
from typing import NamedTuple

from eqtr._problem import Names
from eqtr._sensitivity.derivative import Derivative
from eqtr._sensitivity.settle import TOLERABLE
from eqtr._types import Indices, Mask

NAMED = 5  # culprits in one sentence

_SENTENCES = {
    "weak": "At a limit with a zero multiplier (weakly active): {}.",
    "dependent": "Active, with dependent gradients and so no unique multipliers: {}.",
    "flat": "Not determined, since the reduced Hessian is singular or not unique: {}.",
    "undefined": "With derivatives that are not finite: {}.",
}


class Culprits(NamedTuple):
    """Indices of variables (or of their bounds) and of constraints. False if there are none."""

    variables: Indices
    constraints: Indices
    names: tuple[str, ...]  # of both, in that order

    def __bool__(self) -> bool:
        return bool(self.names)


def label(index: int, n: int, names: Names) -> str:
    """Of a limit."""
    given: Sequence[str] | None
    kind, given = ("variable", names.variables) if index < n else ("constraint", names.constraints)
    index = index if index < n else index - n
    return f"{kind} {index}" if given is None else f"{kind} {index} ({given[index]})"


def _culprits(mask: Mask, n: int, names: Names) -> Culprits:
    found = mask.nonzero()[0]
    labels = tuple(label(index, n, names) for index in found.tolist())
    return Culprits(found[found < n], found[found >= n] - n, labels)


def findings(derivative: Derivative, names: Names) -> dict[str, Culprits]:
    return {
        kind: _culprits(getattr(derivative, kind), derivative.system.n, names)
        for kind in _SENTENCES
    }


def explain(found: dict[str, Culprits], error: float) -> str:
    sentences = []
    for kind, (*_, names) in found.items():
        if names:
            more = f" and {len(names) - NAMED} more" if len(names) > NAMED else ""
            sentences.append(_SENTENCES[kind].format(", ".join(names[:NAMED]) + more))
    if sentences:
        sentences.append("Derivatives that do not exist, or are not unique, are NaN.")
    if error > TOLERABLE:
        sentences.append(f"The derivatives are uncertain by {error:.1%}; is the Hessian exact?")
    return " ".join(sentences) or "The solution is differentiable."
