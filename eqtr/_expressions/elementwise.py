"""The ufuncs of NumPy and scipy.special, in terms of the graph's operations."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from eqtr._expressions.symbols import Symbol, Tape, is_boolean


def where(tape: Tape, condition: Any, then: Any, otherwise: Any) -> Any:
    condition = _truth(tape, condition)
    parts = tape.apply("when", condition, then), tape.apply("unless", condition, otherwise)
    chosen = tape.apply("add", *parts)
    chosen.boolean = is_boolean(then) and is_boolean(otherwise)
    return chosen


def _not(tape: Tape, value: Any) -> Any:
    return tape.apply("equal", value, 0.0)


def _truth(tape: Tape, value: Any) -> Any:
    return value if is_boolean(value) else _not(tape, _not(tape, value))


def _square(tape: Tape, value: Any) -> Any:
    if tape.squares and isinstance(value, Symbol):
        nodes = value.nodes
        if all(int(node) in tape.squares for node in nodes.flat):
            squares = [tape.squares[int(node)] for node in nodes.flat]
            return tape.wrap(np.array(squares, np.intc).reshape(nodes.shape))
    return tape.apply("square", value)


def _power(tape: Tape, base: Any, exponent: Any) -> Any:
    if isinstance(exponent, int | float) and exponent == 2:
        return _square(tape, base)
    return tape.apply("power", base, exponent)


def _log_add_exp(tape: Tape, a: Any, b: Any) -> Any:
    a, b = tape.lift(a), tape.lift(b)
    return where(tape, a < b, b + tape.apply("softplus", a - b), a + tape.apply("softplus", b - a))


def _times(tape: Tape, a: Any, b: Any) -> Any:
    """It is 0 where a is, whatever b is."""
    return tape.apply("guarded_multiply", a, b)


def _normal(tape: Tape, x: Any) -> Any:
    return 0.5 * tape.apply("erfc", x * -math.sqrt(0.5))


def _log_normal(tape: Tape, x: Any) -> Any:
    r = x**-2  # far to the left, the asymptotic series: Abramowitz and Stegun, 26.2.12
    series = np.log1p(r * (-1 + r * (3 + r * (-15 + r * (105 - 945 * r)))))
    tail = series - x * x / 2 - np.log(-x) - math.log(2 * math.pi) / 2
    middle = where(tape, x > 0, np.log1p(-_normal(tape, -x)), np.log(_normal(tape, x)))
    return where(tape, x < -30, tail, middle)


def _sinc(tape: Tape, x: Any) -> Any:
    t = math.pi * x
    series = 1 - t * t / 6 * (1 - t * t / 20 * (1 - t * t / 42))
    return where(tape, abs(t) < 0.02, series, np.sin(t) / t)


def _huber(tape: Tape, delta: Any, r: Any) -> Any:
    return where(tape, abs(r) <= delta, r * r / 2, delta * (abs(r) - delta / 2))


def _same(name: str, tape: Tape, *operands: Any) -> Any:
    return tape.apply(name, *operands)


_SAME = """add subtract multiply divide arctan2 fmod remainder minimum maximum less less_equal equal
    negative reciprocal sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin
    arccos arctan arcsinh arccosh arctanh erf erfc expit gamma gammaln absolute floor ceil rint
    trunc"""

# By the name of the ufunc. Each takes the tape and the operands.
ELEMENTWISE: dict[str, Callable[..., Any]] = {
    **{name: partial(_same, name) for name in _SAME.split()},
    "square": _square,
    "power": _power,
    "float_power": _power,
    "positive": lambda t, x: x.copy(),
    "conjugate": lambda t, x: x.copy(),
    "fabs": lambda t, x: abs(x),
    "sign": lambda t, x: 1.0 * (x > 0) - (x < 0),
    "copysign": lambda t, a, b: abs(a) * t.apply("side", b),
    "heaviside": lambda t, x, middle: where(t, x == 0, middle, 1.0 * (x > 0)),
    "floor_divide": lambda t, a, b: np.rint((a - a % b) / b),
    "fmax": lambda t, a, b: where(t, (a >= b) | (b != b), a, b),
    "fmin": lambda t, a, b: where(t, (a <= b) | (b != b), a, b),
    "clip": lambda t, x, low, high: np.minimum(np.maximum(x, low), high),
    "exp2": lambda t, x: 2.0**x,
    "exp10": lambda t, x: 10.0**x,
    "hypot": lambda t, a, b: np.sqrt(a * a + b * b),
    "logaddexp": _log_add_exp,
    "logaddexp2": lambda t, a, b: _log_add_exp(t, a * math.log(2), b * math.log(2)) / math.log(2),
    **dict.fromkeys(("deg2rad", "radians"), lambda t, x: x * (math.pi / 180)),
    **dict.fromkeys(("rad2deg", "degrees"), lambda t, x: x * (180 / math.pi)),
    "sinc": _sinc,
    "vecdot": lambda t, a, b: (a * b).sum(-1),
    "greater": lambda t, a, b: t.apply("less", b, a),
    "greater_equal": lambda t, a, b: t.apply("less_equal", b, a),
    "not_equal": lambda t, a, b: _not(t, t.apply("equal", a, b)),
    "isnan": lambda t, x: x != x,
    "isinf": lambda t, x: abs(x) == np.inf,
    "isfinite": lambda t, x: abs(x) < np.inf,
    **dict.fromkeys(("logical_not", "invert"), _not),
    **dict.fromkeys(
        ("logical_and", "bitwise_and"), lambda t, a, b: where(t, a, _truth(t, b), False)
    ),
    **dict.fromkeys(("logical_or", "bitwise_or"), lambda t, a, b: where(t, a, True, _truth(t, b))),
    **dict.fromkeys(("logical_xor", "bitwise_xor"), lambda t, a, b: _not(t, a) != _not(t, b)),
    "logit": lambda t, p: np.log(p / (1 - p)),
    "log_expit": lambda t, x: -t.apply("softplus", -x),
    "ndtr": _normal,
    "log_ndtr": _log_normal,
    "psi": lambda t, x: t.apply("polygamma", x, 0.0),
    "betaln": lambda t, a, b: (
        t.apply("gammaln", a) + t.apply("gammaln", b) - t.apply("gammaln", a + b)
    ),
    "beta": lambda t, a, b: t.apply("gamma", a) * t.apply("gamma", b) / t.apply("gamma", a + b),
    "xlogy": lambda t, a, b: _times(t, a, np.log(b)),
    "xlog1py": lambda t, a, b: _times(t, a, np.log1p(b)),
    "entr": lambda t, x: -_times(t, x, np.log(x)),
    "rel_entr": lambda t, a, b: _times(t, a, np.log(a / b)),
    "kl_div": lambda t, a, b: _times(t, a, np.log(a / b)) - a + b,
    "huber": _huber,
    "pseudo_huber": lambda t, delta, r: r * r / (np.sqrt(1 + (r / delta) ** 2) + 1),
}
