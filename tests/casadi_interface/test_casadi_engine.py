"""The expression engine computes what CasADi does, and is chosen only where it can."""

import numpy as np
import pytest

pytest.importorskip("casadi.casadi")  # without the package, "casadi" would be this folder

import casadi
from casadi import MX, SX
from casadi_models import mixed, swing
from scipy.sparse import coo_array

from eqtr._expressions.functions import GraphFunctions
from eqtr.casadi._functions import CasadiFunctions, functions_of
from eqtr.casadi._graph import graph_functions
from eqtr.casadi._oracle import oracle_of
from eqtr.casadi._settings import read_settings

UNARY = "sqrt exp expm1 log log1p erf sin cos tan asin acos atan sinh cosh tanh asinh atanh"
UNARY += " floor ceil fabs sign logic_not"
BINARY = "plus minus times rdivide power atan2 lt le eq ne logic_and logic_or fmod fmin fmax hypot"
FORMULAS = {
    **{name: lambda a, b, name=name: getattr(casadi, name)(a) for name in UNARY.split()},
    **{name: getattr(casadi, name) for name in BINARY.split()},
    "acosh": lambda a, b: casadi.acosh(2 + a),
    "simplified": lambda a, b: 2 * a + 1 / b - a**2 + (-b) ** 3 + a**2.7,
    "undefined branch": lambda a, b: casadi.if_else(a > 0, casadi.log(a), b),
    "fmax of NaN": lambda a, b: casadi.fmax(casadi.floor(casadi.sqrt(a)), b),
    "flags": lambda a, b: casadi.logic_or(a > 0, b > 0) + 2 * casadi.logic_and(a > 0, b > 0),
}


def evaluated(functions, x, y):
    keywords, n = functions.keywords(), x.size
    jacobian = coo_array((keywords["jacobian"](x), keywords["jacobian_structure"]), (y.size, n))
    half = coo_array((keywords["hessian"](x, y, 0.7), keywords["hessian_structure"]), (n, n))
    values = [keywords[name](x) for name in ("objective", "constraints", "gradient")]
    return [*values, jacobian.toarray(), (half + half.T).toarray()]


@pytest.mark.parametrize("name", FORMULAS)
def test_each_operation_has_casadis_values_and_derivatives(name):
    x, p, formula = SX.sym("x", 3), SX.sym("p"), FORMULAS[name]
    g = casadi.vertcat(formula(x[0], x[1]) * x[2], formula(x[1], p) * x[0], 3, x[1])
    settings = read_settings({})
    oracle = oracle_of({"x": x, "p": p, "f": g[0] * p, "g": g}, settings)
    ours, theirs = graph_functions(oracle), CasadiFunctions(oracle, settings)
    rng, compared = np.random.default_rng(0), 0
    for point in (np.array([0, 0, 1.0]), *rng.uniform(-0.9, 0.9, (30, 3))):  # a kink, or a tie
        weights = rng.normal(size=4)
        ours.parameters = theirs.parameters = rng.uniform(-0.9, 0.9, 1)
        found, expected = evaluated(ours, point, weights), evaluated(theirs, point, weights)
        np.testing.assert_allclose(found[1], expected[1], rtol=1e-12)
        if all(np.isfinite(each).all() for each in expected):
            compared += 1
            for pair in zip(found, expected, strict=True):
                np.testing.assert_allclose(*pair, rtol=1e-9, atol=1e-11)
    assert compared >= 3


def chosen(nlp, **options):
    settings = read_settings(options)
    return type(functions_of(oracle_of(nlp, settings), settings))


def test_the_engine_takes_long_scalar_models():
    assert chosen(swing(SX)[0]) is chosen(swing(MX)[0]) is GraphFunctions
    assert chosen(mixed()[0]) is chosen(swing(MX)[0], expand=False) is CasadiFunctions


def test_long_vector_operations_are_expanded_only_on_request():
    x = MX.sym("x", 2000)
    nlp = {"x": x, "f": casadi.sumsqr(casadi.sin(x) - 0.5)}
    assert chosen(nlp) is CasadiFunctions
    assert chosen(nlp, expand=True) is GraphFunctions


@pytest.mark.parametrize("kind", [SX, MX])
def test_an_operation_that_the_engine_lacks_is_left_to_casadi(kind):
    nlp = swing(kind)[0]
    assert chosen(nlp | {"f": nlp["f"] + casadi.erfinv(nlp["x"][0])}) is CasadiFunctions


def test_a_function_without_derivatives_is_not_expanded():
    nlp, a = swing(MX)[0], SX.sym("a")
    frozen = casadi.Function("frozen", [a], [a], {"is_diff_in": [False]})
    assert chosen(nlp | {"f": nlp["f"] + frozen(nlp["x"][0])}) is CasadiFunctions
