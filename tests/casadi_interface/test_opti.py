"""`eqtr.casadi.solve` and `in_place_of_ipopt`."""

import copy
import gc
import weakref

import numpy as np
import pytest

pytest.importorskip("casadi.casadi")  # without the package, "casadi" would be this folder

import casadi
from casadi import nlpsol as imported_earlier
from casadi_models import EXACT, QUIET, assert_same, ipopt, mixed

from eqtr.casadi import in_place_of_ipopt, solve


class Can:
    """The cheapest can of a given volume, with a limit on its height."""

    def __init__(self, kind=casadi.Opti, *, scaled=False):
        opti = self.opti = kind()
        self.radius, self.height, self.volume = opti.variable(), opti.variable(), opti.parameter()
        opti.variable(2)  # not used
        self.holds = np.pi * self.radius**2 * self.height == self.volume
        self.fits = opti.bounded(0.1, self.height, self.volume / 4)
        self.area = 2 * np.pi * self.radius * (self.radius + self.height)
        opti.minimize(self.area, 7 if scaled else 1)
        opti.subject_to(self.holds, 5 if scaled else 1)
        opti.subject_to([self.fits, self.radius >= 0.1])
        if scaled:
            opti.set_linear_scale(self.height, 3, 0.5)
        opti.set_value(self.volume, 4)
        opti.set_initial(self.radius, 2)
        opti.set_initial(self.height, 0.5)
        self.report = casadi.veccat(opti.x, self.area, opti.lam_g, opti.dual(self.fits))


def is_eqtrs(solved):
    return "message" in solved.stats()


def by_ipopt(can):
    can.opti.solver("ipopt", EXACT)
    return can.opti.solve().value(can.report)


@pytest.mark.parametrize("simple", [False, True])
@pytest.mark.parametrize("scaled", [False, True])
def test_values_and_duals_are_ipopts(scaled, simple):
    can = Can(scaled=scaled)
    solution = solve(can.opti, detect_simple_bounds=simple)
    assert isinstance(solution, casadi.OptiSol)
    assert "Solve_Succeeded" in str(solution)
    for each in (solution, can.opti, can.opti.debug, solution.opti, copy.copy(solution.opti)):
        np.testing.assert_allclose(each.value(can.report), by_ipopt(Can()), atol=1e-6)
        assert each.stats()["success"]
    assert can.opti.return_status() == "Solve_Succeeded"
    assert solution.value(can.area, [can.radius == 0]) == 0


def test_a_second_solve_keeps_the_solver_and_leaves_the_first_solution_alone():
    can = Can()
    opti, first = can.opti, solve(can.opti)
    solver = opti.debug.casadi_solver
    opti.set_value(can.volume, 4.05)
    opti.set_initial(first.value_variables()[:2])
    opti.set_initial(opti.lam_g, first.value(opti.lam_g))
    second = solve(opti)
    assert opti.debug.casadi_solver is solver
    assert second.stats()["iter_count"] <= 3 < first.stats()["iter_count"]
    assert (first.value(can.height), second.value(can.height)) == pytest.approx((1, 4.05 / 4))


def test_a_change_of_model_scale_or_options_is_seen():
    can = Can()
    solve(can.opti)
    can.opti.subject_to(can.radius >= 1.5)
    assert solve(can.opti).value(can.radius) == pytest.approx(1.5)
    can.opti.minimize((can.radius - 3) ** 2)
    assert solve(can.opti).value(can.radius) == pytest.approx(3)
    can.opti.set_linear_scale(can.radius, 10)
    assert solve(can.opti).value(can.radius) == pytest.approx(3)
    can.opti.solver("ipopt", {}, {"max_iter": 1})
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        solve(can.opti)


@pytest.mark.parametrize(
    "given", [({"ipopt.max_iter": 2, "ipopt.tol": 0.1e-6},), ({}, {"max_iter": 2})]
)
def test_options_given_to_ipopt_beforehand_hold_unless_overridden(given):
    opti = Can().opti
    opti.solver("ipopt", *given)
    with pytest.raises(RuntimeError, match="Maximum_Iterations_Exceeded"):
        solve(opti)
    assert opti.stats()["iter_count"] == 2
    assert solve(opti, maxiter=100).stats()["success"]


def test_options_that_cannot_be_read_back_are_not_lost_in_silence(capsys):
    opti = Can().opti
    assert solve(Can().opti).stats()["success"]
    assert not capsys.readouterr().err
    opti.solver("ipopt", {"equality": [True, False, False]})
    assert solve(opti).stats()["success"]
    assert "could not be read back" in capsys.readouterr().err


def test_a_model_without_variables_is_evaluated():
    opti = casadi.Opti()
    p = opti.parameter()
    opti.minimize(p**2)
    opti.set_value(p, 3)
    assert solve(opti).value(opti.f) == 9
    assert solve(casadi.Opti()).stats()["success"]


def test_a_failure_raises_and_leaves_its_point_to_debug(capsys):
    can = Can()
    can.opti.subject_to(can.radius <= 0.5)
    with pytest.raises(RuntimeError, match="opti.debug.value.*'Infeasible_Problem_Detected'"):
        solve(can.opti)
    assert 0.4 < can.opti.debug.value(can.radius) < 1.2
    assert can.opti.debug.stats()["return_status"] == "Infeasible_Problem_Detected"
    can.opti.debug.show_infeasibilities(1e-3)
    shown = capsys.readouterr().out
    assert "can.radius <= 0.5" in shown
    assert "i = 2/4" not in shown


def test_ipopt_and_eqtr_take_turns():
    can = Can()
    for _ in range(2):
        ours = solve(can.opti).value(can.report)
        assert is_eqtrs(can.opti)
        np.testing.assert_allclose(by_ipopt(can), ours, atol=1e-6)
        assert not is_eqtrs(can.opti)


def test_what_cannot_be_solved_is_refused():
    with pytest.raises(ValueError, match="must be a casadi.Opti"):
        solve({})
    for spoil, message in [
        (lambda can: can.opti.set_domain(can.radius, "integer"), "discrete"),
        (lambda can: can.opti.subject_to(can.opti.variable(2, 2) >= 0), "matrix inequalities"),
        (lambda can: can.opti.subject_to(can.radius >= can.opti.parameter()), "forgotten"),
    ]:
        can = Can()
        spoil(can)
        with pytest.raises(RuntimeError, match=message):
            solve(can.opti)


def test_a_model_without_constraints_or_without_an_objective():
    opti = casadi.Opti()
    x = opti.variable()
    opti.minimize((x - 2) ** 2)
    assert solve(opti).value(x) == pytest.approx(2)
    opti = casadi.Opti()
    x = opti.variable()
    opti.subject_to(casadi.exp(x) == 2)
    assert solve(opti).value(x) == pytest.approx(np.log(2))


def test_the_callback_sees_each_iterate_until_it_is_removed(capfd):
    can, seen = Can(scaled=True), {}
    can.opti.callback(lambda count: seen.update({count: can.opti.debug.value(can.height)}))
    solution = solve(can.opti)
    assert list(seen) == list(range(solution.stats()["iter_count"] + 1))
    assert (seen[0], seen[max(seen)]) == pytest.approx((0.5, 1))
    seen.clear()
    can.opti.callback()
    solve(can.opti)
    assert not seen
    assert capfd.readouterr() == ("", "")


def test_a_subclass_keeps_its_own_solve():
    class Wrapping(casadi.Opti):
        def solve(self, label="none"):
            self.solver("ipopt", {"ipopt.max_iter": 1})
            return label, super().solve()

    can = Can(Wrapping)
    label, solution = solve(can.opti, label="mine", max_iter=50)
    assert label == "mine"
    assert is_eqtrs(solution)
    assert solution.value(can.height) == pytest.approx(1)


def test_an_opti_is_freed():
    can = Can()
    solution, height, opti = solve(can.opti), can.height, weakref.ref(can.opti)
    del can
    gc.collect()
    assert opti() is None
    assert solution.value(height) == pytest.approx(1)


def test_in_place_of_ipopt_takes_ipopts_calls_alone_and_restores_everything():
    nlp, arguments = mixed()
    before = dict(vars(casadi.Opti)), dict(vars(casadi._casadi))
    with in_place_of_ipopt():
        with pytest.raises(ZeroDivisionError), in_place_of_ipopt():
            _ = 1 / 0
        solvers = [make("s", "ipopt", nlp, QUIET) for make in (casadi.nlpsol, imported_earlier)]
        assert casadi.nlpsol("s", "fatrop", nlp).class_name() == "FatropInterface"
    assert (dict(vars(casadi.Opti)), dict(vars(casadi._casadi))) == before
    for solver in solvers:
        assert_same(solver(**arguments), ipopt(nlp)(**arguments))
        assert is_eqtrs(solver)


def test_in_place_of_ipopt_solves_an_opti_wherever_its_solver_was_chosen():
    early, late, other = Can().opti, Can().opti, Can().opti
    early.solver("ipopt", QUIET)
    with in_place_of_ipopt():
        late.solver("ipopt", QUIET, {"max_iter": 2})
        other.solver("fatrop", {"print_time": False}, {"print_level": 0})
        assert is_eqtrs(early.solve())
        assert is_eqtrs(early.copy().solve())
        assert late.solve_limited().stats()["return_status"] == "Maximum_Iterations_Exceeded"
        assert not is_eqtrs(other.solve())
    assert not is_eqtrs(early.solve())


@pytest.mark.parametrize("scaled", [False, True])
def test_to_function_in_each_form(scaled):
    can, reference = Can(scaled=scaled), Can()
    reference.opti.set_value(reference.volume, 3)
    expected = by_ipopt(reference)
    opti, named = can.opti, {"volume": can.volume, "report": can.report}
    with in_place_of_ipopt():
        opti.solver("ipopt")
        plain = opti.to_function("plain", [can.volume], [can.report])
        by_keys = opti.to_function("by_keys", named, ["volume"], ["report"], {})
        inputs, names = [can.volume, opti.x, opti.lam_g], ["volume", "x", "y"]
        warm = opti.to_function("warm", inputs, [can.report], names, ["report"])
    del can, opti
    gc.collect()
    for answer in (plain(3), by_keys(volume=3)["report"], warm(3, expected[:2], expected[3:6])):
        np.testing.assert_allclose(answer.full().ravel(), expected, atol=1e-6)
    assert warm.stats()["iter_count"] <= 1
