"""The ten lines of text that begin every .nl file."""

import re
import sys
from typing import NamedTuple

# The format's names for the two byte orders of IEEE arithmetic.
_NATIVE_ORDER = 1 if sys.byteorder == "little" else 2
_LINE = re.compile(rb"\s*([^\r\n#]*)[^\r\n]*(?:\r*\n|\r)")
_LEAST_COUNTS = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # on lines 2 to 10


class Header(NamedTuple):
    size: int  # in bytes
    form: str  # g: text; b: binary; z: binary with short operator codes
    swapped: bool
    options: tuple[int, ...]  # AMPL's own, which the .sol file repeats
    bound_tolerance: float | None  # likewise
    n: int
    m: int
    objectives: int
    defined: int
    jacobian_size: int
    gradient_size: int
    integer_variables: int
    complementarities: int
    logical_constraints: int


def parse_header(content: bytes) -> Header:
    if not content or content.isspace():
        raise ValueError("the file is empty.")
    if not re.match(rb"\s*[gbzh][\d\s#]", content, re.IGNORECASE):
        raise ValueError(
            f"it is not an .nl file: it begins {content[:20]!r}. AMPL writes one with "
            "`write gmodel;`, and Pyomo with `model.write('model.nl')`."
        )
    lines, size = [], 0
    for _ in range(10):
        line = _LINE.match(content, size)
        if line is None:
            raise ValueError("the file is cut off in its header.")
        lines.append(line[1].decode("latin-1"))
        size = line.end()
    form = lines[0][:1].lower()
    if form == "h":
        raise ValueError("its binary form 'h' is not supported; write it as 'g' or 'b'.")
    options, bound_tolerance = _parse_options(lines[0][1:].split())
    sizes, nonlinear, _, _, functions, discrete, nonzeros, _, defined = (
        _parse_counts(number, lines[number - 1], least)
        for number, least in enumerate(_LEAST_COUNTS, start=2)
    )
    if sizes[0] == 0:
        raise ValueError("the model has no variables.")
    if form != "g" and functions[2] > 2:
        raise ValueError("line 6: its binary numbers are not in IEEE format.")
    return Header(
        size=size,
        form=form,
        swapped=functions[2] not in (0, _NATIVE_ORDER),
        options=options,
        bound_tolerance=bound_tolerance,
        n=sizes[0],
        m=sizes[1],
        objectives=sizes[2],
        defined=sum(defined[:5]),
        jacobian_size=nonzeros[0],
        gradient_size=nonzeros[1],
        integer_variables=sum(discrete[:5]),
        complementarities=nonlinear[2] + nonlinear[3],
        logical_constraints=sizes[5],
    )


def _parse_options(words: list[str]) -> tuple[tuple[int, ...], float | None]:
    try:
        count = int(words[0]) if words else 0
        if not 0 <= count <= 9:
            raise ValueError
        padded = words[1:] + ["0"] * 10
        options = tuple(int(word) for word in padded[:count])
        return options, float(padded[count]) if options[1:2] == (3,) else None
    except ValueError:
        raise ValueError("line 1: expected a count below 10, and that many numbers.") from None


def _parse_counts(number: int, line: str, least: int) -> list[int]:
    """The line's counts, with zeros for those that older writers leave out."""
    words = line.split()
    # In Latin-1, only 0 to 9 are decimal.
    if len(words) < least or not "".join(words).isdecimal() or max(map(len, words)) > 10:
        raise ValueError(
            f"line {number}: expected at least {least} counts, but found {line.strip()[:60]!r}."
        )
    counts = list(map(int, words))
    if max(counts) >= 2**31:
        raise ValueError(f"line {number}: the count {max(counts)} is too large.")
    return counts + [0] * 6
