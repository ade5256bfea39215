"""The solver that an `Opti` was given before eqtr saw it, which only a trial on a copy shows."""

import struct
import sys
from typing import Any

import casadi
import numpy as np

_TO_FUNCTION = casadi.Opti.to_function  # as it is without `in_place_of_ipopt`
_UNREAD = (
    "eqtr: the options given to opti.solver could not be read back. Pass them to "
    "eqtr.casadi.solve, or call opti.solver within in_place_of_ipopt."
)


def chosen_solver(opti: casadi.Opti) -> tuple[str, dict[str, Any]]:
    """The name "ipopt" and its options if that was chosen; or "" and no options."""
    probe = casadi.Opti.copy(opti)
    probe.subject_to()
    probe.minimize(probe.variable() ** 2)
    try:
        for solver in _TO_FUNCTION(probe, "probe", [], [probe.x]).find_functions():
            if solver.class_name() == "IpoptInterface":
                return "ipopt", _ipopt_options(solver)
    except RuntimeError as error:  # none was chosen, or an option fits only the real model
        if "ipopt" in str(error).lower().replace("opti.solver('ipopt')", ""):
            print(_UNREAD, file=sys.stderr)
            return "ipopt", {}
    return "", {}


def _ipopt_options(solver: casadi.Function) -> dict[str, Any]:
    """Only its serial form shows them. There each field has its name before it."""
    serial = _bytes(solver.serialize({"debug": True}))
    _, found, rest = serial.partition(b"IpoptInterface::opts")
    if not found:
        raise RuntimeError("This CasADi stores Ipopt's options under another name.")
    # A small dictionary gives the header with which CasADi reads another.
    writer = casadi.StringSerializer({"debug": True})
    writer.pack({"": 0})
    header = _bytes(writer.encode()).partition(b"DJ" + struct.pack("q", 1))[0]
    return {"ipopt": casadi.StringDeserializer(_letters(header + rest)).unpack()}


def _bytes(letters: str) -> bytes:
    """CasADi writes a byte as two letters from a to p, the low half first."""
    halves = np.frombuffer(letters.encode(), np.uint8) - ord("a")
    return (halves[::2] | halves[1::2] << 4).tobytes()


def _letters(data: bytes) -> str:
    high, low = np.divmod(np.frombuffer(data, np.uint8), 16)
    return (np.column_stack((low, high)) + ord("a")).tobytes().decode()
