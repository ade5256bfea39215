"""`check_derivatives` finds planted mistakes, and raises no false alarm."""

import numpy as np
import pytest

import eqtr


def chain(size, mistake=None, scale=1.0, **changes):
    """Minimise sum(exp(x)) with x[i] * x[i + 1] = 0. A mistake is (name, slot, factor)."""
    index = np.arange(size - 1)

    def spoiled(name, values):
        if mistake and mistake[0] == name:
            values[mistake[1]] *= mistake[2]
        return values

    arguments = {
        "x0": np.zeros(size),
        "objective": lambda x: scale * np.exp(x).sum(),
        "gradient": lambda x: spoiled("gradient", scale * np.exp(x)),
        "constraints": lambda x: x[:-1] * x[1:],
        "jacobian": lambda x: spoiled("jacobian", np.append(x[1:], x[:-1])),
        "jacobian_structure": (np.tile(index, 2), np.append(index, index + 1)),
        "hessian": lambda x, y, weight: spoiled(
            "hessian", np.append(weight * scale * np.exp(x), y)
        ),
        "hessian_structure": (np.append(range(size), index), np.append(range(size), index + 1)),
    }
    return eqtr.Problem(**{**arguments, **changes})


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e9])
@pytest.mark.parametrize("size", [5, 3000])
def test_right_derivatives_pass(size, scale):
    report = eqtr.check_derivatives(chain(size, scale=scale))
    assert report.ok
    assert report.checked == ("gradient", "jacobian", "hessian")


def test_a_hessian_is_checked_without_first_derivatives():
    assert eqtr.check_derivatives(chain(5, gradient=None, jacobian=None))
    report = eqtr.check_derivatives(chain(5, ("hessian", 2, 1.5), gradient=None, jacobian=None))
    assert [found.entry for found in report.mismatches] == [(2, 2)]


@pytest.mark.parametrize("size", [6, 3000])
@pytest.mark.parametrize("factor", [0.0, 1.01, np.nan])
@pytest.mark.parametrize(
    ("name", "slot", "index"),
    [("gradient", 3, (3,)), ("jacobian", -1, (-2, -1)), ("hessian", -1, (-1, -2))],
)
def test_one_bad_entry_is_named_with_both_values(name, slot, index, factor, size):
    report = eqtr.check_derivatives(chain(size, (name, slot, factor)))
    (found,) = report.mismatches
    assert not report
    assert (found.derivative, found.entry) == (name, tuple(entry % size for entry in index))
    assert found.given == pytest.approx(factor * found.estimated, rel=1e-4, nan_ok=True)
    assert ("missing" if factor == 0 else "wrong") in str(report)


def test_an_entry_outside_the_structure_is_missing():
    problem = chain(3000, constraints=lambda x: x[:-1] * x[1:] + x[2000] * (np.arange(2999) == 7))
    assert "jacobian[7, 2000] is missing: given 0, differences say 1" in str(
        eqtr.check_derivatives(problem)
    )


def test_a_product_that_ignores_its_weight_is_caught():
    problem = eqtr.Problem(
        x0=[1.0],
        objective=lambda x: x @ x,
        gradient=lambda x: 2 * x,
        hessian_product=lambda x, y, weight, v: 2 * v,
    )
    assert eqtr.check_derivatives(problem).mismatches[0].derivative == "hessian_product"


def test_the_check_stays_inside_the_bounds():
    problem = eqtr.Problem(
        x0=[-1.0, 5.0, 2.0],
        objective=lambda x: x[0] ** 2.5 + (1 - x[1]) ** 2.5 + x[2],
        gradient=lambda x: [2.5 * x[0] ** 1.5, -2.5 * (1 - x[1]) ** 1.5, 1],
        lower=[0, 0, 2],
        upper=[1, 1, 2],
    )
    with np.errstate(all="raise"):
        assert eqtr.check_derivatives(problem)
        assert eqtr.check_derivatives(problem, [0, 1, 2])
    with pytest.raises(ValueError, match="x has 2 entries"):
        eqtr.check_derivatives(problem, [0, 1])
