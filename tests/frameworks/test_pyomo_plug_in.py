"""eqtr inside Pyomo's process, through both of its solver factories."""

import io
import subprocess
import sys

import pytest
from function_library import compiled_library

pyo = pytest.importorskip("pyomo.environ")

from pyomo.contrib.solver.common.factory import SolverFactory  # noqa: E402
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition  # noqa: E402
from pyomo.contrib.solver.common.util import NoOptimalSolutionError  # noqa: E402

import eqtr.pyomo  # noqa: E402

LENIENT = {"raise_exception_on_nonoptimal_result": False, "load_solutions": False}


def arc():
    """The most of 3 x + 4 y on the unit disc with y <= 0.6 is 4.8, at (0.8, 0.6)."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0.5, bounds=(0, None))
    model.y = pyo.Var(initialize=0.5, bounds=(0, 0.6))
    model.inside = pyo.Constraint(expr=model.x**2 + model.y**2 <= 1)
    model.gain = pyo.Objective(expr=3 * model.x + 4 * model.y, sense=pyo.maximize)
    return model


def add_suffixes(model, direction, *names):
    for name in names:
        model.add_component(name, pyo.Suffix(direction=direction))


@pytest.mark.parametrize("scale_model", [False, True])
def test_values_duals_and_reduced_costs(scale_model):
    model, log = arc(), io.StringIO()
    add_suffixes(model, pyo.Suffix.IMPORT, "dual", "rc")
    add_suffixes(model, pyo.Suffix.EXPORT, "scaling_factor")
    model.scaling_factor.update([(model.y, 10), (model.inside, 2), (model.gain, 0.1)])
    solver = SolverFactory("eqtr")
    results = solver.solve(model, tee=log, writer_config={"scale_model": scale_model})
    assert solver.available()
    assert results.solution_status == SolutionStatus.optimal
    assert results.incumbent_objective == pytest.approx(4.8)
    assert (model.x.value, model.y.value) == pytest.approx((0.8, 0.6))
    assert model.dual[model.inside] == pytest.approx(3 / 1.6)
    assert model.rc[model.y] == pytest.approx(1.75)
    assert "optimal: " in results.solver_log == log.getvalue()


@pytest.mark.parametrize("factory", [SolverFactory, pyo.SolverFactory])
def test_a_warm_start_as_it_is_written_for_ipopt(factory):
    model, solver = arc(), factory("eqtr")
    add_suffixes(model, pyo.Suffix.IMPORT, "ipopt_zL_out", "ipopt_zU_out")
    add_suffixes(model, pyo.Suffix.EXPORT, "ipopt_zL_in", "ipopt_zU_in")
    add_suffixes(model, pyo.Suffix.IMPORT_EXPORT, "dual")
    solver.solve(model)
    assert model.ipopt_zU_out[model.y] == pytest.approx(1.75)
    model.ipopt_zL_in.update(model.ipopt_zL_out)
    model.ipopt_zU_in.update(model.ipopt_zU_out)
    model.y.setub(0.61)
    solver.solve(model, solver_options={"warm_start_init_point": "yes", "max_iter": 3})
    assert model.x.value == pytest.approx((1 - 0.61**2) ** 0.5, abs=1e-8)


def test_failures_as_the_newer_interface_reports_them():
    model, solver = arc(), SolverFactory("eqtr")
    with pytest.raises(NoOptimalSolutionError):
        solver.solve(model, solver_options={"max_iter": 1})
    with pytest.raises(ValueError, match="Did you mean 'max_iter'"):
        solver.solve(model, solver_options={"max_itr": 1})
    ending = solver.solve(model, time_limit=0, **LENIENT).termination_condition
    assert ending == TerminationCondition.maxTimeLimit
    model.far = pyo.Constraint(expr=model.x + model.y >= 3)
    results = solver.solve(model, **LENIENT)
    assert results.termination_condition == TerminationCondition.locallyInfeasible
    assert "constraint far" in results.extra_info.solver_message
    assert model.x.value == 0.5


@pytest.mark.parametrize("presolve", [False, True])
def test_models_that_need_no_solve(presolve):
    model, solver = arc(), pyo.SolverFactory("eqtr", writer_config={"linear_presolve": presolve})
    model.y.setlb(0.7)
    assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible
    model.y.setlb(0)
    model.rows = pyo.ConstraintList(rule=[model.x == 0.25, model.y == model.x])
    results = solver.solve(model, load_solutions=False)
    assert results.problem.lower_bound == pytest.approx(1.75)
    model.x.fix(2)
    model.y.fix(0)
    assert solver.solve(model).solver.termination_condition == pyo.TerminationCondition.infeasible


def test_the_older_interface_keeps_its_habits(tmp_path, capsys):
    model, solver = arc(), pyo.SolverFactory("eqtr", solver_io="nl", executable="ipopt")
    solver.options["OF_ma27_pivtol"] = 0.1
    results = solver.solve(model, options={"max_iter": 1}, logfile=tmp_path / "log")
    assert results.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert results.solver.status == pyo.SolverStatus.warning
    assert "iteration_limit" in (tmp_path / "log").read_text()
    results = solver.solve(model, load_solutions=False, keepfiles=True, suffixes=["dual"])
    pyo.assert_optimal_termination(results)
    model.solutions.load_from(results)
    assert model.gain() == pytest.approx(4.8)
    assert model.dual[model.inside] == pytest.approx(3 / 1.6)
    assert capsys.readouterr() == (
        "",
        "eqtr: these options of Ipopt have no effect: ma27_pivtol.\n",
    )


def test_a_block_with_no_objective_is_kept_for_later():
    model = pyo.ConcreteModel()
    model.unit = pyo.Block()
    model.unit.x = pyo.Var(initialize=1)
    model.unit.balance = pyo.Constraint(expr=model.unit.x**2 == 2)
    model.solutions.load_from(pyo.SolverFactory("eqtr").solve(model.unit, load_solutions=False))
    assert model.unit.x.value == pytest.approx(2**0.5)


def test_an_external_function(tmp_path_factory):
    model, library = arc(), compiled_library(tmp_path_factory)
    model.named = pyo.ExternalFunction(library=library, function="named")
    model.wave = pyo.Constraint(expr=model.named("sin", model.x) == 0.5)
    SolverFactory("eqtr").solve(model)
    assert model.x.value == pytest.approx(pyo.asin(0.5))


def test_ctrl_c_leaves_the_best_point_in_the_model(monkeypatch):
    def interrupt(state):
        if state.nit == 5:
            raise KeyboardInterrupt

    solve, model = eqtr.solve, arc()
    monkeypatch.setattr(
        "eqtr._interfaces.ampl.solving.solve", lambda *a, **k: solve(*a, callback=interrupt, **k)
    )
    with pytest.raises(KeyboardInterrupt):
        SolverFactory("eqtr").solve(model)
    assert model.gain() > 4


def test_in_place_of_ipopt():
    before = SolverFactory.get_class("ipopt"), pyo.SolverFactory.get_class("ipopt")
    with eqtr.pyomo.in_place_of_ipopt():
        for solver in (SolverFactory("ipopt"), *map(pyo.SolverFactory, ("ipopt", "ipopt_v2"))):
            model = arc()
            solver.solve(model)
            assert model.gain() == pytest.approx(4.8)
    assert (SolverFactory.get_class("ipopt"), pyo.SolverFactory.get_class("ipopt")) == before


def test_a_missing_pyomo_is_named():
    script = "import sys; sys.modules['pyomo'] = None; import eqtr.pyomo"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert b"pip install 'eqtr[pyomo]'" in run.stderr


def test_a_row_of_fixed_variables_holds_to_the_tolerance():
    model = pyo.ConcreteModel()
    model.x, model.duty = pyo.Var(), pyo.Var(initialize=2e5 + 1e-7)
    model.duty.fix()
    model.rated = pyo.Constraint(expr=model.duty == 2e5)
    model.cost = pyo.Objective(expr=(model.x - 1) ** 2)
    solver = pyo.SolverFactory("eqtr")
    assert pyo.check_optimal_termination(solver.solve(model))
    assert model.rated.active
    model.duty.fix(2e5 + 1e-2)
    assert not pyo.check_optimal_termination(solver.solve(model))
