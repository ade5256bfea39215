"""Built-in problems by name: FAMILY-N is the member of a family with about N variables."""

import math
import os

from eqtr import Problem, problems

FAMILIES = {
    "orthrega": lambda n: problems.orthrega(round(math.log(n / 2, 4))),
    "orthregc": lambda n: problems.orthregc((n - 5) // 2),
    "orthregd": lambda n: problems.orthregd((n - 3) // 2),
    "dtoc2": lambda n: problems.dtoc2((n + 2) // 6),
    "dtoc4": lambda n: problems.dtoc4((n + 1) // 3),
    "dtoc6": lambda n: problems.dtoc6((n + 1) // 2),
    "genhs28": problems.genhs28,
    "elliptic2d": lambda n: problems.elliptic_control(round(math.sqrt(n / 2)), 2),
    "elliptic3d": lambda n: problems.elliptic_control(round((n / 2) ** (1 / 3)), 3),
    "random_quadratic": problems.random_quadratic,
    "random_nonlinear": problems.random_nonlinear,
}


def is_instance(name: str) -> bool:
    family, _, size = name.rpartition("-")
    return family in FAMILIES and size.isdigit()


def instance(name: str) -> Problem:
    family, _, size = name.rpartition("-")
    return FAMILIES[family](int(size))


def sizes(*names: str) -> list[str]:
    """An asv parameter, smallest first. CI sets EQTR_BENCH_SMALLEST to run that one alone."""
    return list(names[:1] if os.environ.get("EQTR_BENCH_SMALLEST") else names)
