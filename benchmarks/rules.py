"""Switch each rule of the default method off, and report what changes.

Usage: python -m benchmarks.rules [FOLDER_OR_FILE ...] [--rules NAME,NAME] [--seconds 2]

The problems are .nl files, or else the built-in ones. They are dealt into two halves, since a gain
that shows in only one of them is luck. Iterations are geometric means where both runs succeed.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import eqtr
from eqtr._methods.interior_point.constants import RULES

RULE_NAMES = tuple(name for name in dir(RULES) if not name.startswith("_"))
BUILT_IN = {
    "dtoc2": partial(eqtr.problems.dtoc2, 50),
    "dtoc6": partial(eqtr.problems.dtoc6, 200),
    "elliptic_control": partial(eqtr.problems.elliptic_control, 12),
    "orthrega": partial(eqtr.problems.orthrega, 3),
    "orthregd": partial(eqtr.problems.orthregd, 50),
}


def problems_in(paths: list[Path]) -> dict[str, eqtr.Problem]:
    if not paths:
        return {name: make() for name, make in BUILT_IN.items()}
    files = [file for path in paths for file in (path.glob("*.nl*") if path.is_dir() else [path])]
    problems = {}
    for file in sorted(files):
        try:
            problems[file.name.split(".")[0]] = eqtr.read_nl(file)
        except ValueError as error:
            print(f"Skipped: {error}")
    return problems


def iterations(problem: eqtr.Problem, seconds: float, without: str | None = None) -> int | None:
    """None for a failure."""
    try:
        if without:
            setattr(RULES, without, False)
        result = eqtr.solve(problem, max_time=seconds)
    finally:
        if without:
            setattr(RULES, without, True)
    return max(result.nit, 1) if result.success else None


def report(rule: str, usual: dict[str, int], found: dict[str, int | None]) -> str:
    names, cells = list(usual), []
    for half in (names[::2], names[1::2]):
        ratios = [found[name] / usual[name] for name in half if found[name]]
        cells.append(f"{np.exp(np.mean(np.log(ratios or [1]))):.3f}")
    changed = sum(found[name] != usual[name] for name in names)
    lost = ", ".join(name for name in names if not found[name])
    return f"| `{rule}` | {changed} | {' | '.join(cells)} | {lost} |"


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paths", nargs="*", type=Path)
    parser.add_argument("--rules", default=",".join(RULE_NAMES))
    parser.add_argument("--seconds", type=float, default=2.0, help="for one solve without a rule")
    given = parser.parse_args(arguments)
    if unknown := set(given.rules.split(",")) - set(RULE_NAMES):
        parser.error(f"{', '.join(unknown)} is not one of {', '.join(RULE_NAMES)}")
    problems = problems_in(given.paths)
    # Only those that are solved with time to spare, so that the clock loses none.
    counts = {name: iterations(each, given.seconds / 10) for name, each in problems.items()}
    usual = {name: count for name, count in counts.items() if count}
    print(f"{len(usual)} of {len(problems)} problems are solved in {given.seconds / 10:g} s.\n")
    print("| without | counts changed | iterations, first half | second half | lost |")
    print("| --- | ---: | ---: | ---: | --- |")
    for rule in given.rules.split(","):
        found = {name: iterations(problems[name], given.seconds, rule) for name in usual}
        print(report(rule, usual, found), flush=True)


if __name__ == "__main__":
    main()
