"""`eqtr.minimize` takes what SciPy's takes. Most tests solve one problem, stated in many ways.

The point of the disc |x| <= sqrt(5) nearest to (3, 6) is (1, 2), at squared distance 20. There
2 (x - a) + 2 v x = 0 gives the multiplier v = 2.
"""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult
from scipy.sparse.linalg import aslinearoperator

import eqtr

TARGET, ANSWER, START = np.array([3.0, 6.0]), np.array([1.0, 2.0]), [-1.0, 0.5]


def distance(x):
    return ((x - TARGET) ** 2).sum()


def slope(x):
    return 2 * (x - TARGET)


def square(x):
    return (x**2).sum()


def disc(**arguments):
    return NonlinearConstraint(square, -np.inf, 5, **{"jac": lambda x: 2 * x, **arguments})


def nearest(minimize=eqtr.minimize, **arguments):
    defaults = {"fun": distance, "x0": START, "jac": slope, "constraints": disc()}
    return minimize(**{**defaults, **arguments})


def assert_answer(result):
    assert result.success, result.message
    assert_allclose(result.x, ANSWER, atol=1e-6)
    assert result.fun == pytest.approx(20, abs=1e-6)


def test_the_fields_of_trust_constr():
    line = LinearConstraint([[1, 1], [0, 1]], [0, -np.inf], [9, 7])
    result = nearest(constraints=[line, disc()], bounds=Bounds(-4, 4), method="trust-constr")
    assert_answer(result)
    assert isinstance(result, OptimizeResult)
    assert (result.status, result.details.status) == (1, "optimal")
    for found, expected in zip(
        [*result.v, *result.constr, *result.jac, result.grad, result.lagrangian_grad],
        [[0, 0], [2], [0, 0], [3, 2], [5], ANSWER, line.A, [[2, 4]], np.eye(2), [-4, -8], [0, 0]],
        strict=True,
    ):
        assert_allclose(found, expected, atol=1e-6)
    assert result.constr_nfev[0] == 0 < result.constr_nfev[1]
    assert_array_equal(pickle.loads(pickle.dumps(result)).x, result.x)


def test_the_fields_of_slsqp():
    constraints = [
        {"type": "ineq", "fun": lambda x: 9 - x[0]},
        {"type": "EQ", "fun": lambda x: 5 - x @ x},
    ]
    result = nearest(constraints=constraints, method="SLSQP", options={"ftol": 1e-9})
    assert_answer(result)
    assert result.status == 0
    assert_allclose(result.jac, [-4, -8], atol=1e-5)
    assert_allclose(result.multipliers, [2, 0], atol=1e-5)
    assert nearest(method="SLSQP", options={"maxiter": 1}).status == 9


@pytest.mark.parametrize("paired", [False, True])
def test_as_a_method_of_scipy(paired):
    arguments = {"fun": lambda x: (distance(x), slope(x)), "jac": True} if paired else {}
    options = {"method": "interior-point", "maxiter": 99}
    result = nearest(
        scipy.optimize.minimize, method=eqtr.minimize, tol=1e-9, options=options, **arguments
    )
    assert_answer(result)
    assert result.optimality <= 1e-9


def test_under_basinhopping():
    result = scipy.optimize.basinhopping(
        lambda x: (x[0] ** 2 - 1) ** 2 + 0.5 * (x[0] + 1) ** 2 * (x[0] > -1) / 4,
        [1.0],
        niter=12,
        stepsize=2,
        seed=3,
        minimizer_kwargs={"method": eqtr.minimize, "bounds": [(-3, 3)]},
    )
    assert_allclose(result.x, [-1], atol=1e-5)


@pytest.mark.parametrize("scheme", [None, False, "2-point", "3-point", "cs"])
def test_difference_schemes(scheme):
    calls = []
    result = nearest(
        fun=lambda x: calls.append(x) or distance(x), jac=scheme, constraints=disc(jac=scheme)
    )
    assert_answer(result)
    assert result.nfev == len(calls)
    assert np.iscomplexobj(np.array(calls)) == (scheme == "cs")


def test_a_long_step_sees_through_noise():
    result = nearest(fun=lambda x: round(distance(x), 9), jac=None, options={"eps": 1e-3})
    assert result.success
    assert_allclose(result.x, ANSWER, atol=1e-4)


def test_a_sparsity_pattern_groups_a_constraint_s_differences():
    size = 400
    constraint = NonlinearConstraint(np.square, 4, np.inf, finite_diff_jac_sparsity=sp.eye(size))
    result = eqtr.minimize(square, np.full(size, 3.0), jac=lambda x: 2 * x, constraints=constraint)
    assert_allclose(result.x, 2, atol=1e-6)
    assert result.constr_nfev[0] < size / 4
    assert_allclose(result.jac[0].diagonal(), 4, atol=1e-5)


def test_workers():
    with ThreadPoolExecutor(2) as pool:
        results = [
            nearest(jac=None, constraints=disc(jac="2-point"), options={"workers": workers})
            for workers in (None, pool.map, 2)
        ]
    assert len({(result.x.tobytes(), result.nfev) for result in results}) == 1


SECOND = {
    "none": lambda size: None,
    "dense": lambda size: lambda x, v=(1,): 2 * v[0] * np.eye(size),
    "sparse": lambda size: lambda x, v=(1,): 2 * v[0] * sp.eye(size),
    "operator": lambda size: lambda x, v=(1,): aslinearoperator(2 * v[0] * sp.eye(size)),
    "differences": lambda size: "2-point",
    "bfgs": lambda size: BFGS(),
    "sr1": lambda size: SR1(),
}


@pytest.mark.parametrize("size", [2, 240])
@pytest.mark.parametrize("of_constraint", ["none", "sparse", "operator", "differences"])
@pytest.mark.parametrize("of_objective", [*SECOND, "hessp"])
def test_each_kind_of_hessian_is_used_beside_each_other(of_objective, of_constraint, size):
    target = np.resize(TARGET, size)
    second = {"hessp": lambda x, p: 2 * p}
    if of_objective != "hessp":
        second = {"hess": SECOND[of_objective](size)}
    ball = NonlinearConstraint(
        square, 0, 2.5 * size, jac=lambda x: 2 * x, hess=SECOND[of_constraint](size)
    )
    result = eqtr.minimize(
        lambda x: square(x - target),
        np.resize(START, size),
        jac=lambda x: 2 * (x - target),
        constraints=ball,
        **second,
    )
    assert result.success
    assert_allclose(result.x, target / 3, atol=1e-6)
    assert (result.nhev > 0) == (of_objective in ("dense", "sparse", "operator", "hessp"))
    assert (result.constr_nhev[0] > 0) == (of_constraint in ("sparse", "operator"))


def test_linear_constraints_leave_a_hessian_exact():
    weights = np.logspace(0, 4, 30)
    result = eqtr.minimize(
        lambda x: weights @ x**2,
        np.ones(30),
        jac=lambda x: 2 * weights * x,
        hess=lambda x: np.diag(2 * weights),
        constraints=LinearConstraint(sp.coo_array(np.ones((1, 30))), 1, 1),
    )
    assert_allclose(result.x, 1 / weights / (1 / weights).sum(), atol=1e-9)
    assert result.nit <= 2


def test_extra_arguments():
    result = eqtr.minimize(
        lambda x, target: square(x - target),
        START,
        args=TARGET,
        jac=lambda x, target: 2 * (x - target),
        hessp=lambda x, p, target: 2 * p,
        constraints=(
            {"type": "ineq", "fun": lambda x, a, b: [np.array([a - x @ x]), b], "args": [5, 1]},
        ),
    )
    assert_answer(result)


@pytest.mark.parametrize(
    "bounds",
    [
        [(None, 1), (-np.inf, 2)],
        ((0, np.array([1])), (None, 2.0)),
        np.array([[-9, 1], [2, 2]]),
        np.array([[None, 1], [None, 2]]),
        Bounds(ub=[1, 2], keep_feasible=True),
        Bounds(-5, [1, 2]),
    ],
)
def test_forms_of_bounds(bounds):
    result = nearest(bounds=bounds, constraints=None)
    assert_answer(result)
    assert_allclose(result.v[-1], [4, 8], atol=1e-6)


def test_the_objective_stays_inside_a_keep_feasible_constraint():
    def guarded(x):
        assert square(x) <= 5
        return distance(x)

    for jac in (slope, None):
        assert_answer(nearest(fun=guarded, jac=jac, constraints=disc(keep_feasible=True)))


def test_forms_of_callback():
    points, pairs, states = [], [], []
    result = nearest(callback=lambda xk: points.append(xk) or True)
    nearest(callback=lambda x, state: pairs.append((x, state)))
    nearest(callback=lambda *, intermediate_result: states.append(intermediate_result))
    assert_answer(result)
    assert [state.nit for state in states] == list(range(1, result.nit + 1))
    for point, (x, state), other in zip(points, pairs, states, strict=True):
        assert_array_equal([x, state.x, other.x], [point] * 3)
        assert state.fun == other.fun == distance(point)


def test_a_callback_can_stop():
    def impatient(xk):
        raise StopIteration

    for method, callback, status in (
        (None, impatient, 99),
        ("trust-constr", lambda x, state=None: state.nit == 1, 3),
    ):
        result = nearest(method=method, callback=callback)
        assert (result.success, result.nit, result.status) == (False, 1, status)


def test_a_limit_on_calls():
    result = nearest(method="L-BFGS-B", options={"maxfun": 3})
    assert (result.success, result.status) == (False, 1)
    assert 3 <= result.nfev < nearest().nfev


def test_tolerances():
    loose, usual, tight = (nearest(options={"gtol": gtol}) for gtol in (1e-2, 1e-8, 0))
    assert loose.nit < usual.nit <= tight.nit
    assert tight.success
    assert tight.optimality < 1e-11
    assert nearest(options={"xtol": 1.0}).nit == usual.nit
    assert_answer(nearest(options={"ftol": 1e-30}))


def test_printing(capsys):
    lengths = []
    for options in ({}, {"disp": True}, {"verbose": 1}, {"verbose": 2}, {"disp": 1, "iprint": 2}):
        nearest(options=options)
        lengths.append(len(capsys.readouterr().out.splitlines()))
    assert 0 == lengths[0] < lengths[1] == lengths[2] < lengths[3] == lengths[4]


def test_a_restart_from_a_result():
    first = nearest()
    again = nearest(options={"start": first})
    assert_answer(again)
    assert again.nit <= 1 < first.nit


def test_a_message_names_the_constraint_at_fault():
    broken = NonlinearConstraint(lambda x: [0, np.nan], -1, 1)
    assert "constraint 1[1]" in nearest(constraints=[disc(), broken]).message


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"method": "slsqpp"}, "Did you mean 'slsqp'"),
        ({"options": {"maxitr": 5}}, "Did you mean 'maxiter'"),
        ({"options": {"gtol": -1}}, "gtol"),
        ({"options": {"start": [1, 2]}}, "start"),
        ({"options": {"eps": 0}, "jac": None}, "eps"),
        ({"x0": [1, np.nan]}, r"x0\[1\]"),
        ({"x0": np.ones((2, 2))}, "x0"),
        ({"fun": 3}, "fun must be a function"),
        ({"fun": slope}, "fun must return one number"),
        ({"jac": "4-point"}, "jac must be"),
        ({"jac": np.ones(2)}, "jac must be"),
        ({"jac": True}, r"\(value, gradient\)"),
        ({"hess": np.eye(2)}, "hess must be"),
        ({"hess": lambda x: np.eye(3)}, r"hess must return.*\(2, 2\)"),
        ({"hess": lambda x: aslinearoperator(np.eye(3))}, r"hess must return.*\(2, 2\)"),
        ({"hessp": lambda x, p: p[:1]}, "hessp must return"),
        ({"callback": lambda: None}, "callback must take"),
        ({"bounds": [0, 1]}, "pair per variable"),
        ({"bounds": [(0, 1)] * 3}, "bounds.lb has 3 entries"),
        ({"bounds": [(0, 1), (2, 1)]}, r"bounds.lb\[1\] = 2.0 is above"),
        ({"constraints": square}, "constraints must be"),
        ({"constraints": [disc(), {"fun": square}]}, r"constraints\[1\]\['type'\]"),
        ({"constraints": {"type": "eq"}}, "constraints.fun must be a function"),
        ({"constraints": [disc(jac=lambda x: np.ones(3))]}, r"constraints\[0\].jac must return"),
        ({"constraints": NonlinearConstraint(slope, [0, 0, 0], 1)}, "constraints.fun must return"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, r"constraints.A has shape \(1, 3\)"),
        ({"constraints": LinearConstraint([1, np.inf], 0, 1)}, r"constraints.A\[0, 1\] is inf"),
        ({"constraints": disc(jac="2-point", finite_diff_jac_sparsity=[1])}, "sparsity has shape"),
    ],
)
def test_bad_input_is_named(arguments, complaint):
    with pytest.raises(ValueError, match=complaint):
        nearest(**arguments)


def test_a_callback_sees_every_field_that_trust_constr_shows():
    ours, theirs = [], []
    for minimize, states in ((eqtr.minimize, ours), (scipy.optimize.minimize, theirs)):
        record = lambda x, state, states=states: states.append(dict(state))
        nearest(minimize, method="trust-constr", callback=record)
    assert set(theirs[0]) - set(ours[0]) <= {"status"}
    times = [state["execution_time"] for state in ours]
    assert times == sorted(set(times))
    for state in ours:
        x, (v,) = state["x"], state["v"]
        assert_allclose(state["jac"][0], [2 * x])
        assert_allclose(state["lagrangian_grad"], slope(x) + 2 * v * x, atol=1e-12)


@pytest.mark.parametrize("method", [None, "BFGS", eqtr.minimize])
def test_norm_is_an_option_of_scipys_default_method(method):
    assert_answer(nearest(method=method, options={"norm": np.inf}))


def test_complex_values_are_real_if_only_rounding_says_otherwise():
    observable = np.array([[1.0, 0.3 + 0.4j], [0.3 - 0.4j, -0.2]])

    def energy(x):
        state = np.array([np.cos(x[0]), np.sin(x[0]) * np.exp(1j * x[1])])
        return np.vdot(state, observable @ state)

    least = np.linalg.eigvalsh(observable)[0]
    assert eqtr.minimize(energy, [0.3, 0.2]).fun == pytest.approx(least)
    with pytest.raises(ValueError, match="complex"):
        eqtr.minimize(lambda x: energy(x) + 1e-6j, [0.3, 0.2])
