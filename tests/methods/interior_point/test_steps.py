"""Which steps the interior-point method tries, and which it takes."""

import numpy as np
import pytest
from formulas import build
from scipy import sparse

import eqtr
from eqtr._driver import solve as driver
from eqtr._linalg.kkt import LinearAlgebra


def solve(problem, **options):
    return eqtr.solve(problem, "interior-point", **options)


@pytest.fixture
def factorisations(monkeypatch):
    """Gives the count of the last solve."""
    made = []
    monkeypatch.setattr(
        driver, "LinearAlgebra", lambda *given: made.append(LinearAlgebra(*given)) or made[-1]
    )
    return lambda: made[-1].factorizations


def test_a_variable_that_nothing_uses_costs_one_factorisation(factorisations):
    def counts(unused):
        def formula(a, b, *_):
            return (a - 2) ** 4 + a * a + b * b, a * b - 1

        free = [-np.inf] * unused
        result = solve(build(formula, [3.0, 1.0] + [7.0] * unused, lower=[0, 0, *free]))
        assert result.status == "optimal"
        assert list(result.x[2:]) == [7] * unused
        return factorisations() - result.nit

    assert counts(2) <= counts(0) + 4  # the first failure, and the last step's and the check's


def test_no_step_from_a_feasible_point_raises_the_value_much():
    """The largest box whose edges have a given weighted sum."""
    problem = build(
        lambda a, b, c: (-a * b * c, a + 2 * b + 3 * c),
        [9.0, 9.0, 9.0],
        lower=0,
        upper=[21, 10, 40],
        constraint_upper=80,
    )
    result = solve(problem)
    assert result.fun == pytest.approx(-2730)
    assert np.diff([record.fun for record in result.history]).max() < 1


def test_a_square_system_with_exponential_walls_is_solved():
    """A diode's potential. The violation must grow for its junction to move."""
    n = 400
    second = sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], shape=(n, n), format="csr")
    doping, ends = np.where(np.arange(n) < 0.8 * n, -0.02, 0.2), np.zeros(n)
    ends[-1] = 150

    def charges(u):
        return 0.02 * np.exp(-20 * u), 0.2 * np.exp(20 * (u - 150))

    result = solve(
        eqtr.Problem(
            x0=np.zeros(n),
            objective=lambda u: 0.0,
            gradient=np.zeros_like,
            constraints=lambda u: second @ u + ends + np.subtract(*charges(u)) + doping,
            jacobian=lambda u: second - sparse.diags(20 * np.add(*charges(u))),
            lower=-5,
            upper=155,
        ),
        maxiter=150,
    )
    assert result.status == "optimal"


def test_large_multipliers_do_not_open_an_equality():
    problem = build(
        lambda a, b, c: (a + (b - 1) ** 2 + c * c, 0.02 * a - 1e-5 * b + 1e-7 * c - 1),
        [1.0, 2.0, 3.0],
        lower=0,
        objective_size=1e-6,
        variable_sizes=1,
    )
    result = solve(problem)
    assert result.status == "optimal"
    assert max(record.constr_violation for record in result.history[3:]) < 1e-3


@pytest.mark.parametrize("noise", [1e-14, 1e-40])
def test_a_start_that_is_the_rounding_of_zero_counts_as_zero(noise):
    problem = build(
        lambda a, b, c: ((a - 1) ** 2 + c * c, b, a + b + c - 3),
        [2.0, noise, 2.0],
        lower=0,
        variable_sizes=1,
    )
    result = solve(problem)
    assert result.status == "optimal"
    assert result.nit < 20


@pytest.mark.parametrize("cost", [0.0, 3e7])
def test_a_square_system_whose_root_is_on_bounds_ends_there(cost):
    """A splitter that sends nothing to its second outlet."""

    def formula(feed, first, second, heat):
        return (
            cost * (heat + second),
            feed**2 - 9,
            first + second - feed,
            100 * second,
            heat - first**3,
        )

    result = solve(build(formula, [1.0, 1.0, 1.0, 1.0], lower=0))
    assert result.status == "optimal"
    assert result.x == pytest.approx([3, 3, 0, 27])
    assert result.nit <= 10
    assert not result.bound_multipliers.any() or abs(result.bound_multipliers).max() < 1e-6 * cost


def test_a_nonconvex_problem_gets_trust_region_steps_unless_they_are_forbidden():
    slope = np.random.default_rng(0).normal(size=300)
    curvature = -np.geomspace(1, 1e4, 300)
    problem = eqtr.Problem(
        x0=np.full(300, 0.1),
        objective=lambda x: slope @ x + curvature @ x**2 / 2,
        gradient=lambda x: slope + curvature * x,
        hessian=lambda x, y, weight: sparse.diags(weight * curvature),
        lower=-1,
        upper=1,
    )
    chosen, direct = solve(problem), solve(problem, step="direct")
    assert chosen.status == direct.status == "optimal"
    assert any(record.step_kind.startswith("cg") for record in chosen.history)
    assert not any(record.step_kind.startswith("cg") for record in direct.history)
    assert chosen.nit < direct.nit


def test_the_verdict_takes_no_further_gradient():
    result = solve(build(lambda a, b: (a + 2 * b, a * a + b * b - 5), [-2.0, -3.0]))
    assert result.status == "optimal"
    assert result.njev == result.nit + 2  # the start, and the probe for its sizes
