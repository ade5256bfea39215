"""Scripts for cyipopt's `minimize_ipopt`, on the point of a disc that is nearest to (3, 4)."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose

import eqtr

TARGET = np.array([3.0, 4.0])


def distance(x, *, target=TARGET):
    return ((x - target) ** 2).sum()


def room(x, weight=1.0, *, radius=1.0):
    return weight * (radius**2 - x @ x)


def nearest(**arguments):
    defaults = {"fun": distance, "x0": [0.1, 0.2], "constraints": {"type": "ineq", "fun": room}}
    return eqtr.minimize(**{**defaults, **arguments})


@pytest.mark.parametrize(
    "derivatives",
    [
        {},
        {"jac": "trace"},
        {"jac": lambda x, target: 2 * (x - target), "hess": lambda x, target: 2 * np.eye(2)},
        {"jac": lambda x, target: 2 * (x - target), "hessp": lambda x, v, target: 2 * v},
    ],
)
def test_kwargs_reach_the_objective_and_its_derivatives(derivatives):
    assert_allclose(nearest(kwargs={"target": -TARGET}, **derivatives).x, -TARGET / 5, atol=1e-6)


@pytest.mark.parametrize("jac", [None, "trace"])
@pytest.mark.parametrize(
    "functions",
    [
        {"fun": room},
        {
            "fun": room,
            "jac": lambda x, weight, radius: -2 * weight * x,
            "hess": lambda x, v, weight, radius: -2 * weight * v[0] * np.eye(2),
        },
        {"fun": lambda x, w, radius: (room(x, w, radius=radius), -2 * w * x), "jac": True},
    ],
)
def test_a_constraint_has_kwargs_of_its_own(functions, jac):
    disc = {"type": "ineq", "args": (3.0,), "kwargs": {"radius": 2.5}, **functions}
    assert_allclose(nearest(constraints=disc, jac=jac).x, TARGET / 2, atol=1e-6)


@pytest.mark.parametrize("name", ["max_iter", b"max_iter"])
def test_ipopts_names_are_translated(name):
    result = nearest(options={name: 2, "maxfev": 1000})
    assert (result.success, result.nit) == (False, 2)


def test_ipopts_names_pass_through_scipy():
    options = {"max_iter": 1, "kwargs": {"target": 0.0}}
    result = scipy.optimize.minimize(distance, [9, 9], method=eqtr.minimize, options=options)
    assert result.nit == 1
    assert result.fun == pytest.approx(result.x @ result.x)


def test_limited_memory_leaves_the_hessian_alone():
    options = {"hessian_approximation": "limited-memory"}
    assert nearest(hess=lambda x: 1 / 0, options=options).success


def test_options_without_effect_share_one_line(capsys):
    assert nearest(options={"mu_strategy": "adaptive", "linear_solver": "ma57"}).success
    printed = capsys.readouterr()
    assert printed.out == ""
    (line,) = printed.err.splitlines()
    assert "no effect: mu_strategy, linear_solver" in line


@pytest.mark.parametrize(
    ("options", "log", "outcome"),
    [
        ({"print_level": 5}, 1, 1),
        ({"disp": 5}, 1, 1),
        ({"disp": True, "print_level": 5}, 1, 1),
        ({"disp": True}, 0, 1),
        ({"print_level": 0}, 0, 0),
    ],
)
def test_printing(options, log, outcome, capsys):
    nearest(options=options)
    printed = capsys.readouterr().out
    assert (printed.count("  start"), printed.count("optimal:")) == (log, outcome)


@pytest.mark.parametrize("derivatives", [{}, {"jac": "trace"}, {"hess": lambda x: 2 * np.eye(2)}])
def test_a_negative_objective_scale_maximises(derivatives):
    result = nearest(options={"obj_scaling_factor": -1}, **derivatives)
    assert_allclose(result.x, -TARGET / 5, atol=1e-6)
    assert result.fun == pytest.approx(36)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"options": {"print_levl": 5}}, "Did you mean 'print_level'"),
        ({"options": {"max_iter": -1}}, "max_iter must be"),
        ({"kwargs": [1]}, "kwargs must be a dictionary"),
        ({"constraints": {"type": "eq", "fun": room, "kwargs": 2}}, r"\['kwargs'\] must be"),
    ],
)
def test_bad_input_is_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        nearest(**arguments)
