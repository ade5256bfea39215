"""Print requirements from pyproject.toml, so that the Makefile repeats none of them.

Each argument is `build`, `run`, `oldest` (those of `run`, at their lower limits) or an extra.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

SETTINGS = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
GROUPS = {
    "build": SETTINGS["build-system"]["requires"],
    "run": SETTINGS["project"]["dependencies"],
    "oldest": [line.replace(">=", "==") for line in SETTINGS["project"]["dependencies"]],
    **SETTINGS["project"]["optional-dependencies"],
}


def requirements(groups: list[str]) -> Iterator[str]:
    for group in groups:
        for line in GROUPS[group]:
            extras = re.fullmatch(r"eqtr\[(.+)\]", line)
            yield from requirements(extras[1].split(",")) if extras else [line]


if __name__ == "__main__":
    print(*requirements(sys.argv[1:]), sep="\n")
