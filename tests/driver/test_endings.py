"""Limits, callbacks, interrupts and faults: how a solve ends, and what it hands back."""

import pickle

import numpy as np
import pytest
from formulas import build, log

import eqtr
from eqtr._options import METHODS


def valley(**limits):
    return build(lambda a, b: ((1 - a) ** 2, 10 * (b - a**2)), [-1.2, 1.0], **limits)


def failing_at(call, error):
    problem, calls = valley(), []
    objective = problem.objective

    def fail(x):
        calls.append(x)
        if len(calls) == call:
            raise error
        return objective(x)

    problem.objective = fail
    return problem


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("maxiter", [0, 1])
def test_the_iteration_limit(method, maxiter):
    result = eqtr.solve(eqtr.problems.orthregd(10), method, maxiter=maxiter)
    assert (result.status, result.nit, result.success) == ("iteration_limit", maxiter, False)


@pytest.mark.parametrize("method", METHODS)
def test_the_time_limit(method):
    assert eqtr.solve(valley(), method, max_time=1e-9).status == "time_limit"


def test_a_limit_returns_the_best_point_and_not_the_last():
    # Newton's first step lands further from the constraint than it began.
    result = eqtr.solve(valley(), maxiter=1, step="direct")
    start, last = result.history
    assert last.constr_violation > start.constr_violation == result.constr_violation


@pytest.mark.parametrize("method", METHODS)
def test_the_callback_sees_each_iterate_and_cannot_spoil_it(method):
    seen = []

    def spoil(state):
        seen.append((state.nit, state.fun))
        state.x[:] = state.multipliers[:] = state.gradient[:] = np.nan

    result = eqtr.solve(valley(), method, callback=spoil)
    assert seen == [(record.nit, record.fun) for record in result.history[1:]]
    assert np.array_equal(result.x, eqtr.solve(valley(), method).x)


def test_the_callback_stops_the_solve():
    def stop(state):
        raise StopIteration

    for callback in (stop, lambda state: True, lambda state: state.x[0] < np.inf):
        result = eqtr.solve(valley(), callback=callback)
        assert (result.status, result.nit, result.success) == ("stopped", 1, False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", [ZeroDivisionError, ValueError, StopIteration])
def test_an_exception_in_a_function_reaches_the_caller(method, kind):
    error = kind("mine")
    with pytest.raises(kind) as caught:
        eqtr.solve(failing_at(3, error), method)
    assert caught.value is error


@pytest.mark.parametrize("kind", [KeyboardInterrupt, MemoryError])
def test_an_interruption_carries_a_result_to_go_on_from(kind):
    with pytest.raises(kind) as caught:
        eqtr.solve(failing_at(3, kind()))
    assert caught.value.result.status == "stopped"
    assert eqtr.solve(valley(), start=caught.value.result).x == pytest.approx([1, 1])


def test_an_undefined_start_is_named():
    result = eqtr.solve(build(lambda a, b: (a**2, a - b, log(b)), [1.0, -1.0]))
    assert (result.status, result.success) == ("evaluation_error", False)
    assert "constraints is not finite for constraint 1 (nan)" in result.message


def test_every_variable_fixed():
    assert eqtr.solve(valley(lower=2 * [1.0], upper=1)).status == "optimal"
    assert eqtr.solve(valley(lower=2 * [2.0], upper=2)).status == "infeasible"


def test_the_log_is_silent_unless_asked_for(capfd):
    result = eqtr.solve(valley())
    assert capfd.readouterr() == ("", "")
    eqtr.solve(valley(), verbose=1)
    lines = [line.split() for line in capfd.readouterr().out.splitlines()]
    assert [int(line[0]) for line in lines if line[0].isdigit()] == list(range(result.nit + 1))


def test_counts_and_timings_cover_the_whole_solve():
    problem, calls = valley(), []
    for name in ("objective", "gradient", "hessian"):
        function = getattr(problem, name)
        setattr(problem, name, lambda *x, f=function, name=name: calls.append(name) or f(*x))
    result = eqtr.solve(problem)
    counted = [calls.count(name) for name in ("objective", "gradient", "hessian")]
    assert [result.nfev, result.njev, result.nhev] == counted
    assert min(result.timings) > 0
    assert sum(result.timings[:3]) == pytest.approx(result.timings.total)


def test_a_pickled_result_is_still_a_start():
    result = eqtr.solve(valley())
    copy = pickle.loads(pickle.dumps(result))
    assert str(copy) == str(result)
    assert eqtr.solve(valley(), start=copy).nit == 0


def test_a_slope_that_is_undefined_only_at_the_start_is_stepped_around():
    def jacobian(x):
        with np.errstate(all="ignore"):
            return x / np.linalg.norm(x)

    problem = eqtr.Problem(
        x0=[0, 0],
        objective=lambda x: -3 * x[0] - 4 * x[1],
        constraints=np.linalg.norm,
        jacobian=jacobian,
        constraint_upper=1,
    )
    assert eqtr.solve(problem).x == pytest.approx([0.6, 0.8])


def test_noise_in_a_given_gradient_ends_the_solve_soon():
    random = np.random.default_rng(0)
    design, data = random.normal(size=(300, 8)), 30 * random.normal(size=300)

    def residuals(x):
        return design.astype(np.float32) @ x.astype(np.float32) - data.astype(np.float32)

    result = eqtr.solve(
        eqtr.Problem(
            x0=np.ones(8),
            objective=lambda x: float(residuals(x) @ residuals(x)),
            gradient=lambda x: 2 * design.T.astype(np.float32) @ residuals(x),
        )
    )
    assert result.success
    assert result.nfev < 200
    assert result.x == pytest.approx(np.linalg.lstsq(design, data, rcond=None)[0], abs=1e-3)
