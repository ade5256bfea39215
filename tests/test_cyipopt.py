"""`Problem.from_cyipopt`, on the box of least surface with volume 8: the cube of side 2."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqtr


def box(*left_out, **more):
    methods = {
        "objective": lambda x: x @ np.roll(x, 1),
        "gradient": lambda x: x.sum() - x,
        "constraints": lambda x: [x.prod(), x[0]],
        "jacobian": lambda x: np.append(x.prod() / x, [1, 0, 0]),
        "hessian": lambda x, y, weight: (
            (weight + y[0] * x)[[0, 2, 0, 1, 0, 0]] * [0, 1, 0, 1, 1, 0]
        ),
        **more,
    }
    return SimpleNamespace(**{name: methods[name] for name in methods if name not in left_out})


def problem(methods, **changes):
    arguments = {"n": 3, "m": 2, "lb": [0.1] * 3, "ub": [2e19] * 3, "cl": [8, -2e19], "cu": [8, 9]}
    return eqtr.Problem.from_cyipopt(problem_obj=methods, x0=[1, 3, 4], **{**arguments, **changes})


SPARSE = {
    "jacobianstructure": lambda: ([1, 0, 0, 0], [0, 0, 1, 2]),
    "jacobian": lambda x: np.append(1, x.prod() / x),
    "hessianstructure": lambda: ([2, 2, 1], [1, 0, 0]),
    "hessian": lambda x, y, weight: weight + y[0] * x,
}


@pytest.mark.parametrize(
    "methods", [box(), box(**SPARSE), box("hessian"), box("hessian", "jacobian", **SPARSE)]
)
def test_dense_sparse_and_missing_derivatives(methods):
    assert eqtr.check_derivatives(problem(methods))
    result = eqtr.solve(problem(methods))
    assert result.success
    assert_allclose(result.x, 2, atol=1e-6)
    assert_allclose(result.multipliers, [-1, 0], atol=1e-6)
    assert (result.nhev > 0) == hasattr(methods, "hessian")


def test_no_constraints():
    result = eqtr.solve(problem(box("hessian"), m=0, cl=[], cu=None))
    assert_allclose(result.x, 0.1, atol=1e-7)


def test_an_evaluation_error_means_undefined(monkeypatch):
    class UndefinedError(ArithmeticError):
        pass

    def objective(x):
        raise UndefinedError

    with pytest.raises(UndefinedError):
        eqtr.solve(problem(box(objective=objective)))
    stand_in = SimpleNamespace(CyIpoptEvaluationError=UndefinedError)
    monkeypatch.setitem(sys.modules, "cyipopt", stand_in)
    assert eqtr.solve(problem(box(objective=objective))).status == "evaluation_error"


@pytest.mark.parametrize(
    ("methods", "changes", "complaint"),
    [
        (box(), {"n": 4}, "x0 has 3 entries"),
        (box(), {"m": -1}, "m must be"),
        (box(), {"cl": None, "cu": None}, "give cl, cu or both"),
        (box(), {"cu": [1, 2, 3]}, "cu has 3 entries"),
        (box(intermediate=True), {}, "intermediate must be a method"),
        (None, {}, "needs a method `objective`"),
        (box(jacobian=lambda x: x), {}, "jacobian must return 6 values, not 3"),
        (box(jacobianstructure=lambda: [0, 1, 2]), {}, "jacobianstructure must return a pair"),
    ],
)
def test_bad_input_is_named(methods, changes, complaint):
    with pytest.raises(ValueError, match=complaint):
        eqtr.solve(problem(methods, **changes))


@pytest.mark.parametrize("prepare", [lambda given: given, eqtr.trace])
def test_intermediate_sees_every_iterate_from_the_start(prepare):
    lines, states = [], []
    given = prepare(problem(box(intermediate=lambda *columns: lines.append(columns))))
    result = eqtr.solve(given, callback=states.append)
    assert result.success
    assert len(states) == result.nit
    assert {len(line) for line in lines} == {11}
    assert [line[:6] for line in lines] == [
        (0, each.nit, each.fun, each.constr_violation, each.optimality, each.parameter)
        for each in result.history
    ]


@pytest.mark.parametrize("last", [0, 2])
@pytest.mark.parametrize("kind", [bool, np.bool_, int])
def test_intermediate_stops_the_solve_with_false(last, kind):
    result = eqtr.solve(problem(box(intermediate=lambda mode, count, *rest: kind(count < last))))
    assert (result.status, result.nit) == ("stopped", last)
