"""Small equality-constrained problems with known minima.

HS is Hock and Schittkowski (1981), and S is Schittkowski (1987).
"""

import math

from formulas import build, exp, log, sin

ROOT2 = math.sqrt(2)


def maratos(a, b):
    """Powell's example: near (1, 0), a Newton step raises both f and the violation."""
    return 2 * (a**2 + b**2 - 1) - a, a**2 + b**2 - 1


def _ellipse(square):
    return lambda a, b: ((a - 20) ** 2 + (b + 20) ** 2, 0.01 * a**2 + (1 / square) * b**2 - 1)


def _hs46(a, b, c, d, e):
    objective = (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return objective, a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2


def _hs47(a, b, c, d, e):
    objective = (a - b) ** 2 + (b - c) ** 3 + (c - d) ** 4 + (d - e) ** 4
    return objective, a + b**2 + c**3 - 3, b - c**2 + d - 1, a * e - 1


def _hs61(a, b, c):
    objective = 4 * a**2 + 2 * b**2 + 2 * c**2 - 33 * a + 16 * b - 24 * c
    return objective, 3 * a - 2 * b**2 - 7, 4 * a - c**2 - 11


def _hs77(a, b, c, d, e):
    objective, first, second = _hs46(a, b, c, d, e)
    return objective + (a - 1) ** 2, first + 1 - 2 * ROOT2, second - 6 - ROOT2


def _hs78(a, b, c, d, e):
    sphere = a**2 + b**2 + c**2 + d**2 + e**2 - 10
    return a * b * c * d * e, sphere, b * c - 5 * d * e, a**3 + b**3 + 1


def _hs79(a, b, c, d, e):
    objective = (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 2 + (c - d) ** 4 + (d - e) ** 4
    return objective, a + b**2 + c**3 - 2 - 3 * ROOT2, b - c**2 + d + 2 - 2 * ROOT2, a * e - 2


def _s335(a, b, c):
    return -0.001 * a - b, 1000 * a**2 + 100 * b**2 - c, 100 * a**2 + 400 * b**2 + c - 0.01


def _s336(a, b, c):
    return 7 * a - 6 * b + 4 * c, a**2 + 2 * b**2 + 3 * c**2 - 1, 5 * a + 5 * b - 3 * c - 6


def _s338(a, b, c):
    return -(a**2 + b**2 + c**2), 0.5 * a + b + c - 1, a**2 + 2 / 3 * b**2 + 0.25 * c**2 - 4


def _s344(a, b, c):
    return (a - 1) ** 2 + (a - b) ** 2 + (b - c) ** 4, a * (1 + b**2) + c**4 - 4 - 3 * ROOT2


def _s373(a, b, c, *errors):
    data = zip((-5, -3, -1, 1, 3, 5), (127, 151, 379, 421, 460, 426), errors, strict=True)
    return sum(e**2 for e in errors), *(a + b * exp(t * c) + e - y for t, y, e in data)


# The formula, the usual start, and the minimum that is reached from there.
TABLE = {
    "HS6": (lambda a, b: ((1 - a) ** 2, 10 * (b - a**2)), [-1.2, 1], 0),
    "HS7": (lambda a, b: (log(1 + a**2) - b, (1 + a**2) ** 2 + b**2 - 4), [2, 2], -(3**0.5)),
    "HS8": (lambda a, b: (-1, a**2 + b**2 - 25, a * b - 9), [2, 1], -1),
    "HS26": (
        lambda a, b, c: ((a - b) ** 2 + (b - c) ** 4, (1 + b**2) * a + c**4 - 3),
        [-2.6, 2, 2],
        0,
    ),
    "HS27": (lambda a, b, c: (0.01 * (a - 1) ** 2 + (b - a**2) ** 2, a + c**2 + 1), [2] * 3, 0.04),
    "HS40": (
        lambda a, b, c, d: (-a * b * c * d, a**3 + b**2 - 1, a**2 * d - c, d**2 - b),
        [0.8] * 4,
        -0.25,
    ),
    "HS46": (_hs46, [ROOT2 / 2, 1.75, 0.5, 2, 2], 0),
    "HS47": (_hs47, [2, ROOT2, -1, 2 - ROOT2, 0.5], 0),
    "HS61": (_hs61, [0] * 3, -143.646142),
    "HS77": (_hs77, [2] * 5, 0.24150513),
    "HS78": (_hs78, [-2, 1.5, 2, -1, -1], -2.9197004),
    "HS79": (_hs79, [2] * 5, 0.0787768),
    "S216": (
        lambda a, b: (100 * (a**2 - b) ** 2 + (a - 1) ** 2, a * (a - 4) - 2 * b + 12),
        [-1.2, 1],
        0.999375,
    ),
    "S219": (lambda a, b, c, d: (-a, b - a**3 - c**2, a**2 - b - d**2), [10] * 4, -1),
    "S254": (lambda a, b, c: (log(c) - b, b**2 + c**2 - 4, c - 1 - a**2), [1] * 3, -(3**0.5)),
    "S316": (_ellipse(100), [0, 0], 334.315),
    "S317": (_ellipse(64), [0, 0], 372.467),
    "S318": (_ellipse(36), [0, 0], 412.750),
    "S319": (_ellipse(16), [0, 0], 452.404),
    "S320": (_ellipse(4), [0, 0], 485.531),
    "S321": (_ellipse(1), [0, 0], 496.112),
    "S322": (_ellipse(0.01), [0, 0], 499.960),
    "S335": (_s335, [1] * 3, -0.00447214),
    "S336": (_s336, [0] * 3, -0.337896),
    "S338": (_s338, [0] * 3, -10.9928),
    "S344": (_s344, [2] * 3, 0.0325682),
    "S373": (_s373, [300, -100, -0.1997, -127, -151, 379, 421, 460, 426], 13390.1),
}


def named(name, **arguments):
    return build(*TABLE[name][:2], **arguments)


def minimum(name):
    return TABLE[name][2]
