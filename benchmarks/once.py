"""Run every benchmark once at its smallest size, to show that it works.

One process serves them all. asv starts one for each case, which takes minutes.
"""

import inspect
import itertools
import os
import pkgutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

PREFIXES = ("time_", "peakmem_", "track_")


def run_suite(suite: type) -> int:
    """The number of cases that ran."""
    names, count = [name for name in dir(suite) if name.startswith(PREFIXES)], 0
    for arguments in itertools.product(*getattr(suite, "params", ())) if names else ():
        case = suite()
        try:
            case.setup(*arguments)
        except NotImplementedError:  # asv's way to skip a case
            continue
        for name in names:
            getattr(case, name)(*arguments)
        count += len(names)
    return count


def main() -> None:
    os.environ["EQTR_BENCH_SMALLEST"] = "1"
    for found in pkgutil.iter_modules([str(Path(__file__).parent)]):
        module = import_module(f"benchmarks.{found.name}")
        for name, member in vars(module).items():
            if name.startswith("timeraw_"):
                code, setup = member()
                subprocess.run([sys.executable, "-c", f"{setup}\n{code}"], check=True)
                print(f"{found.name}.{name}: 1 ran")
            elif inspect.isclass(member) and member.__module__ == module.__name__:
                count = 0 if inspect.isabstract(member) else run_suite(member)
                if count:
                    print(f"{found.name}.{name}: {count} ran", flush=True)


if __name__ == "__main__":
    main()
