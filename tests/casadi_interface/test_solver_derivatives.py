"""Derivatives of a solve, beside CasADi's own and beside second solves."""

import numpy as np
import pytest

pytest.importorskip("casadi.casadi")  # without the package, "casadi" would be this folder

import casadi
from casadi import MX, SX
from casadi_models import QUIET, ipopt, mixed, swing

from eqtr.casadi import in_place_of_ipopt, nlpsol

DATA = ("p", "lbx", "ubx", "lbg", "ubg")


def along(solver, arguments, count=2):
    """Every output, as a function of steps in random directions that keep equal limits equal."""
    rng, steps = np.random.default_rng(1), MX.sym("steps", count)
    shift = {name: rng.normal(size=(solver.nnz_in(name), count)) for name in DATA}
    for lower, upper in (("lbx", "ubx"), ("lbg", "ubg")):
        equal = np.equal(arguments[lower], arguments[upper]) & np.ones(len(shift[lower]), bool)
        shift[upper][equal] = shift[lower][equal]
    moved = {name: casadi.DM(arguments[name]) + casadi.DM(shift[name]) @ steps for name in DATA}
    answer = solver(**arguments | moved)
    return steps, casadi.vcat([answer[name] for name in solver.name_out()])


def at_zero(steps, expression):
    return casadi.Function("value", [steps], [expression])(0).full()


def jacobian(steps, outputs, mode):
    return casadi.jacobian(outputs, steps, {"helper_options": {"ad_weight": mode == "reverse"}})


def differences(steps, outputs, step=1e-5):
    function = casadi.Function("outputs", [steps], [outputs])
    moves = step * np.eye(steps.numel())
    return np.hstack([(function(move) - function(-move)).full() / (2 * step) for move in moves])


@pytest.mark.parametrize("mode", ["forward", "reverse"])
@pytest.mark.parametrize(("model", "kind"), [(mixed, SX), (mixed, MX), (swing, SX)])
def test_first_derivatives_of_every_output(model, kind, mode):
    nlp, arguments = model(kind)
    steps, outputs = along(nlpsol("ours", nlp, {"expand": False, "tol": 1e-10}), arguments)
    found = at_zero(steps, jacobian(steps, outputs, mode))
    np.testing.assert_allclose(found, differences(steps, outputs), atol=1e-4, rtol=1e-5)
    steps, outputs = along(ipopt(nlp, min_lam=1e-7), arguments)
    np.testing.assert_allclose(found, at_zero(steps, casadi.jacobian(outputs, steps)), atol=1e-5)


@pytest.mark.parametrize("inner", ["forward", "reverse"])
@pytest.mark.parametrize("outer", ["forward", "reverse"])
def test_second_derivatives(inner, outer):
    nlp, arguments = mixed()
    steps, outputs = along(nlpsol("ours", nlp), arguments)
    slopes = casadi.vec(jacobian(steps, casadi.sumsqr(outputs), inner))
    found = at_zero(steps, jacobian(steps, slopes, outer))
    np.testing.assert_allclose(found, differences(steps, slopes), rtol=1e-5)


@pytest.mark.parametrize("options", [{"detect_simple_bounds": True}, {"obj_scaling_factor": -1}])
@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_with_simple_bounds_and_in_a_maximisation(options, mode):
    nlp, arguments = mixed()
    nlp["g"] = casadi.vertcat(nlp["g"][:3], -2 * nlp["x"][6])
    arguments["lbg"][3] = -2
    nlp["f"] *= options.get("obj_scaling_factor", 1)
    steps, outputs = along(nlpsol("ours", nlp, options), arguments)
    found = at_zero(steps, jacobian(steps, outputs, mode))
    np.testing.assert_allclose(found, differences(steps, outputs), atol=1e-5)


def test_factory_gives_the_jacobians_and_hessians_of_casadis_own():
    nlp, arguments = mixed()
    wanted = ["jac:x:p", "jac:f:ubg", "jac:x:lbx", "jac:x:x0", "hess:f:p:p"]
    ours, theirs = (
        solver.factory("derivatives", solver.name_in(), wanted)(**arguments)
        for solver in (nlpsol("ours", nlp), ipopt(nlp, min_lam=1e-7))
    )
    for name, matrix in theirs.items():
        np.testing.assert_allclose(ours[name].full(), matrix.full(), atol=1e-6, err_msg=name)


@pytest.mark.parametrize("mode", ["forward", "reverse"])
def test_many_calls_in_one_graph_with_a_row_of_variables_and_a_matrix_of_parameters(mode):
    x, p = SX.sym("x", 1, 2), SX.sym("p", 2, 2)
    solver = nlpsol("solver", {"x": x, "p": p, "f": casadi.sumsqr(casadi.exp(x) - p[0, :] * p[1])})
    steps = MX.sym("steps", 2)
    answers = [solver(p=k + steps @ casadi.DM([[1, 2]]))["x"].T for k in (1, 2, 3)]
    found = at_zero(steps, jacobian(steps, casadi.vcat(answers), mode))
    np.testing.assert_allclose(found, np.kron([[1], [1 / 2], [1 / 3]], [[1, 1], [2, 1]]), atol=1e-7)


def test_forward_and_reverse_functions_take_a_given_solution():
    x, p = SX.sym("x"), SX.sym("p")
    solver = nlpsol("wells", {"x": x, "p": p, "f": (x**2 - p) ** 2 + x / 1e9})
    given = {f"out_{name}": value for name, value in solver(x0=1, p=4).items()}
    solver(x0=-1, p=4)  # the other well
    forward, reverse = solver.forward(2), solver.reverse(1)
    del solver
    nlpsol("another", {"x": x})
    slopes = forward(p=4, fwd_p=casadi.DM([[1, 2]]), **given)["fwd_x"]
    np.testing.assert_allclose(slopes.full(), [[0.25, 0.5]], rtol=1e-6)
    assert float(reverse(p=4, adj_x=1, **given)["adj_p"]) == pytest.approx(0.25)


def test_a_model_without_parameters():
    x, limit = SX.sym("x"), MX.sym("limit")
    answer = nlpsol("solver", {"x": x, "f": x, "g": x**3})(x0=1, lbg=8 + limit)
    for mode in ("forward", "reverse"):
        assert at_zero(limit, jacobian(limit, answer["x"], mode)) == pytest.approx(1 / 12)


def test_an_outer_solve_tunes_an_opti_through_its_function():
    with in_place_of_ipopt():
        opti = casadi.Opti()
        x, p = opti.variable(2), opti.parameter()
        opti.minimize(casadi.sumsqr(x - casadi.vertcat(p, 1)))
        opti.subject_to(casadi.sumsqr(x) <= 1)
        opti.solver("ipopt")
        nearest = opti.to_function("nearest", [p], [x])
    q = MX.sym("q")
    nlp = {"x": q, "f": (nearest(q)[0] - 0.8) ** 2}
    for outer in (nlpsol("outer", nlp), casadi.nlpsol("outer", "ipopt", nlp, QUIET)):
        assert float(outer(x0=0.7)["x"]) == pytest.approx(4 / 3, abs=1e-5)


def test_a_failed_solve_has_no_derivative(capfd):
    nlp, arguments = mixed()
    steps, outputs = along(nlpsol("hasty", nlp, {"max_iter": 2}), arguments)
    with pytest.raises(RuntimeError, match="'hasty' failed here"):
        at_zero(steps, casadi.jacobian(outputs, steps))


def test_a_weakly_active_bound_gives_a_warning_and_no_number():
    x, p, step = SX.sym("x", 2), SX.sym("p"), MX.sym("step")
    solver = nlpsol("solver", {"x": x, "p": p, "f": (x[0] - p) ** 2 + (x[1] - 3 * p - 1) ** 2})
    slopes = jacobian(step, solver(x0=1, p=step, lbx=0)["x"], "forward")
    with pytest.warns(RuntimeWarning, match="variable 0"):
        np.testing.assert_allclose(at_zero(step, slopes).ravel(), [np.nan, 3])
