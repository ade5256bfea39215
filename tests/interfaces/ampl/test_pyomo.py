"""Pyomo drives the installed `eqtr` command, with no plug-in."""

import os
import sys
from pathlib import Path

import pytest

import eqtr

pyo = pytest.importorskip("pyomo.environ")


@pytest.fixture
def solver(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    return pyo.SolverFactory("asl:eqtr")  # "eqtr" is the plug-in, once any test has imported it


def disc(sense=pyo.minimize):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.5)
    model.y = pyo.Var(initialize=0.5)
    model.square = pyo.Expression(expr=model.x**2 + model.y**2)
    model.inside = pyo.Constraint(expr=model.square <= 1)
    model.goal = pyo.Objective(expr=3 * model.x + 4 * model.y, sense=sense)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT_EXPORT)
    return model


def test_pyomo_finds_the_version(solver):
    assert solver.available()
    assert ".".join(map(str, solver.version()[:3])) == eqtr.__version__


@pytest.mark.parametrize(("sense", "sign"), [(pyo.minimize, -1), (pyo.maximize, 1)])
def test_optimum_and_dual(solver, sense, sign):
    """The optimum is 5 * sign * sqrt(bound), so its derivative at 1 is 2.5 * sign."""
    model = disc(sense)
    model.dual[model.inside] = 2.0 * sign
    pyo.assert_optimal_termination(solver.solve(model, options={"tol": 1e-9}))
    assert (model.x.value, model.y.value) == pytest.approx((0.6 * sign, 0.8 * sign))
    assert model.dual[model.inside] == pytest.approx(2.5 * sign)


def test_infeasible(solver):
    model = disc()
    model.far = pyo.Constraint(expr=model.x + model.y >= 3)
    outcome = solver.solve(model, load_solutions=False)
    assert outcome.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_an_option_reaches_the_solver(solver):
    outcome = solver.solve(disc(), options={"maxiter": 1}, load_solutions=False)
    assert outcome.solver.termination_condition == pyo.TerminationCondition.maxIterations


def test_bound_multipliers_come_back(solver):
    model = disc(pyo.maximize)
    model.x.bounds, model.y.bounds = (0, 1), (0, 0.6)
    model.ipopt_zL_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.ipopt_zU_out = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(model)
    assert model.ipopt_zU_out[model.y] == pytest.approx(4 - 3 * 0.6 / 0.8)
    assert model.ipopt_zL_out[model.y] == 0


def test_the_command_runs_under_pyomos_newer_interface_to_ipopt(solver):
    from pyomo.contrib.solver.solvers.ipopt import Ipopt

    model, options = disc(), {"max_iter": 50, "acceptable_iter": 0}  # the second goes in a file
    results = Ipopt(executable="eqtr").solve(model, solver_options=options)
    assert results.incumbent_objective == pytest.approx(-5)
    assert 0 < results.extra_info.iteration_count < 50


def test_read_nl_takes_what_pyomo_writes(tmp_path):
    model = disc()
    model.mixed = pyo.Expression(expr=model.square**2 + 2 * model.x + model.square)
    model.step = pyo.Constraint(
        expr=pyo.Expr_if(model.square >= 0.1, model.mixed, model.y) * model.mixed == 2
    )
    model.write(str(tmp_path / "disc.nl"), io_options={"symbolic_solver_labels": True})
    problem = eqtr.read_nl(tmp_path / "disc.nl")
    assert problem._names.variables == ("x", "y")
    assert problem._names.constraints == ("inside", "step")
    assert problem.constraints(problem.x0) == pytest.approx([0.5, 1.75**2])
    assert problem.jacobian(problem.x0) == pytest.approx([1, 1, 3.5 * 4, 3.5 * 2])


def test_integer_variables_from_pyomo_are_refused(tmp_path):
    model = disc()
    model.y.domain = pyo.Integers
    model.write(str(tmp_path / "disc.nl"))
    with pytest.raises(ValueError, match="integer variables"):
        eqtr.read_nl(tmp_path / "disc.nl")
