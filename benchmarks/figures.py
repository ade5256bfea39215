"""Summaries and pictures of the rows that benchmarks.compare writes."""

import math
from collections import Counter, defaultdict
from pathlib import Path
from statistics import geometric_mean


def grouped(rows: list[dict], column: str) -> dict[str, list[dict]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return groups


def solved(rows: list[dict]) -> dict[str, dict]:
    return {row["problem"]: row for row in rows if row["verdict"] == "solved"}


def summary(rows: list[dict]) -> str:
    """A Markdown table. Ratios are geometric means over the problems that both solved."""
    by_solver = grouped(rows, "solver")
    first = next(iter(by_solver))
    ours = solved(by_solver[first])
    ratio_titles = f"{first}'s time / its time | iterations | objective calls"
    lines = [
        f"| solver | solved | others | {ratio_titles} | minima lower, higher | worst times |",
        "| --- | ---: | --- | ---: | ---: | ---: | ---: | --- |",
    ]
    for solver, own in by_solver.items():
        theirs = solved(own)
        others = Counter(row["verdict"] for row in own if row["verdict"] != "solved")
        cells = [solver, f"{len(theirs)} of {len(own)}"]
        cells.append(", ".join(f"{count} {verdict}" for verdict, count in others.most_common()))
        for column, least in (("seconds", 1e-6), ("iterations", 1), ("objective_calls", 1)):
            ratios = _ratios(ours, theirs, column, least).values()
            cells.append(f"{geometric_mean(ratios):.2f}" if ratios else "")
        cells.append(f"{_count_lower(ours, theirs)}, {_count_lower(theirs, ours)}")
        worst = Counter(_ratios(ours, theirs, "seconds", 1e-6)).most_common(3 * (solver != first))
        cells.append(", ".join(f"{name} {ratio:.2f}" for name, ratio in worst))
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def _ratios(ours: dict, theirs: dict, column: str, least: float) -> dict[str, float]:
    return {
        name: max(float(ours[name][column]), least) / max(float(theirs[name][column]), least)
        for name in ours.keys() & theirs.keys()
    }


def _count_lower(ours: dict, theirs: dict) -> int:
    """Of the minima that differ by more than a thousandth."""
    pairs = [
        (float(ours[name]["objective"]), float(theirs[name]["objective"]))
        for name in ours.keys() & theirs.keys()
    ]
    return sum(other - own > 1e-3 * max(1, abs(own), abs(other)) for own, other in pairs)


def performance_ratios(rows: list[dict]) -> dict[str, list[float]]:
    """For each solver, its time over the fastest solver's, on each problem that it solved."""
    ratios: dict[str, list[float]] = {solver: [] for solver in grouped(rows, "solver")}
    for attempts in grouped(rows, "problem").values():
        times = {r["solver"]: float(r["seconds"]) for r in attempts if r["verdict"] == "solved"}
        for solver, seconds in times.items():
            ratios[solver].append(seconds / min(times.values()))
    return {solver: sorted(own) for solver, own in ratios.items()}


def draw_profile(rows: list[dict], path: Path) -> None:
    """Dolan and Moré's performance profile."""
    from matplotlib.figure import Figure

    ratios, problems = performance_ratios(rows), len(grouped(rows, "problem"))
    end = 1.5 * max([2, *(ratio for own in ratios.values() for ratio in own)])
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    for solver, own in ratios.items():
        shares = [100 * count / problems for count in (*range(len(own) + 1), len(own))]
        label = f"{solver} ({len(own)} solved)"
        axes.step([1, *own, end], shares, where="post", label=label, linewidth=2)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlim=(1, end), ylim=(0, 102), xlabel="time, as a multiple of the fastest solver's")
    axes.set_ylabel(f"% of {problems} problems solved within that time")
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=130)


def growth(rows: list[dict]) -> dict[str, dict[str, list[tuple[int, float, float]]]]:
    """By family and solver: n, milliseconds per iteration and megabytes of each finished run."""
    curves: dict = defaultdict(lambda: defaultdict(list))
    for row in sorted((row for row in rows if row.get("seconds")), key=lambda row: int(row["n"])):
        milliseconds = 1e3 * float(row["seconds"]) / max(1, int(row["iterations"]))
        point = int(row["n"]), milliseconds, float(row["megabytes"])
        curves[row["problem"].rpartition("-")[0]][row["solver"]].append(point)
    return curves


def growth_summary(rows: list[dict]) -> str:
    """A Markdown table of each largest run, and its factors over the run before it."""
    lines = [
        "| family | solver | n | ms per iteration | MB | time for 10 n | memory for 10 n |",
        "| --- | --- | ---: | ---: | ---: | ---: | ---: |",
    ]
    for family, curves in growth(rows).items():
        for solver, points in curves.items():
            last, before = points[-1], points[-2:][0]
            decades = math.log10(last[0] / before[0])
            factors = (f"{(last[i] / before[i]) ** (1 / decades):.1f}" for i in (1, 2) if decades)
            cells = family, solver, f"{last[0]:,}", f"{last[1]:.1f}", f"{last[2]:.0f}", *factors
            lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def draw_growth(rows: list[dict], path: Path) -> None:
    from matplotlib.figure import Figure

    families, solvers = growth(rows), list(grouped(rows, "solver"))
    columns = max(1, len(families))
    figure = Figure(figsize=(1 + 3.3 * columns, 6), layout="constrained")
    grid = figure.subplots(2, columns, sharex=True, sharey="row", squeeze=False)
    lines = {}
    for (time, memory), (family, curves) in zip(grid.T, families.items(), strict=False):
        for solver, points in curves.items():
            n, milliseconds, megabytes = zip(*points, strict=True)
            style = {"color": f"C{solvers.index(solver)}", "marker": "o", "markersize": 4}
            (lines[solver],) = time.loglog(n, milliseconds, **style)
            memory.loglog(n, megabytes, **style)
        time.set_title(family)
        memory.set_xlabel("variables")
    for axes in grid.flat:
        axes.grid(alpha=0.3)
    grid[0, 0].set_ylabel("milliseconds per iteration")
    grid[1, 0].set_ylabel("peak memory of the process, MB")
    grid[0, 0].legend(lines.values(), lines.keys())
    figure.savefig(path, dpi=130)
