"""The benchmarks compare like with like, and their judge cannot be fooled. Nothing is timed."""

import csv
import importlib
import sys
from pathlib import Path

import numpy as np
import pytest

import eqtr


@pytest.fixture
def load(monkeypatch):
    # At the end of the path, so that an installed eqtr is not hidden by the checkout's.
    monkeypatch.setattr(sys, "path", [*sys.path, str(Path(__file__).parents[1])])
    return lambda name: importlib.import_module(f"benchmarks.{name}")


@pytest.mark.filterwarnings("ignore::ImportWarning")
@pytest.mark.parametrize("name", ["KKTSolve", "Projection", "ProjectedCG", "Dogleg", "Subspace"])
def test_a_kernel_and_its_counterpart_compute_the_same(load, name):
    kernels = load("kernels")
    kernel, point = getattr(kernels, name)(), kernels.Point("orthrega-133")
    ours, theirs = (kernel.prepare(point, kernel.params[1][side])() for side in (0, -1))
    assert np.linalg.norm(ours - theirs) < 1e-6 * np.linalg.norm(theirs)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ([1.0, 1.0], -2.0, "solved"),
        ([1.0, 1.0], -2.00002, "inaccurate"),
        ([1.0, 1.0], 2.0, "wrong"),  # the multiplier's sign
        ([2.0, 2.0], -4.0, "wrong"),  # stationary, but the constraint is slack
        ([0.0, 0.0], 0.0, "wrong"),  # stationary, but infeasible
        ([np.nan, 1.0], -2.0, "wrong"),
    ],
)
def test_a_claim_of_success_is_judged(load, maximize, x, y, expected):
    sign = -1 if maximize else 1
    problem = eqtr.Problem(
        x0=[0, 0],
        objective=lambda x: sign * x @ x,
        gradient=lambda x: sign * 2 * x,
        constraints=lambda x: x[:1] + x[1:],
        jacobian=lambda x: np.ones(2),
        constraint_lower=[2],
        jacobian_structure=([0, 0], [0, 1]),
        hessian_structure=([0, 1], [0, 1]),
        maximize=maximize,
    )
    with np.errstate(invalid="ignore"):
        errors = load("model").Model(problem).errors(np.array(x), np.array([y]))
    assert load("trial").verdict(True, *errors) == expected


def test_profile_ratios_leave_out_what_was_not_solved(load):
    columns = ("problem", "solver", "verdict", "seconds")
    table = ["p a solved 1", "p b solved 3", "q a wrong 1", "q b solved 5"]
    rows = [dict(zip(columns, line.split(), strict=True)) for line in table]
    assert load("figures").performance_ratios(rows) == {"a": [1], "b": [1, 3]}


def test_a_solve_past_its_limit_is_ended(load):
    trial = load("trial")
    assert trial.run("orthrega-32773", "eqtr", trial.Conditions(1e-3))["verdict"] == "timeout"


def test_a_model_in_other_units_has_the_same_solution(load):
    model, solve = load("trial").load("dtoc6-21"), load("solvers").parse("eqtr")
    units = load("units").Units(model, decades=2, seed=1)
    own, other = solve(model), solve(units.model())
    assert not np.allclose(other.x, own.x, rtol=0.5)
    assert units.original(other).x == pytest.approx(own.x, abs=1e-6)
    assert units.original(other).multipliers == pytest.approx(own.multipliers, abs=1e-5)
    assert other.iterations <= 2 * own.iterations  # so its Hessian is the right one too


def test_the_summary_counts_lower_minima_and_names_the_worst_times(load):
    columns = ("problem", "solver", "objective", "seconds")
    table = ["p a 1 1", "p b 2 4", "q a 3 2", "q b 3.001 2"]
    same = {"verdict": "solved", "iterations": 1, "objective_calls": 1}
    rows = [dict(zip(columns, line.split(), strict=True)) | same for line in table]
    last = load("figures").summary(rows).splitlines()[-1]
    assert last == "| b | 2 of 2 |  | 0.50 | 1.00 | 1.00 | 1, 0 | q 1.00, p 0.25 |"


def test_comparison_writes_rows_and_draws_again_from_them(load, tmp_path):
    pytest.importorskip("matplotlib")
    main, path = load("compare").main, tmp_path / "rows.csv"
    main(["growth", "dtoc4", "--sizes", "30,300", "--solvers", "eqtr", "--csv", str(path)])
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert [(row["n"], row["verdict"]) for row in rows] == [("29", "solved"), ("299", "solved")]
    path.with_suffix(".png").unlink()
    main(["profile", "--redraw", "--csv", str(path)])
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")


def test_switching_a_rule_off_is_reported_and_undone(load, capsys):
    rules = load("rules")
    rules.main(["--rules", "trust_region", "--seconds", "600"])
    changed = capsys.readouterr().out.splitlines()[-1].split("|")[2]
    assert int(changed) > 0
    assert rules.RULES.trust_region
