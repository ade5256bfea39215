"""Whatever is malformed is refused by name, before any function is called."""

import numpy as np
import pytest

import eqtr
from eqtr._options import OPTIONS


def square(x):
    return x @ x


ROWS = {"constraints": lambda x: x[:1], "jacobian": lambda x: [1.0]}


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"x0": [1, np.nan]}, r"x0\[1\] is nan"),
        ({"x0": [np.inf, 0]}, r"x0\[0\] is inf"),
        ({"x0": []}, "x0 is empty"),
        ({"x0": [[1, 2], [3, 4]]}, r"x0 must be one-dimensional.*\(2, 2\)"),
        ({"x0": [1j, 0]}, "x0 must hold real numbers"),
        ({"x0": ["one", 0]}, "x0 must hold real numbers"),
        ({"objective": None}, "objective must be a function"),
        ({"gradient": [1, 2]}, "gradient must be a function, not list"),
        ({"lower": [0, 3], "upper": 2}, r"lower\[1\] = 3.0 is above upper\[1\] = 2.0"),
        ({"lower": [0, 0, 0]}, "lower has 3 entries, but needs 2"),
        ({"upper": [1, np.nan]}, r"upper\[1\] is nan"),
        ({"lower": [np.inf, 0]}, r"lower\[0\] is inf"),
        ({"constraint_lower": [0]}, "limits for 1 constraints, but no `constraints`"),
        (ROWS | {"constraint_lower": [2], "constraint_upper": [1]}, r"constraint_lower\[0\] = 2"),
        (ROWS | {"constraint_lower": [0, 0], "constraint_upper": [1]}, "constraint_upper has 1"),
        (ROWS | {"jacobian_structure": ([0], [2])}, "jacobian_structure: entry 0 has column 2"),
        (ROWS | {"jacobian_structure": ([-1], [0])}, "jacobian_structure: entry 0 has row -1"),
        (ROWS | {"jacobian_structure": ([0, 0], [0])}, "vectors of one length"),
        (ROWS | {"jacobian_structure": ([0.5], [0])}, "whole numbers"),
        (ROWS | {"jacobian_structure": 3}, "must be a pair"),
        ({"hessian_structure": ([0, 2**40], [0, 0])}, "hessian_structure: entry 1 has row"),
    ],
)
def test_a_malformed_problem(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        eqtr.Problem(**({"x0": [1, 2], "objective": square} | arguments))


def test_a_problem_that_was_spoiled_after_it_was_made():
    problem = eqtr.Problem(x0=[1, 2], objective=square)
    problem.lower = np.zeros(5)
    with pytest.raises(ValueError, match="lower has 5 entries"):
        eqtr.solve(problem)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"max_iter": 5}, "Unknown option 'max_iter'. Did you mean 'maxiter'"),
        ({"method": "hybird"}, "Did you mean 'hybrid'"),
        ({"curve": "never"}, "'curve' needs method='curved-penalty'"),
        ({"method": "hybrid", "initial_barrier": 1}, "needs method='auto' or method='interior"),
        ({"hessian": "dfp"}, "needs method='nonmonotone'"),
        ({"tol": 0}, "tol must be a positive number"),
        ({"tol": np.nan}, "tol must be a positive number"),
        ({"tol": np.inf}, "tol must be finite"),
        ({"maxiter": -1}, "maxiter must be a whole number"),
        ({"maxiter": 2.5}, "maxiter must be a whole number"),
        ({"scaling": "perhaps"}, "scaling must be True or False"),
        ({"start": [1, 2]}, "a plain starting point goes in x0"),
        ({"callback": 3}, "callback must be a function"),
    ],
)
def test_a_malformed_option(arguments, complaint):
    calls = []
    with pytest.raises(ValueError, match=complaint):
        eqtr.solve(eqtr.Problem(x0=[1, 2], objective=calls.append), **arguments)
    assert calls == []


def test_none_is_the_default_of_every_option():
    problem = eqtr.problems.genhs28(10)
    result = eqtr.solve(problem, **dict.fromkeys(OPTIONS))
    assert np.array_equal(result.x, eqtr.solve(problem).x)


def test_a_start_from_a_problem_of_another_shape():
    earlier = eqtr.solve(eqtr.problems.genhs28(10))
    with pytest.raises(ValueError, match="start.x has 10 entries, but this problem needs 12"):
        eqtr.solve(eqtr.problems.genhs28(12), start=earlier)
