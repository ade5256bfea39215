"""`solve` for an `Opti`, and `in_place_of_ipopt` for code that calls CasADi itself."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import casadi

from eqtr.casadi._opti.companion import Companion
from eqtr.casadi._settings import flattened
from eqtr.casadi._solver import nlpsol


def solve(opti: casadi.Opti, **options: Any) -> Any:
    """As `opti.solve()`, whichever solver was chosen, if any.

    Args:
        opti: A `casadi.Opti`, or one of a subclass such as AeroSandbox's.
        **options: Those of `nlpsol`, which go before any that `opti.solver` gave to Ipopt; and
            the arguments of a subclass's own `solve`.

    Raises:
        RuntimeError: The solve failed. `opti.debug` then has its best point.
    """
    if not isinstance(opti, casadi.Opti):
        raise ValueError(f"opti must be a casadi.Opti, not {type(opti).__name__}.")
    companion, own = Companion.of(opti), {}
    is_subclassed = type(opti).solve is not casadi.Opti.solve
    if is_subclassed:
        names = inspect.signature(opti.solve).parameters.keys()
        own = {name: options.pop(name) for name in names & options.keys()}
    companion.overrides = flattened(options)
    try:
        if not is_subclassed:
            return companion.solve(accept_limit=False)
        with _SOLVE.applied():
            return opti.solve(**own)
    finally:
        companion.overrides = None


@contextmanager
def in_place_of_ipopt() -> Iterator[None]:
    """Within it, in every thread, CasADi gives eqtr to whoever asks for Ipopt.

    That covers `nlpsol`, and `Opti`'s `solve`, `solve_limited` and `to_function`. A function made
    within it stays eqtr's afterwards.
    """
    with _SOLVE.applied(), _OTHERS.applied():
        yield


class _Patches:
    """Replacements, which stay until the last of those who applied them has left."""

    def __init__(self, *patches: tuple[Any, str, Callable[..., Any]]) -> None:
        """Each is an owner, a name, and a function of the original and its arguments."""
        self._patches, self._lock, self.users = patches, Lock(), 0
        self._originals: list[Any] = []

    @contextmanager
    def applied(self) -> Iterator[None]:
        with self._lock:
            if not self.users:
                self._originals = [getattr(owner, name) for owner, name, _ in self._patches]
                for (owner, name, new), old in zip(self._patches, self._originals, strict=True):
                    setattr(owner, name, _bound(new, old))
            self.users += 1
        try:
            yield
        finally:
            with self._lock:
                self.users -= 1
                if not self.users:
                    for (owner, name, _), old in zip(self._patches, self._originals, strict=True):
                        setattr(owner, name, old)


def _bound(replacement: Callable[..., Any], original: Any) -> Callable[..., Any]:
    return lambda *arguments: replacement(original, *arguments)


def _nlpsol(original: Any, *arguments: Any) -> Any:
    if len(arguments) in (3, 4) and isinstance(arguments[1], str) and arguments[1] == "ipopt":
        return nlpsol(arguments[0], *arguments[2:])
    return original(*arguments)


def _is_ours(opti: casadi.Opti) -> bool:
    known = vars(opti).get("_eqtr")
    if known is not None and known.overrides is not None:
        return True
    return _OTHERS.users > 0 and Companion.of(opti).choice[0] == "ipopt"


def _choose(original: Any, opti: casadi.Opti, *arguments: Any) -> None:
    Companion.of(opti).choose(*arguments)


def _solve(original: Any, opti: casadi.Opti) -> Any:
    return Companion.of(opti).solve(accept_limit=False) if _is_ours(opti) else original(opti)


def _solve_limited(original: Any, opti: casadi.Opti) -> Any:
    return Companion.of(opti).solve(accept_limit=True) if _is_ours(opti) else original(opti)


def _to_function(original: Any, opti: casadi.Opti, *arguments: Any) -> Any:
    if _is_ours(opti):
        return Companion.of(opti).to_function(*arguments)
    return original(opti, *arguments)


_SOLVE = _Patches((casadi.Opti, "solve", _solve))
_OTHERS = _Patches(
    # Every name for `nlpsol`, however it was imported, looks this one up when it is called.
    (casadi._casadi, "nlpsol", _nlpsol),
    (casadi.Opti, "solver", _choose),
    (casadi.Opti, "solve_limited", _solve_limited),
    (casadi.Opti, "to_function", _to_function),
)
