"""Defined variables (Pyomo's named expressions), in a form that the library gets right.

The library (version 20190702) returns wrong values and derivatives for some that are sums or
that use one another. So each is written out where it is used. One that would make the model too
large or too deep stays, inside `mod infinity`: that changes no value, and the library does not
try to take it apart.
"""

import math
import struct
from typing import BinaryIO

from eqtr._interfaces.ampl.header import Header
from eqtr._kernels.nl_body import Body

_GROWTH_LIMIT = 32  # bytes written for each byte of the definitions and their uses
_DEPTH_LIMIT = 1000
_REFERENCE = struct.Struct("=ci")
_PLUS, _TIMES, _REMAINDER = 0, 2, 4


def write_for_library(file: BinaryIO, header: Header, body: Body) -> None:
    code, gaps = body.functions()
    kept = _choose_kept(body, gaps)
    numbers = {index: header.n + place for place, index in enumerate(kept)}
    file.write(header.for_library(len(kept)))
    for index, number in numbers.items():
        # (e + 0 * (x mod inf)) mod inf, since the Hessian is wrong if the whole is a constant.
        inner_code, inner_gaps, _, variable = body.definitions[index]
        file.write(struct.pack("=ciiicici", b"V", number, 0, 0, b"o", _REMAINDER, b"o", _PLUS))
        _write_filled(file, inner_code, inner_gaps, body, numbers)
        file.write(struct.pack("=cicdci", b"o", _TIMES, b"n", 0, b"o", _REMAINDER))
        file.write(struct.pack("=cicdcd", b"v", variable, b"n", math.inf, b"n", math.inf))
    _write_filled(file, code, gaps, body, numbers)


def _choose_kept(body: Body, gaps: list[tuple[int, int]]) -> list[int]:
    definitions = body.definitions
    uses = [0] * len(definitions)
    for _, index in gaps:
        uses[index] += 1
    for user in reversed(range(len(definitions))):
        for _, index in definitions[user][1] if uses[user] else ():
            uses[index] += 1
    # What one use adds: to the bytes written, to the bytes of the original, and to the depth.
    additions: list[tuple[int, float, int]] = []
    kept = []
    for index, (code, inner_gaps, depth, _) in enumerate(definitions):
        inner = [additions[used] for _, used in inner_gaps]
        size = len(code) + sum(addition[0] for addition in inner)
        share = _REFERENCE.size + (len(code) + sum(a[1] for a in inner)) / max(uses[index], 1)
        depth += 2 + max((addition[2] for addition in inner), default=0)
        fits = size <= _GROWTH_LIMIT * share and (depth <= _DEPTH_LIMIT or not inner)
        if uses[index] and (not fits or index in body.compared):
            kept.append(index)
            additions.append((_REFERENCE.size, _REFERENCE.size, 0))
        else:
            additions.append((size, share, depth))
    return kept


def _write_filled(
    file: BinaryIO, code: bytes, gaps: list[tuple[int, int]], body: Body, numbers: dict[int, int]
) -> None:
    stack = [(code, 0, iter(gaps))]
    while stack:
        code, start, remaining = stack.pop()
        for end, index in remaining:
            file.write(code[start : end - 1])
            start = end
            if index not in numbers:
                inner_code, inner_gaps, _, _ = body.definitions[index]
                stack += (code, start, remaining), (inner_code, 0, iter(inner_gaps))
                break
            file.write(_REFERENCE.pack(b"v", numbers[index]))
        else:
            file.write(code[start:])
