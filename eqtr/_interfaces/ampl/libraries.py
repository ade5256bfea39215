"""Load libraries of imported functions. A model names functions, and never a library."""

import atexit
import ctypes
import os
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cache, cmp_to_key
from threading import RLock
from typing import Any, NamedTuple

from eqtr._interfaces.ampl import abi

LOCK = RLock()  # libraries keep state, and were written for one thread


class Registered(NamedTuple):
    run: Callable[[int], float]
    kind: int
    count: int  # type: ignore[assignment]  # of arguments; -1 - k stands for at least k
    data: int | None
    library: "Library"


class Library:
    """It stays loaded, since the library may keep the addresses that it was given."""

    def __init__(self, path: str) -> None:
        self.functions: dict[bytes, Registered] = {}
        self.temporaries: list[Any] = []  # the library's memory, until its call returns
        self._handle = ctypes.CDLL(path)
        if not hasattr(self._handle, "funcadd_ASL"):
            raise OSError(f"{path} has no funcadd_ASL")
        cleanup = abi.AddCleanup(lambda _, clean, data: atexit.register(clean, data))
        ignore = abi.Ignore(lambda: None)  # these serve AMPL itself
        self._services = {
            "ADD_FUNCTION": abi.AddFunction(self._add),
            "AT_EXIT": cleanup,
            "AT_RESET": cleanup,
            "TEMPORARY_MEMORY": abi.Allocate(self._allocate),
            "SORT": abi.Sort(_sort),
            "ADD_SEED_SETTER": abi.AddSeedSetter(lambda _, set_seed, data: set_seed(data, 1)),
            "ADD_RANDOM_FUNCTION": ignore,
            "ADD_TABLE_HANDLER": ignore,
        }
        self.exports = _exports(self._services)
        abi.Entry(("funcadd_ASL", self._handle))(ctypes.addressof(self.exports))

    def _add(self, name: bytes, run: Any, kind: int, count: int, data: int | None, _: int) -> None:
        self.functions.setdefault(name, Registered(run, kind, count, data, self))

    def _allocate(self, _: int, size: int) -> int:
        self.temporaries.append((ctypes.c_longdouble * (size // 8 + 1))())  # aligned for any type
        return ctypes.addressof(self.temporaries[-1])


def _exports(services: dict[str, Any]) -> abi.Exports:
    system, exports = ctypes.CDLL(None), abi.Exports(DATE=abi.VERSION_DATE)
    standard = {name: getattr(system, name, None) for name in abi.EXPORT_NAMES if name.islower()}
    for name, function in (standard | services).items():
        setattr(exports, name, ctypes.cast(function or 0, ctypes.c_void_p))
    for stream in ("stdin", "stdout", "stderr"):
        symbol = f"__{stream}p" if sys.platform == "darwin" else stream
        setattr(exports, stream.upper(), ctypes.c_void_p.in_dll(system, symbol))
    return exports


def _sort(first: int, count: int, size: int, compare: Callable[..., int], data: int) -> None:
    places = [first + size * index for index in range(count)]
    places.sort(key=cmp_to_key(lambda left, right: compare(left, right, data)))
    items = b"".join(ctypes.string_at(place, size) for place in places)
    ctypes.memmove(first, items, len(items))


_load = cache(Library)


def named_libraries(more: Sequence[str] = ()) -> list[str]:
    """The lines of AMPLFUNC, then `more`. Each is a path, so the loader searches nowhere."""
    lines = (line.strip().strip("\"'") for line in os.environ.get("AMPLFUNC", "").splitlines())
    return [os.path.abspath(path) for path in (*lines, *more) if path]


def find_functions(names: Iterable[bytes], paths: Sequence[str]) -> dict[bytes, Registered]:
    """Each from the first library that has it. Libraries after the last of those are not loaded."""
    missing, found, faults = set(names), {}, []
    for path in paths:
        if not missing:
            break
        try:
            with LOCK:
                functions = _load(path).functions
        except OSError as error:
            faults.append(f" A library was not loaded: {error}.")
            continue
        found.update({name: functions[name] for name in missing & functions.keys()})
        missing -= functions.keys()
    if missing:
        listed = ", ".join(repr(name.decode(errors="replace")) for name in sorted(missing))
        where = f"It names {', '.join(paths)}." if paths else "It is not set."
        raise ValueError(
            f"no library in the environment variable AMPLFUNC has the imported functions {listed}. "
            f"{where}{''.join(faults)}"
        )
    return found
