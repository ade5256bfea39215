"""Compare eqtr with the installed peers, judging each answer from the problem alone.

`profile` draws a performance profile, and `growth` the time per iteration and the peak memory
against size. Each writes a CSV file, and a picture beside it.
"""

import argparse
import csv
from collections.abc import Iterator
from pathlib import Path

from . import figures, solvers, trial
from .instances import FAMILIES, is_instance

PROFILE_PROBLEMS = [f"{family}-{n}" for family in FAMILIES for n in (500, 8000)]
GROWTH_FAMILIES = ["dtoc2", "dtoc4", "orthregd"]
GROWTH_SIZES = "1000,10000,100000,1000000"


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    profile, growth = commands.add_parser("profile"), commands.add_parser("growth")
    profile.add_argument(
        "problems",
        nargs="*",
        default=PROFILE_PROBLEMS,
        help=".nl, .nl.gz or .nl.xz files, folders of them, or built-in problems: dtoc2-5998",
    )
    profile.add_argument("--equalities", action="store_true", help="skip all other problems")
    profile.add_argument("--units", type=float, default=0, help="random, within so many decades")
    profile.add_argument("--seed", type=int, default=0, help="of those units")
    growth.add_argument("families", nargs="*", default=GROWTH_FAMILIES, help=", ".join(FAMILIES))
    growth.add_argument("--sizes", default=GROWTH_SIZES, help="numbers of variables")
    for command, name, limit in ((profile, "profile", 60), (growth, "growth", 200)):
        command.add_argument(
            "--solvers",
            default=",".join(solvers.installed()),
            help="with any options, as in eqtr:method=hybrid,ipopt (default: %(default)s)",
        )
        command.add_argument("--limit", type=float, default=limit, help="seconds for each solve")
        command.add_argument("--csv", type=Path, default=Path(f"{name}.csv"), help="the rows")
        command.add_argument("--redraw", action="store_true", help="read the CSV; solve nothing")
    return parser


def expand(name: str) -> list[str]:
    if is_instance(name) or Path(name).is_file():
        return [name]
    files = [str(path) for end in ("", ".gz", ".xz") for path in Path(name).glob(f"*.nl{end}")]
    if not files:
        raise ValueError(f"{name} is no built-in problem, file, or folder of .nl files")
    return sorted(files)


def plan(options: argparse.Namespace) -> list[list[tuple[str, str]]]:
    """Series of (problem, solver). Within a series the problems only grow."""
    chosen = options.solvers.split(",")
    for solver in chosen:
        solvers.parse(solver)
    if options.command == "profile":
        problems = [problem for name in options.problems for problem in expand(name)]
        if options.equalities:
            problems = [each for each in problems if trial.load(each).has_only_equalities]
        return [[(problem, solver)] for problem in problems for solver in chosen]
    sizes = sorted(int(float(size)) for size in options.sizes.split(","))
    for family in options.families:
        if family not in FAMILIES:
            raise ValueError(f"{family} is not one of {', '.join(FAMILIES)}")
    return [
        [(f"{family}-{n}", solver) for n in sizes]
        for family in options.families
        for solver in chosen
    ]


def measure(all_series: list[list[tuple[str, str]]], options: argparse.Namespace) -> Iterator[dict]:
    if options.command == "profile":
        conditions = trial.Conditions(options.limit, options.units, options.seed)
    else:
        conditions = trial.Conditions(options.limit, cold=True)
    for series in all_series:
        for problem, solver in series:
            row = trial.run(problem, solver, conditions)
            yield row
            if "seconds" not in row:  # it did not finish, and a larger one would not either
                break


def record(rows: Iterator[dict], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="", buffering=1) as file:  # an interrupt keeps the rows so far
        writer = csv.DictWriter(file, trial.COLUMNS)
        writer.writeheader()
        for row in rows:
            writer.writerow(row)
            detail = row.get("status", "") if row["verdict"] != "solved" else ""
            if "seconds" in row:
                detail = f"{row['seconds']:9.4f} s {row['iterations']:5} iterations  {detail}"
            print(f"{row['problem']:24} {row['solver']:8} {row['verdict']:10} {detail}", flush=True)


def main(arguments: list[str] | None = None) -> None:
    parser = make_parser()
    options = parser.parse_args(arguments)
    try:
        if not options.redraw:
            record(measure(plan(options), options), options.csv)
        with options.csv.open(newline="") as file:
            rows = list(csv.DictReader(file))
    except (OSError, ValueError) as error:
        parser.error(str(error))
    if not rows or list(rows[0]) != trial.COLUMNS:
        parser.error(f"{options.csv} holds no rows from this script")
    profile, picture = options.command == "profile", options.csv.with_suffix(".png")
    print(f"\n{(figures.summary if profile else figures.growth_summary)(rows)}\n")
    (figures.draw_profile if profile else figures.draw_growth)(rows, picture)
    print(f"The rows are in {options.csv}, and the picture is {picture}.")


if __name__ == "__main__":
    main()
