"""Print eqtr's iteration counts beside those that the papers publish.

Each problem is looked for by name, as NAME.nl, NAME.nl.gz or NAME.nl.xz. Where two papers use one
name, a file in a folder that is named after the paper is preferred.
"""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import eqtr


class Table(NamedTuple):
    paper: str
    title: str
    method: str
    published: dict[str, int]
    variants: dict[str, dict[str, Any]]  # the options of each of our columns


def counts(text: str) -> dict[str, int]:
    words = text.split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=True))


TABLES = [
    Table(
        "coleman-liu-yuan",
        "Coleman, Liu and Yuan, Table 2",
        "curved-penalty",
        counts(
            """BT6 10 BT11 6 DTOC2 12 DTOC4 3 DTOC6 50 GENHS28 2 MWRIGHT 8 ORTHREGA 32 ORTHREGC 8
            ORTHREGD 6"""
        ),
        {"default": {}, "curve=on-failure": {"curve": "on-failure"}},
    ),
    *(
        Table(
            "coleman-liu-yuan",
            f"Coleman, Liu and Yuan, Table 4, variation {variation}",
            "curved-penalty",
            {"DTOC6": published},
            {f"curve={curve}": {"curve": curve}},
        )
        for variation, curve, published in (
            (1, "always", 11),
            (2, "on-failure", 50),
            (3, "never", 1170),
        )
    ),
    Table(
        "el-hallabi",
        "El Hallabi, Table 1",
        "hybrid",
        counts(
            """HS6 10 HS7 9 HS8 8 HS26 22 HS27 26 HS40 16 HS46 27 HS47 27 HS61 8 HS77 18 HS78 9
            HS79 9 S216 12 S219 26 S254 8 S316 8 S317 8 S318 9 S319 9 S320 10 S321 11 S322 13
            S335 22 S336 11 S338 7 S344 18 S373 10"""
        ),
        {
            "default": {},
            "norm=inf": {"norm": math.inf},
            "norm=inf, tol=1e-11": {"norm": math.inf, "tol": 1e-11},
        },
    ),
    Table(
        "liu-yuan",
        "Liu and Yuan, Table 1",
        "robust-sqp",
        counts(
            """HS6 9 HS14 4 HS22 8 HS28 8 HS34 7 HS38 72 HS43 14 HS49 25 HS50 13 HS52 12 HS63 7
            HS76 6 HS77 11 HS80 9 HS83 9 HS86 5 HS93 22 HS100 16 HS108 12 HS113 13"""
        ),
        {"default": {}, "hessian=bfgs, tol=1e-6": {"hessian": "bfgs", "tol": 1e-6}},
    ),
]


def find(folders: list[Path], paper: str, name: str) -> Path | None:
    found = [
        path
        for folder in folders
        for ending in (".nl", ".nl.gz", ".nl.xz")
        for path in sorted(folder.rglob(name + ending))
    ]
    return min(found, key=lambda path: paper not in path.parts, default=None)


def report(table: Table, folders: list[Path]) -> Iterator[str]:
    """A Markdown table of the problems that were found. A failure is named, and spoils its sum."""
    paths = {name: find(folders, table.paper, name) for name in table.published}
    missing = [name for name, path in paths.items() if path is None]
    yield f"\n{table.title}: `{table.method}`\n"
    if missing:
        yield f"Not found: {', '.join(missing)}\n"
    if len(missing) == len(paths):
        return
    yield row("problem", "published", *table.variants)
    yield row(*["---"] * (2 + len(table.variants)))
    published, results = 0, []
    for name, path in paths.items():
        if path is not None:
            problem = eqtr.read_nl(path)
            ours = [eqtr.solve(problem, table.method, **each) for each in table.variants.values()]
            published += table.published[name]
            results.append(ours)
            yield row(name, table.published[name], *(cell([result]) for result in ours))
    if len(results) > 1:
        yield row("total", published, *(cell(list(each)) for each in zip(*results, strict=True)))


def cell(results: list[eqtr.Result]) -> str:
    others = sorted({str(result.status) for result in results} - {"optimal"})
    return str(sum(result.nit for result in results)) + "".join(f" ({each})" for each in others)


def row(*cells: object) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper_counts", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="searched with their subfolders")
    parser.add_argument("--method", choices=sorted({table.method for table in TABLES}))
    arguments = parser.parse_args()
    for folder in arguments.folders:
        if not folder.is_dir():
            parser.error(f"{folder} is not a folder")
    for table in TABLES:
        if arguments.method in (None, table.method):
            print(*report(table, arguments.folders), sep="\n")


if __name__ == "__main__":
    main()
