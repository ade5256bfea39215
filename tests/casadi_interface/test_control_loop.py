"""The benchmark of the control loop compares like with like. Nothing is timed."""

import importlib
import re
import sys
from pathlib import Path

import pytest

pytest.importorskip("casadi.casadi")  # without the package, "casadi" would be this folder


def test_every_solver_gives_the_same_plans(monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[2])])
    benchmark = importlib.import_module("benchmarks.control_loop")
    monkeypatch.setattr(benchmark, "STAGES", 12)
    benchmark.main(["--steps", "4", "--rounds", "1"])
    heading, table = capsys.readouterr().out.split("\n\n")
    assert re.search("[1-4] of 4 plans have an active bound", heading)
    rows = [line.split(" | ") for line in table.splitlines()[2:]]
    assert {row[0].strip("| ").split(",")[0] for row in rows} == {"eqtr", "fatrop", "Ipopt"}
    assert {row[4] for row in rows} == {"0"}
