"""What people write in NumPy is traced, and has the derivatives that differences find."""

import random

import numpy as np
import pytest
from derivative_checks import assert_derivatives
from scipy import sparse, special

import eqtr

X = np.array([0.31, 0.74, 0.52, 0.18, 0.93, 0.66])
DENSE = np.random.default_rng(0).normal(size=(6, 6))
SPARSE = sparse.csr_array(DENSE * (DENSE > 0))
KNOTS = np.array([0.2, 0.4, 0.45, 0.7, 0.8, 0.9])
NAMES = {"np": np, "special": special, "sparse": sparse, "A": DENSE, "S": SPARSE, "t": KNOTS}

UNARY = """negative positive absolute fabs square reciprocal sqrt cbrt exp exp2 expm1 log log2 log10
    log1p sin cos tan sinh cosh tanh arcsin arccos arctan arcsinh arctanh floor ceil rint trunc sign
    deg2rad rad2deg sinc cumsum cumprod sum prod mean var std max min diff flip gradient"""
BINARY = """add subtract multiply divide power float_power arctan2 hypot fmod mod floor_divide
    maximum minimum fmax fmin logaddexp logaddexp2 copysign dot vdot inner outer append convolve
    kron polyval"""
SPECIAL = "erf erfc expit logit log_expit ndtr log_ndtr gamma gammaln digamma entr exp10"
SPECIAL_BINARY = "xlogy xlog1py rel_entr kl_div huber pseudo_huber beta betaln"
EXPRESSIONS = [
    *(f"np.{name}(x)" for name in UNARY.split()),
    *(f"np.{name}(x, np.roll(x, 1))" for name in BINARY.split()),
    *(f"special.{name}(x)" for name in SPECIAL.split()),
    *(f"special.{name}(x, x[::-1])" for name in SPECIAL_BINARY.split()),
    *"""np.arccosh(1 + x); special.log_ndtr(-60 * x); special.digamma(-3 * x); special.gamma(-x)
    x ** -2.5 + x**3 + 2**x + x**t + x**17; x[[0, 0, 3]] * x[t > 0.5]; M.T.ravel() * x
    A @ x; x @ A; A.dot(x * x); S @ x**2; x @ S; S.dot(x); sparse.coo_matrix(S) * x; x @ A @ x
    S[:, :2] @ M; M @ M.T; M.T @ A[:2]; x[:2] @ M; np.linalg.solve(A, x); np.tensordot(M, M)
    np.einsum('ij,kj->ki', M, M**2); np.einsum('i,i', x, t); np.einsum('...j,j', M, x[:3])
    np.cross(M[0], M[1]); np.trace(np.outer(x, x)); np.diag(x) @ x; np.triu(M); np.add.outer(x, x)
    M.sum(0); M.mean(axis=1, keepdims=True) * M; M.prod(-1); M.cumsum(1); M.max(0); x[:0].sum()
    np.average(M, 1, t[:3]); np.add.reduce(M); np.diff(M, 2, prepend=0); np.gradient(x, t)
    np.gradient(M, 0.5)[0]; np.linalg.norm(x); np.linalg.norm(M, axis=0) ** 2; np.linalg.norm(x, 1)
    np.linalg.norm(x, np.inf); np.linalg.norm(x, 3); np.stack([x, t], 1); np.vstack((M, t[:3]))
    np.concatenate([[1], x, [x[0]]]); np.hstack([x[0], x]); np.r_[0, x, x[1]]; np.c_[x, t]
    np.column_stack([x, t]); np.pad(M, 1); np.pad(x, 2, 'reflect'); np.tile(x, 2); x.repeat(2)
    np.pad(x, 1, constant_values=(x[2], 3)); np.split(x, 2)[1]; np.insert(x, 2, 5.0)
    np.where(x > 0.6, np.sqrt(x - 0.6), x * x); np.where((x > 0.2) & ~(x > 0.7), x, 0)
    (x > 0.5) * x; np.logaddexp.reduce(M, 1); np.linspace(x[0], x[1], 4); np.isclose(x, t) + x
    np.exp(np.array([x[0], 1], like=x)); np.mean([x[0], x[1]]); np.zeros(6, x.dtype) + x
    np.array([x * t, np.sin(x)]) * x; np.std(list(x)); np.dot([x[0], 2], M); round(x[0], 1) * x
    np.where(t > 0.5, x, 1); np.sqrt(np.maximum(x - 0.6, 0)); np.clip(x, 0.2, 0.7); x.clip(min=0.5)
    np.select([x < 0.2, x < 0.6], [x, x * x], 3); (x > 0.2) + (x > 0.6); np.interp(x, t, A[0])
    np.interp([0.1, 0.42, 0.9, 2], t, x); np.bincount([0, 2, 2, 0, 1, 0], x); np.block([M, M])
    np.exp(np.array([x[0], x[1] * x[2]])); np.asarray(x) * x; A @ np.array(x); np.sum([x, x * x], 0)
    sum(v * v for v in x); np.linalg.norm([x[0], x[1]]); np.linspace(0, 1, 3) * x[0]; 7.0
    np.divide(1, x - 0.5, out=np.zeros_like(x), where=x > 0.5); x[0] * np.ones(3) + x.tolist()[1]
    """.replace("\n", ";").split(";")[:-1],
]


def check(function):
    def rows(x):
        return np.ravel(function(x))

    def objective(x):
        return np.sum(rows(x) / (2 + rows(x) * rows(x)))

    traced = eqtr.trace(eqtr.Problem(x0=X, objective=objective, constraints=rows))
    assert_derivatives(traced, lambda x: np.r_[objective(x.copy()), rows(x.copy())], X)


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("text", [text.strip() for text in EXPRESSIONS])
def test_an_expression(text):
    check(lambda x: eval(text, NAMES | {"x": x, "M": x.reshape(2, 3)}))


def test_writes_go_through_views():
    def function(x):
        grid = np.zeros_like(x, shape=(3, 3))
        row = grid[1]
        row += x[:3]
        grid[:, 0] *= x[3:]
        grid[2, 2] = x[0] ** 2
        grid[grid > 0.6] = 0.6
        x[1:] -= x[:-1]
        np.add.at(row, [0, 0, 2], x[:3] ** 2)
        np.fill_diagonal(grid[:2, 1:], x[4])
        return grid

    check(function)


def test_a_loop_of_runge_kutta_steps():
    def function(x):
        state, path = x[:2], []
        for k in range(40):

            def rate(s, k=k):
                return np.array([s[1], x[2 + k % 4] - np.sin(s[0])])

            state = state + 0.1 * rate(state + 0.05 * rate(state))
            path.append(state[0])
        return path

    check(function)


STEPS = [
    lambda a, b: a * b,
    lambda a, b: a - 0.5 * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: np.sin(a) + np.roll(b, 1),
    lambda a, b: np.tanh(SPARSE @ a),
    lambda a, b: np.cumsum(a * b) / 6,
    lambda a, b: a * np.mean(b**2),
    lambda a, b: np.where(X > 0.5, np.cos(a), b),
    lambda a, b: np.concatenate([np.diff(a), [np.prod(np.cos(b))]]),
    lambda a, b: np.log1p(np.exp(DENSE @ a / 6 - b[2])),
]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_program(seed):
    def function(x):
        choices, arrays = random.Random(seed), [x, x[::-1]]
        for _ in range(choices.randint(2, 14)):
            arrays.append(choices.choice(STEPS)(arrays[-1], choices.choice(arrays)))
        return arrays[-1]

    check(function)
