"""Problems written in JAX, and derivatives through their solves."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import coo_matrix

import eqtr

jax = pytest.importorskip("jax")
pytest.importorskip("asdex")
jnp = jax.numpy

SWITCHES = ("jax_enable_x64", "jax_disable_most_optimizations")


@pytest.fixture(autouse=True, scope="module")
def double_precision():
    """And quick compilation."""
    before = {name: jax.config.values[name] for name in SWITCHES}
    for name in SWITCHES:
        jax.config.update(name, True)
    yield
    for name, value in before.items():
        jax.config.update(name, value)


@pytest.fixture
def compilations():
    seen = []

    def note(event, seconds, **_):
        seen.extend([event] if event.endswith("backend_compile_duration") else [])

    jax.monitoring.register_event_duration_secs_listener(note)
    yield seen
    jax.monitoring.unregister_event_duration_listener(note)


def dense(output, structure, shape):
    return (output if structure is None else coo_matrix((output, structure), shape)).toarray()


def assert_exact_derivatives(problem, objective, constraints, x):
    n, y = x.size, np.linspace(1, 2, jax.eval_shape(constraints, x).size)
    jacobian = dense(problem.jacobian(x), problem.jacobian_structure, (y.size, n))
    lower = dense(problem.hessian(x, y, 0.5), problem.hessian_structure, (n, n))
    hessian = jax.jit(jax.hessian(lambda x: 0.5 * objective(x) + y @ constraints(x)))(x)
    assert jacobian == pytest.approx(np.asarray(jax.jit(jax.jacfwd(constraints))(x)))
    assert lower == pytest.approx(np.tril(hessian))


def chain(x):
    return jnp.sum((x[1:] - x[:-1] ** 2) ** 2) + jnp.sum((x - 1) ** 2)


def arrow(x):
    """A dense column, and a dense row."""
    return jnp.append(x[0] * jnp.sin(x[1:-1]) - x[2:], jnp.sum(x**2))


def test_derivatives_are_exact_and_sparse_with_a_dense_row_and_column(monkeypatch):
    monkeypatch.setattr("eqtr.jax._matrices.BATCH", 150)  # several batches of colours
    x = np.random.default_rng(0).normal(size=30)
    problem = eqtr.jax.problem(x0=np.zeros(30), objective=chain, constraints=arrow)
    assert_exact_derivatives(problem, chain, arrow, x)
    assert problem.jacobian_structure[0].size == 3 * 28 + 30
    assert problem.hessian_structure[0].size == 30 + 29 + 27


def test_a_large_problem_makes_no_dense_matrix():
    n = 2000
    problem = eqtr.jax.problem(
        x0=np.full(n, 0.5),
        objective=chain,
        constraints=lambda x: [x[:-1:2] * x[1::2], jnp.mean(x)],
        constraint_upper=0.8,
        lower=0,
    )
    tracemalloc.start()
    result = eqtr.solve(problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success
    assert result.x.mean() == pytest.approx(0.8)
    assert peak < 4 * n * n  # half of one such matrix


def test_an_operation_that_asdex_lacks_is_probed_and_a_late_branch_is_found():
    def rows(x):
        blocks = x.reshape(3, 2)
        solved = jax.vmap(lambda b: jnp.fft.fft(b**2).real)(blocks).ravel()
        return solved + jnp.where(x > 2, jnp.roll(x, 3) ** 2, 0.0)

    problem = eqtr.jax.problem(x0=np.ones(6), objective=chain, constraints=rows)
    assert problem.jacobian(np.ones(6)).nnz == 12
    assert_exact_derivatives(problem, chain, rows, np.arange(6.0))


def test_a_pattern_that_asdex_gets_wrong_is_not_trusted():
    rounded = jax.custom_jvp(jnp.floor)
    rounded.defjvp(lambda x, change: (jnp.floor(x[0]), change[0]))
    problem = eqtr.jax.problem(x0=np.ones(3), objective=chain, constraints=rounded)
    assert dense(problem.jacobian(np.ones(3)), problem.jacobian_structure, (3, 3)).trace() == 3


def test_a_function_with_only_a_reverse_rule():
    cube = jax.custom_vjp(lambda x: x**3)
    cube.defvjp(lambda x: (x**3, x), lambda x, weight: (3 * x**2 * weight,))

    def cube_root(p):
        return eqtr.jax.solve(
            p, x0=[1.0], objective=lambda x, p: x[0], constraints=lambda x, p: cube(x) - p
        )[0]

    assert jax.grad(cube_root)(8.0) == pytest.approx(1 / 12)


def test_problem_takes_structures_and_derivatives_of_the_users_own():
    calls = []
    problem = eqtr.jax.problem(
        x0=[1.0, 0.5],
        objective=lambda x: x[0] + x[1],
        gradient=lambda x: calls.append(x) or np.ones(2),
        constraints=lambda x: x @ x - 2,
        jacobian_structure=([0, 0, 0], [0, 1, 1]),
        hessian_structure=([0, 1, 0], [0, 1, 1]),
        maximize=True,
    )
    assert eqtr.solve(problem).x == pytest.approx([1, 1])
    assert len(calls) > 2


def test_float32_says_what_to_switch_on():
    with jax.enable_x64(False):
        with pytest.raises(ValueError, match="jax_enable_x64"):
            eqtr.jax.problem(x0=[1.0], objective=chain)
        with pytest.raises(ValueError, match="jax_enable_x64"):
            eqtr.jax.solve(1.0, x0=[1.0], objective=lambda x, p: chain(x))


def test_jax_loads_on_first_use_and_its_absence_is_explained():
    code = (
        "import sys, eqtr; from eqtr import *; assert 'jax' not in sys.modules\n"
        "sys.modules['asdex'] = None; eqtr.jax"
    )
    run = subprocess.run([sys.executable, "-c", code], check=False, capture_output=True, text=True)
    assert "ImportError: eqtr.jax needs JAX and asdex: pip install 'eqtr[jax]'" in run.stderr


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": lambda x, p: x}, "one number"),
        ({"objective": lambda x, p: None}, "returned None"),
        ({"objective": lambda x, p: x[0].astype("float32")}, "float64"),
        ({"constraints": lambda x, p: x, "constraint_upper": [1, 2, 3]}, "returns 2 values"),
        ({"lower": 2, "upper": 1}, "is above"),
        ({"max_iter": 3}, "Did you mean 'maxiter'"),
        ({"hessian_structure": ([2], [0])}, "hessian_structure"),
    ],
)
def test_bad_input_is_named_even_under_jit(keywords, message):
    keywords = {"x0": [1.0, 1.0], "objective": lambda x, p: p * x @ x, **keywords}
    with pytest.raises(ValueError, match=message):
        jax.jit(lambda p: eqtr.jax.solve(p, **keywords))(1.0)


def project(parameters, **keywords):
    """The nearest point in a ball, with x[2] held to a bound. The lambdas are new in each call."""
    return eqtr.jax.solve(
        parameters,
        x0=np.zeros(3),
        objective=lambda x, p: jnp.sum((x - p["target"]) ** p["power"][1]) + jax.nn.relu(x[0] - 99),
        constraints=lambda x, p: [x[:2] @ x[:2] - p["radius"] ** 2, x[0] - 50],
        constraint_upper=0,
        **{"upper": [None, None, 0.5], **keywords},
    )


def projected(parameters):
    target = parameters["target"][:2]
    return jnp.append(parameters["radius"] * target / jnp.linalg.norm(target), 0.5)


def with_extras(function):
    return lambda parameters: function({**parameters, "power": ("any leaf", 2)})


PARAMETERS = {"target": np.array([3.0, -1.0, 2.0]), "radius": 1.5}
BATCH = {"target": np.array([[3.0, -1, 2], [1, 4, 1], [-2, 2, 3]]), "radius": np.arange(1.0, 4) / 2}


def summed(function):
    return lambda parameters: jnp.sum(jnp.sin(function(parameters)))


@pytest.mark.parametrize(
    ("transform", "parameters"),
    [
        (lambda f: f, PARAMETERS),
        (jax.jacfwd, PARAMETERS),
        (lambda f: jax.grad(summed(f)), PARAMETERS),
        (lambda f: jax.jit(jax.hessian(summed(f))), PARAMETERS),
        (jax.vmap, BATCH),
        (lambda f: jax.jit(jax.vmap(jax.jacfwd(f))), BATCH),
        (lambda f: jax.jit(jax.jacrev(jax.vmap(f))), BATCH),
        (lambda f: jax.jit(jax.grad(summed(lambda p: jax.lax.map(f, p)))), BATCH),
    ],
    ids="plain jacfwd grad hessian vmap vmap-jacfwd jacrev-vmap grad-scan".split(),
)
def test_solve_under_each_transformation_matches_the_formula(transform, parameters):
    found, wanted = transform(with_extras(project)), jax.jit(transform(projected))
    pairs = (jax.tree.leaves(each(parameters)) for each in (found, wanted))
    for ours, theirs in zip(*pairs, strict=True):
        assert np.asarray(ours) == pytest.approx(np.asarray(theirs), abs=1e-6)


def test_limits_the_start_and_closures_may_be_traced_in_a_maximisation():
    def best(cap, total, pull):
        return eqtr.jax.solve(
            None,
            x0=cap * jnp.ones(3),
            objective=lambda x, _: pull * x[1] + 9 * x[0] - x @ x,
            constraints=lambda x, _: x.sum(),
            upper=[cap, None, None],
            constraint_lower=total,
            constraint_upper=total,
            maximize=True,
        )

    found = jax.jit(jax.jacrev(best, (0, 1, 2)))(1.0, 2.0, 3.0)
    wanted = [[1, -0.5, -0.5], [0, 0.5, 0.5], [0, 0.25, -0.25]]
    assert np.array(found) == pytest.approx(np.array(wanted), abs=1e-9)


def root(value):
    return eqtr.jax.solve(
        value, x0=[1.0], objective=lambda x, p: x[0] ** 2, constraints=lambda x, p: x**2 - p
    )[0]


def test_a_failed_solve_raises_or_else_gives_nan(caplog):
    for function in (root, jax.grad(root)):
        with pytest.raises(RuntimeError, match="infeasible") as raised:
            function(-1.0)
        assert not raised.value.result.success
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(root)))(jnp.array([4.0, -1.0, 1.0]))
    assert np.array([values, slopes]) == pytest.approx(
        np.array([[2, np.nan, 1], [0.25, np.nan, 0.5]]), nan_ok=True
    )
    assert "infeasible" in caplog.text


def test_a_kink_gives_nan_only_where_it_reaches(caplog):
    def clipped(p):
        return eqtr.jax.solve(
            p, x0=[1.0, 1.0], objective=lambda x, p: jnp.sum((x - p) ** 2), lower=0
        )

    for derivative in (jax.jacfwd, jax.jacrev):
        found = np.asarray(derivative(clipped)(jnp.array([0.0, 2.0])))
        assert found == pytest.approx(np.array([[np.nan, 0], [0, 1]]), nan_ok=True)
    assert "weakly active): variable 0." in caplog.text


def test_repeated_calls_compile_and_analyse_nothing(compilations, monkeypatch):
    function, other = with_extras(project), {"target": np.array([1.0, 5.0, 4.0]), "radius": 2.0}
    gradient = jax.grad(summed(function))
    first = function(PARAMETERS), gradient(PARAMETERS)
    compilations.clear()
    monkeypatch.setattr("eqtr._linalg.kkt.analyze", None)
    function(other), gradient(other)
    assert np.array_equal(function(PARAMETERS), first[0])
    assert compilations == []


def test_a_changed_constant_is_never_answered_from_an_old_program():
    target, scale = np.array([1.0, 2.0]), 1.0
    objective = lambda x, p: jnp.sum((x - scale * p * target) ** 2)
    solve = lambda: np.asarray(eqtr.jax.solve(1.0, x0=[0.0, 0.0], objective=objective))
    assert solve() == pytest.approx([1, 2])
    target[0] = 3.0
    assert solve() == pytest.approx([3, 2])
    scale = 2.0
    assert solve() == pytest.approx([6, 4])
