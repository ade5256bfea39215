"""`eqtr.openmdao.Driver`, mostly on one model.

The point of the disc |x| <= 5 that is nearest to (6, 8) m is (3, 4) m, at a squared distance of 25.
"""

import importlib
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eqtr

om = pytest.importorskip("openmdao.api")
Driver = importlib.import_module("eqtr.openmdao").Driver
# OpenMDAO loads Dymos's reports, if that is installed.
pytestmark = pytest.mark.filterwarnings("ignore:The INF_BOUND sentinel")

TARGET, ANSWER = np.array([6.0, 8.0]), np.array([3.0, 4.0])


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Disc(om.ExplicitComponent):
    """Like many components, it keeps from `compute` what `compute_partials` needs."""

    def __init__(self, watch=None):
        super().__init__()
        self.runs, self.linearisations, self._watch = [], [], watch or (lambda x: None)

    def setup(self):
        self.add_input("x", [1.0, -1.0], units="m")
        self.add_output("miss", units="m**2")
        self.add_output("square", units="m**2")
        self.add_output("total", units="m")
        self.declare_partials("*", "x")

    def compute(self, inputs, outputs):
        x = inputs["x"].copy()
        self.runs.append(x)
        self._watch(x)
        outputs["miss"], outputs["square"], outputs["total"] = (
            (x - TARGET) @ (x - TARGET),
            x @ x,
            sum(x),
        )

    def compute_partials(self, inputs, partials):
        x = self.runs[-1]
        self.linearisations.append(x)
        partials["miss", "x"], partials["square", "x"] = 2 * (x - TARGET), 2 * x
        partials["total", "x"] = 1.0


def nearest(variable=None, limit=None, objective=None, watch=None, reports=False, **options):
    problem = om.Problem(driver=Driver(**{"disp": False, **options}), reports=reports)
    problem.model.add_subsystem("disc", Disc(watch), promotes=["*"])
    problem.model.add_design_var("x", **(variable or {}))
    problem.model.add_constraint("square", **(limit or {"upper": 25.0}))
    problem.model.add_objective("miss", **(objective or {}))
    return problem


def run(problem):
    problem.setup()
    return problem.run_driver()


def assert_solved(problem, answer=ANSWER):
    assert run(problem).success, problem.driver.details.message
    assert_allclose(problem["x"], answer, atol=1e-4)


def test_the_result_and_the_model_at_the_answer(capsys):
    problem = nearest(disp=True)
    assert_solved(problem)
    driver, disc = problem.driver, problem.model.disc
    assert_array_equal(disc.runs[-1], driver.details.x)
    assert problem["miss"] == driver.details.fun
    assert (driver.result.exit_status, driver.fail) == ("SUCCESS", False)
    assert driver.result.model_evals == driver.result.iter_count == len(disc.runs)
    assert driver.result.deriv_evals == len(disc.linearisations)
    assert driver.compute_lagrange_multipliers()[1]["square"]["multipliers"] == pytest.approx(
        1, 1e-4
    )
    assert capsys.readouterr().out.startswith("optimal:")


def test_only_the_return_to_the_answer_repeats_a_run():
    problem = nearest()
    assert_solved(problem)
    disc = problem.model.disc
    for points in (disc.runs[:-1], disc.linearisations):
        assert len({x.tobytes() for x in points}) == len(points)
    assert not np.array_equal(*disc.runs[-2:])


@pytest.mark.parametrize(
    ("variable", "limit", "objective"),
    [
        ({"ref": 1e3, "ref0": -7.0}, {"upper": 25.0, "ref": 1e-2}, {"scaler": 30.0}),
        ({"scaler": np.array([-2.0, 5.0]), "lower": 0.5}, {"upper": 25.0, "scaler": -1.0}, {}),
        ({"units": "cm", "upper": 600.0}, {"equals": 25e4, "units": "cm**2", "ref": 1e4}, {}),
        ({"lower": -1e30, "upper": 1e30}, {"lower": 1.0, "upper": 25.0, "adder": 3.0}, {}),
    ],
)
def test_scaling_and_units(variable, limit, objective):
    problem = nearest(variable, limit, objective, invalid_desvar_behavior="ignore")
    assert_solved(problem)
    assert_allclose(problem.driver.details.x, problem.driver.get_design_var_values()["x"])


def test_the_bounds_autoscaler():
    problem = nearest({"lower": -10.0, "upper": 30.0})
    problem.driver.autoscaler = om.BoundsAutoscaler()
    assert_solved(problem)


def test_unscaling_does_not_round_across_a_bound():
    problem = nearest({"lower": 0.1, "upper": 0.1, "adder": 0.7}, invalid_desvar_behavior="ignore")
    assert 0.1 + 0.7 - 0.7 != 0.1
    assert_solved(problem, 0.1)
    assert_array_equal(problem.model.disc.runs, 0.1)


@pytest.mark.parametrize("approximate", [False, True])
def test_a_linear_constraint_in_units_of_its_own(approximate):
    problem = nearest({"units": "ft", "ref": 2.0})
    problem.model.add_constraint("total", upper=400.0, units="cm", ref=50.0, linear=True)
    if approximate:
        problem.model.approx_totals(form="central")
    assert_solved(problem, [1, 3])
    # 2 (x - target) + y = 0 in metres, and the driver's row is twice that one.
    assert_allclose(problem.driver.details.multipliers, [0, 5], atol=1e-4)


def test_indices_aliases_and_a_constraint_on_a_variable():
    problem = nearest({"indices": [1]}, singular_jac_behavior="ignore")
    problem.model.add_constraint("x", indices=[1], upper=2.0, alias="height")
    problem.model.add_constraint("x", indices=[0], lower=0.0, alias="width")
    assert_solved(problem, [1, 2])


def chain(size, colored):
    """Each of x is as near to 1 as x**2 <= cap lets it be. The slopes of the rows start at 0."""
    problem = om.Problem(driver=Driver(disp=False, singular_jac_behavior="ignore"), reports=False)
    vector = {"val": np.zeros(size)}
    rows = om.ExecComp("bulk = x**2", has_diag_partials=True, x=vector, bulk=vector)
    problem.model.add_subsystem("rows", rows, promotes=["*"])
    problem.model.add_subsystem(
        "cost", om.ExecComp("f = sum((x - 1)**2)", x=vector), promotes=["*"]
    )
    problem.model.add_design_var("x")
    problem.model.add_constraint("bulk", upper=np.linspace(0.5, 1.5, size) ** 2)
    problem.model.add_objective("f")
    if colored:
        problem.driver.declare_coloring(show_summary=False)
    problem.driver.opt_settings["print_level"] = 5
    return problem


@pytest.mark.parametrize(("colored", "entries"), [(True, 20), (False, 0)])
def test_the_colouring_is_the_structure(colored, entries, capsys):
    problem = chain(20, colored)
    problem.model.add_constraint("x", indices=[0], lower=-9.0, linear=True)
    assert_solved(problem, np.minimum(np.linspace(0.5, 1.5, 20), 1))
    assert f" {entries + 1} Jacobian entries" in capsys.readouterr().out
    solves = problem.driver._total_jac.nsolves / problem.driver.result.deriv_evals
    assert solves == (2 if colored else 20)


class Root(om.ImplicitComponent):
    def setup(self):
        self.add_input("x", 4.0)
        self.add_output("root", 2.0)
        self.declare_partials("root", "*", method="cs")
        self.linear_solver = om.DirectSolver()
        self.failures = 0

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["root"] = outputs["root"] ** 2 - inputs["x"]

    def solve_nonlinear(self, inputs, outputs):
        """Heron's rule, from the last root."""
        if inputs["x"] <= 0:
            self.failures += 1
            outputs["root"] = np.nan
            raise om.AnalysisError("no real root")
        for _ in range(40):
            outputs["root"] = (outputs["root"] + inputs["x"] / outputs["root"]) / 2


def rooted():
    problem = om.Problem(driver=Driver(disp=False), reports=False)
    problem.model.add_subsystem("solver", Root(), promotes=["*"])
    problem.model.add_subsystem("cost", om.ExecComp("f = 5 * x - root"), promotes=["*"])
    problem.model.set_input_defaults("x", 4.0)
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    return problem


def test_an_analysis_error_shortens_the_step_and_spoils_no_later_run():
    problem = rooted()
    assert_solved(problem, 0.01)
    assert problem.model.solver.failures > 0


def test_an_analysis_error_at_the_start_is_reported(capsys):
    problem = rooted()
    problem.setup()
    problem["x"] = -1.0
    assert problem.run_driver().exit_status == "FAIL"
    assert (problem.driver.details.status, problem["x"]) == ("evaluation_error", -1)
    assert "no real root" in capsys.readouterr().out


def test_an_analysis_error_in_the_derivatives_shortens_the_step(monkeypatch):
    partials = Disc.compute_partials

    def fragile(self, *arguments):
        partials(self, *arguments)
        if len(self.linearisations) == 3:
            raise om.AnalysisError("no adjoint")

    monkeypatch.setattr(Disc, "compute_partials", fragile)
    assert_solved(nearest())


@pytest.mark.parametrize("fails", [False, True])
def test_the_model_returns_from_a_last_look_aside(fails, monkeypatch):
    refused = []

    def solve_and_look_aside(problem, **options):
        result = eqtr.solve(problem, **options)
        problem.objective(result.x + 1)
        refused.extend([result.x] * fails)
        return result

    def watch(x):
        if any(np.array_equal(x, point) for point in refused):
            raise om.AnalysisError("out of licences")

    monkeypatch.setattr("eqtr.openmdao._driver.solve", solve_and_look_aside)
    problem = nearest(watch=watch)
    assert run(problem).success != fails
    assert_array_equal(problem.model.disc.runs[-1], problem.driver.details.x)
    assert ("out of licences" in problem.driver.details.message) == fails


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_other_exceptions_pass_and_ctrl_c_leaves_the_best_point(kind):
    def watch(x):
        if len(problem.model.disc.runs) == 5:
            raise kind("stop")

    problem = nearest(watch=watch)
    with pytest.raises(kind):
        run(problem)
    assert problem.driver.fail
    if kind is KeyboardInterrupt:
        assert problem["miss"] == problem.driver.details.fun <= 106


def test_missing_partials_do_not_make_the_start_a_solution(monkeypatch):
    monkeypatch.setattr(Disc, "compute_partials", lambda *arguments: None)
    problem = nearest(singular_jac_behavior="ignore")
    assert not run(problem).success
    assert "Declare the components' partials" in problem.driver.details.message


def test_a_start_without_slopes_may_be_the_answer():
    problem = nearest(limit={"upper": 900.0}, singular_jac_behavior="ignore")
    problem.model.set_input_defaults("x", TARGET)
    assert_solved(problem, TARGET)


def test_an_infeasible_model_fails_and_names_its_row():
    problem = nearest(limit={"upper": -1.0})
    assert not run(problem).success
    assert problem.driver.details.status == "infeasible"
    assert "square" in problem.driver.details.message


def test_recorders_and_debug_printing(capsys):
    problem = nearest({"ref": 10.0}, debug_print=["desvars", "nl_cons", "objs"])
    problem.driver.add_recorder(om.SqliteRecorder("cases.sql", record_viewer_data=False))
    problem.driver.recording_options["record_derivatives"] = True
    assert_solved(problem)
    problem.cleanup()
    runs = problem.model.disc.runs
    assert capsys.readouterr().out.count("Design Vars") == len(runs)
    cases = om.CaseReader(problem.get_outputs_dir() / "cases.sql").get_cases("driver")
    assert_array_equal([case["x"] for case in cases], runs)
    linearised = [case for case in cases if case.derivatives is not None]
    assert len(linearised) == problem.driver.result.deriv_evals
    for case in linearised:
        assert_allclose(case.derivatives["square", "x"], [20 * case["x"]])


def test_the_reports_are_written():
    problem = nearest(reports=["optimizer", "scaling"])
    assert_solved(problem)
    assert "EQTR" in (problem.get_reports_dir() / "opt_report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("optimizer", "settings", "idle"),
    [
        ("IPOPT", {"max_iter": 2, "mu_strategy": "monotone"}, "mu_strategy"),
        ("SNOPT", {"Major iterations limit": 2, "iSumm": 6}, "iSumm"),
        ("SLSQP", {"maxiter": 2, "ftol": 1e-9}, "ftol"),
    ],
)
def test_settings_for_other_optimisers(optimizer, settings, idle, capsys):
    problem = nearest(optimizer=optimizer, maxiter=50, title="A disc")
    problem.driver.opt_settings.update(settings)
    assert not run(problem).success
    assert problem.driver.details.nit == 2
    assert problem["miss"] == problem.driver.details.fun
    assert f"no effect: {idle}." in capsys.readouterr().err


def test_a_second_run_may_start_warm():
    problem = nearest()
    assert_solved(problem)
    problem["x"] = 1.01 * np.array(ANSWER)
    cold = problem.run_driver().success and problem.driver.details.nit
    problem["x"] = 1.01 * np.array(ANSWER)
    problem.driver.opt_settings["warm_start_init_point"] = "yes"
    assert problem.run_driver().success
    assert problem.driver.details.nit < cold


@pytest.mark.parametrize(
    ("change", "kind", "complaint"),
    [
        (lambda p: p.driver.opt_settings.update(max_itr=1), ValueError, "Did you mean"),
        (lambda p: p.driver.opt_settings.update(workers=2), ValueError, "workers"),
        (lambda p: p.model.add_objective("total"), RuntimeError, "one objective"),
        (lambda p: p.model.add_constraint("total", lower=2, upper=1), ValueError, "'total'"),
    ],
)
def test_bad_input_is_named_before_any_run(change, kind, complaint):
    problem = nearest()
    change(problem)
    with pytest.raises(kind, match=complaint):
        run(problem)
    assert problem.model.disc.runs == []


def test_a_row_without_slopes_is_named_on_request():
    problem = chain(3, colored=False)
    problem.driver.options["singular_jac_behavior"] = "error"
    with pytest.raises(RuntimeError, match="bulk"):
        run(problem)


def test_without_openmdao_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "openmdao", None)
    monkeypatch.delitem(sys.modules, "eqtr.openmdao")
    with pytest.raises(ImportError, match=r"eqtr\[openmdao\]"):
        importlib.import_module("eqtr.openmdao")
