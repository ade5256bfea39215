"""`eqtr.casadi.nlpsol` is called, and answers, as CasADi's Ipopt."""

import copy
import gc
import pickle
import shutil
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

pytest.importorskip("casadi.casadi")  # without the package, "casadi" would be this folder

import casadi
from casadi import DM, MX, SX
from casadi_models import QUIET, assert_same, ipopt, mixed, swing

from eqtr._linalg import kkt
from eqtr.casadi import nlpsol


class Watcher(casadi.Callback):
    def __init__(self, solver, react):
        super().__init__()
        self.solver, self.react, self.seen = solver, react, []
        self.construct("watcher", {})

    def get_n_in(self):
        return 6

    def get_sparsity_in(self, index):
        return self.solver.sparsity_out(index) if index < 5 else casadi.Sparsity(0, 0)

    def eval(self, arguments):
        self.seen.append(dict(zip(casadi.nlpsol_out(), arguments, strict=True)))
        return [self.react(len(self.seen))]


@pytest.mark.parametrize("options", [{}, {"expand": False}, {"expand": True}])
@pytest.mark.parametrize("kind", [SX, MX])
@pytest.mark.parametrize("model", [mixed, swing])
def test_every_output_is_ipopts(model, kind, options):
    nlp, arguments = model(kind)
    ours, theirs = nlpsol("ours", nlp, options), ipopt(nlp)
    assert_same(ours(**arguments), theirs(**arguments))
    assert (ours.name_in(), ours.name_out()) == (theirs.name_in(), theirs.name_out())


@pytest.mark.parametrize(
    "form", [list, tuple, DM, lambda a: a[:, None], lambda a: a[None], lambda a: DM(a).T]
)
def test_arguments_come_in_each_form(form):
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp)
    assert_same(solver(**{name: form(a) for name, a in arguments.items()}), solver(**arguments))


def test_calls_by_position_and_for_many_columns():
    nlp, arguments = mixed()
    ours, theirs = nlpsol("ours", nlp), ipopt(nlp)
    values = [*arguments.values(), 0, 0]
    assert_same(dict(enumerate(ours(*values))), dict(enumerate(theirs(*values))))
    arguments["p"] = DM(np.outer(arguments["p"], [1.0, 1.1]))
    assert_same(ours(**arguments), theirs(**arguments))


def test_missing_parts_rows_matrices_and_structures():
    from casadi.tools import entry, struct_symSX

    row, matrix = SX.sym("x", 1, 3), SX.sym("p", 2, 3)
    lower, named = SX.sym("p", casadi.Sparsity.lower(2)), struct_symSX([entry("a"), entry("b")])
    for nlp, arguments in [
        ({"x": row, "f": casadi.sumsqr(row - 3)}, {}),
        ({"x": row[0], "g": row[0] ** 3}, {"x0": 1, "lbg": 8, "ubg": 8}),
        ({"x": row, "f": casadi.sumsqr(row), "g": []}, {"lbx": 1, "lbg": [], "p": []}),
        (
            {"x": row, "p": matrix, "f": casadi.sumsqr(row - matrix[1, :]), "g": row[:2]},
            {"p": np.arange(6).reshape(2, 3), "ubg": 3.5},
        ),
        ({"x": row, "p": lower, "f": casadi.sumsqr(row - lower[1, 0])}, {"p": np.tri(2) * 2}),
        ({"x": named, "f": (named["a"] - 1) ** 2 + named["b"] ** 2}, {"lbx": named(0.5)}),
    ]:
        assert_same(nlpsol("ours", nlp)(**arguments), ipopt(nlp)(**arguments))


def test_stats_have_ipopts_names():
    nlp, arguments = mixed()
    ours, theirs = nlpsol("ours", nlp), ipopt(nlp, record_time=True)
    with pytest.raises(RuntimeError, match="No stats"):
        ours.stats()
    answer, _ = ours(**arguments), theirs(**arguments)
    stats = ours.stats()
    assert stats.keys() >= theirs.stats().keys()
    for name in ("success", "return_status", "unified_return_status"):
        assert stats[name] == theirs.stats()[name]
    assert len(stats["iterations"]["obj"]) == stats["iter_count"] + 1
    assert stats["iterations"]["obj"][-1] == pytest.approx(float(answer["f"]))
    assert stats["n_call_nlp_f"] > stats["iter_count"] > 0
    assert stats["t_wall_total"] > stats["t_wall_nlp_hess_l"] > 0


@pytest.mark.parametrize(
    ("build", "arguments", "options"),
    [
        (lambda x: {"f": x, "g": x**2}, {"x0": 1, "ubg": -1}, {}),
        (lambda x: {"f": casadi.log(x) ** 2}, {"x0": -1}, {}),
        (lambda x: {"f": x**2}, {"x0": np.nan}, {}),
        (lambda x: {"f": -(x**2)}, {"x0": 1}, {}),
        (lambda x: {"f": x**4}, {"x0": 1}, {"ipopt.max_iter": 1}),
    ],
)
def test_a_failure_is_reported_as_by_ipopt(build, arguments, options):
    x = SX.sym("x")
    nlp = {"x": x, **build(x)}
    ours, theirs = nlpsol("ours", nlp, options), ipopt(nlp, show_eval_warnings=False, **options)
    assert ours(**arguments).keys() == theirs(**arguments).keys()
    for name in ("success", "return_status", "unified_return_status"):
        assert ours.stats()[name] == theirs.stats()[name]
    strict = nlpsol("strict", nlp, options | {"error_on_fail": True})
    with pytest.raises(RuntimeError, match=theirs.stats()["return_status"]):
        strict(**arguments)
    assert not strict.stats()["success"]


def test_bad_calls_name_their_cause_and_leave_the_solver_whole(capfd):
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp)
    for change, message in [
        ({"lbx": 6}, r"Ill-posed.*lbx\[0\] = 6"),
        ({"ubg": np.nan}, r"Ill-posed.*ubg\[0\] = nan"),
        ({"x0": np.zeros(3)}, "mismatching shape"),
        ({"y0": 1}, "y0"),
    ]:
        with pytest.raises(RuntimeError, match=message):
            solver(**arguments | change)
    assert "Traceback" not in capfd.readouterr().err
    assert_same(solver(**arguments), ipopt(nlp)(**arguments))


def test_bad_models_and_options_name_their_cause():
    x, y = SX.sym("x", 2), SX.sym("y")
    good = {"x": x, "f": casadi.sumsqr(x)}
    for arguments, message in [
        (("a b", good), "not a name"),
        (("s", "ipopt", good), "leave out 'ipopt'"),
        (("s", [x]), "must be a dictionary"),
        (("s", good | {"h": x}), "key 'h'"),
        (("s", good | {"f": x[0] * y}), "symbols y"),
        (("s", good | {"f": x}), "'f' must be one number"),
        (("s", good | {"x": 2 * x}), "'x' must hold symbols"),
        (("s", good | {"g": MX.sym("g")}), "all SX or all MX"),
        (("s", {"f": 1}), "has no 'x'"),
        (("s", {"x": SX.sym("x", 2, 2)}), "'x' must be a dense vector"),
        (("s", good, {"ipopt.max_itr": 3}), "Did you mean"),
        (("s", good, {"print_tme": True}), "Did you mean 'print_time'"),
        (("s", good, {"expand": "no"}), "expand must be True or False"),
        (("s", good, {"discrete": [True, False]}), "discrete"),
        (("s", good, {"iteration_callback": print}), "must be a casadi.Function"),
        (("s", good, {"iteration_callback": casadi.Function("f", [x], [x])}), "must map"),
        (("s", good, {"hess_lag": casadi.Function("f", [x], [x])}), "hess_lag must map"),
    ]:
        with pytest.raises(ValueError, match=message):
            nlpsol(*arguments)


@pytest.mark.parametrize(
    "options",
    [{"ipopt.max_iter": 2}, {"ipopt": {"max_iter": 2}}, {"eqtr.maxiter": 2}, {"maxiter": 2}],
)
def test_options_come_in_each_form(options):
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp, options)
    solver(**arguments)
    assert solver.stats()["iter_count"] == 2


def test_it_prints_only_what_is_asked_for(capsys):
    nlp, arguments = mixed()
    nlpsol("solver", nlp, QUIET | {"calc_f": True})(**arguments)
    assert capsys.readouterr() == ("", "")
    options = {"print_time": True, "ipopt.print_level": 5, "ipopt.rho": 0.1, "monitor": ["nlp_f"]}
    nlpsol("solver", nlp, options)(**arguments)
    out, err = capsys.readouterr()
    assert "optimal" in out
    assert "nlp_hess_l" in out
    assert err.endswith("no effect: rho, monitor.\n")


@pytest.mark.parametrize(
    "options",
    [
        {"ipopt.hessian_approximation": "limited-memory"},
        {"calc_lam_p": False},
        {"detect_simple_bounds": True},
        {"common_options": {"final_options": {"cse": True}}},
    ],
)
def test_options_keep_ipopts_answer(options):
    nlp, arguments = mixed()
    theirs = ipopt(nlp, calc_lam_p=options.get("calc_lam_p", True))
    assert_same(nlpsol("ours", nlp, options)(**arguments), theirs(**arguments), 1e-5)


def test_a_negative_objective_factor_maximises():
    nlp, arguments = mixed()
    nlp["f"], options = -nlp["f"], {"ipopt.obj_scaling_factor": -1}
    assert_same(nlpsol("ours", nlp, options)(**arguments), ipopt(nlp, **options)(**arguments))


def test_the_users_own_derivatives_are_called():
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp)
    exact, inputs = solver.get_function("nlp_hess_l"), solver.get_function("nlp_hess_l").sx_in()
    doubled = casadi.Function("doubled", inputs, [2 * exact(*inputs)])
    given = {"hess_lag": doubled, "jac_g": solver.get_function("nlp_jac_g")}
    slower = nlpsol("slower", nlp, given)
    assert_same(slower(**arguments), solver(**arguments), 1e-5)
    assert slower.stats()["iter_count"] > solver.stats()["iter_count"]


@pytest.mark.parametrize("kind", [SX, MX])
def test_simple_rows_become_bounds(kind):
    x, p = kind.sym("x", 3), kind.sym("p")
    g = casadi.vertcat(x[0], 1 - p * x[1], x[1], casadi.sumsqr(x), 2 * x[2] + 1)
    f = casadi.sqrt(x[0]) + (x[1] - 4) ** 2 + x[2] * x[0]
    nlp = {"x": x, "p": p, "f": f, "g": g}
    limits = {"lbg": [0.25, -3, -9, 0, 2], "ubg": [9, 9, 3, 99, 2], "ubx": 8}
    ours = nlpsol("ours", nlp, {"detect_simple_bounds": True})
    for slope in (2, 1, 0):  # the second row binds, the third does, the second is no bound
        answer = ours(x0=-1 if slope else 1, p=slope, **limits)  # at -1, f is undefined
        assert_same(answer, ipopt(nlp)(x0=1, p=slope, **limits))
    ours(x0=1, p=-1, lbg=[1, 5, -9, 0, 2], ubg=[9, 9, 3, 99, 2])
    assert ours.stats()["return_status"] == "Infeasible_Problem_Detected"


def test_a_row_with_a_step_is_no_bound():
    x = SX.sym("x")
    nlp = {"x": x, "f": (x - 2) ** 2, "g": x + 10 * (x > 1)}
    solver = nlpsol("solver", nlp, {"detect_simple_bounds": True})
    answer = solver(ubg=20)
    assert float(answer["g"]) == pytest.approx(12)


def test_given_multipliers_start_a_warm_solve():
    nlp, arguments = swing()
    first = nlpsol("first", nlp)(**arguments)
    arguments |= {"p": [1.21, 0.09], "x0": first["x"]}
    guesses = {"lam_x0": first["lam_x"], "lam_g0": first["lam_g"]}
    counts = []
    for options in ({}, {"ipopt.warm_start_init_point": "no"}):
        solver = nlpsol("solver", nlp, options)
        assert_same(solver(**arguments, **guesses), ipopt(nlp)(**arguments))
        counts.append(solver.stats()["iter_count"])
    assert counts[0] <= 3 < counts[1]


def test_a_cold_call_does_not_depend_on_earlier_ones_and_is_not_analysed_again(monkeypatch):
    nlp, arguments = swing()
    solver = nlpsol("solver", nlp)
    first = solver(**arguments)
    monkeypatch.setattr(kkt, "analyze", None)
    solver(**arguments | {"p": [-0.5, 0.3]})
    assert_same(solver(**arguments), first, 0)


def test_an_earlier_answer_of_another_magnitude_does_not_loosen_a_warm_solve():
    x, p = SX.sym("x", 2), SX.sym("p")
    solver = nlpsol("solver", {"x": x, "p": p, "f": casadi.sumsqr(x), "g": x[0] * x[1] - p**2})
    solver(x0=2e6, p=1e6, lbg=0, ubg=0)
    answer = solver(x0=[3e-3, 1e-3], p=1e-3, lbg=0, ubg=0, lam_g0=-2)
    np.testing.assert_allclose(answer["x"].full(), 1e-3, rtol=1e-6)


def test_the_iteration_callback_sees_each_iterate_and_can_stop():
    nlp, arguments = mixed()
    shapes = ipopt(nlp)
    watcher = Watcher(shapes, lambda count: 0)
    solver = nlpsol("solver", nlp, {"iteration_callback": watcher})
    answer = solver(**arguments)
    assert len(watcher.seen) == solver.stats()["iter_count"] + 1
    np.testing.assert_allclose(watcher.seen[-1]["lam_g"].full(), answer["lam_g"].full(), atol=1e-6)
    for calls in (1, 3):
        watcher = Watcher(shapes, lambda count, calls=calls: count == calls)
        solver = nlpsol(
            "solver", nlp, {"iteration_callback": watcher, "iteration_callback_step": 2}
        )
        solver(**arguments)
        assert solver.stats()["return_status"] == "User_Requested_Stop"
        assert solver.stats()["iter_count"] == 2 * (calls - 1)


@pytest.mark.parametrize("ignore", [False, True])
def test_an_error_in_the_iteration_callback_stops_the_solve_unless_ignored(ignore, capfd):
    nlp, arguments = mixed()
    watcher = Watcher(ipopt(nlp), lambda count: 0 / (count - 2))
    options = {"iteration_callback": watcher, "iteration_callback_ignore_errors": ignore}
    solver = nlpsol("solver", nlp, options)
    solver(**arguments)
    assert solver.stats()["success"] == ignore
    assert "division by zero" in capfd.readouterr().err


def test_ctrl_c_keeps_its_type_and_the_best_point():
    def interrupt(count):
        if count == 3:
            raise KeyboardInterrupt
        return 0

    nlp, arguments = mixed()
    watcher = Watcher(ipopt(nlp), interrupt)
    with pytest.raises(KeyboardInterrupt) as caught:
        nlpsol("solver", nlp, {"iteration_callback": watcher})(**arguments)
    assert caught.value.result.nit == 2


def test_a_model_with_an_integrator_and_a_table():
    state, rate = SX.sym("state"), SX.sym("rate")
    decay = casadi.integrator(
        "decay", "cvodes", {"x": state, "p": rate, "ode": -rate * state}, 0, 1
    )
    knots = np.linspace(0, 3, 8)
    cost = casadi.interpolant("cost", "bspline", [knots], (knots - 2) ** 2)
    x = MX.sym("x", 2)
    nlp = {"x": x, "f": cost(x[0]) + x[1] ** 2, "g": decay(x0=x[0], p=x[1])["xf"]}
    arguments = {"x0": 1, "lbx": 0, "ubx": 3, "ubg": 0.5}
    solver = nlpsol("solver", nlp, {"ipopt.tol": 1e-6})
    assert_same(solver(**arguments), ipopt(nlp, **{"ipopt.tol": 1e-7})(**arguments), 1e-4)
    assert solver.stats()["success"]


def test_a_function_that_fails_at_a_trial_point_shortens_the_step():
    x = MX.sym("x")
    guarded = x.attachAssert(x > 0, "x must be positive")
    solver = nlpsol("solver", {"x": x, "f": x - casadi.log(guarded)})
    assert float(solver(x0=5)["x"]) == pytest.approx(1)
    solver(x0=-5)
    assert "x must be positive" in solver.stats()["message"]


def test_it_works_inside_a_graph_that_outlives_it():
    nlp, arguments = mixed()
    del arguments["lbx"]  # so that the default is needed
    p, values = MX.sym("p", 3), np.outer(arguments["p"], [1.0, 1.1, 0.9])
    solver = nlpsol("solver", nlp)
    ours, theirs = (
        casadi.Function("plan", [p], [each(**arguments | {"p": p})["x"]])
        for each in (solver, ipopt(nlp))
    )
    runner = weakref.ref(solver._runner)
    del solver
    gc.collect()
    nlpsol("another", nlp)
    for mode in ("serial", "thread"):
        np.testing.assert_allclose(ours.map(3, mode)(values), theirs.map(3)(values), atol=1e-6)
    del ours
    nlpsol("another", nlp)
    gc.collect()
    assert runner() is None


def test_threads_share_a_solver():
    nlp, arguments = swing()
    solver = nlpsol("solver", nlp)
    solve = lambda angle: solver(**arguments | {"p": [angle, 0.0]})
    angles = np.linspace(-1, 1, 6)
    with ThreadPoolExecutor(3) as pool:
        for angle, answer in zip(angles, list(pool.map(solve, angles)), strict=True):
            assert_same(answer, solve(angle))


def test_it_copies_and_pickles():
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp, {"ipopt.max_iter": 3})
    for other in (copy.copy(solver), copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert_same(other(**arguments), solver(**arguments), 0)


@pytest.mark.skipif(not shutil.which("gcc"), reason="needs a C compiler")
def test_a_compiled_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nlp, arguments = mixed()
    solver = nlpsol("solver", nlp)
    solver.generate_dependencies("model.c")
    subprocess.run(["gcc", "-shared", "-fPIC", "model.c", "-o", "model.so"], check=True)
    assert_same(nlpsol("compiled", tmp_path / "model.so")(**arguments), solver(**arguments))
    in_time = nlpsol("in_time", nlp, {"jit": True, "compiler": "shell"})
    assert list(tmp_path.glob("*jit*"))
    assert_same(in_time(**arguments), solver(**arguments))
    del in_time
    nlpsol("another", nlp)
    gc.collect()


def test_without_casadi_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "casadi", None)
    monkeypatch.delitem(sys.modules, "eqtr.casadi")
    with pytest.raises(ImportError, match=r"eqtr\[casadi\]"):
        __import__("eqtr.casadi")
