"""Small problems from formulas, with exact derivatives from second-order jets."""

import numpy as np

import eqtr


class Jet:
    """A value with its gradient and Hessian."""

    __array_ufunc__ = None

    def __init__(self, value, gradient, hessian):
        self.value, self.gradient, self.hessian = value, gradient, hessian

    def chain(self, value, first, second):
        bend = second * np.outer(self.gradient, self.gradient)
        return Jet(value, first * self.gradient, first * self.hessian + bend)

    def __add__(self, other):
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.gradient, self.hessian)
        return Jet(
            self.value + other.value, self.gradient + other.gradient, self.hessian + other.hessian
        )

    def __mul__(self, other):
        if not isinstance(other, Jet):
            return Jet(self.value * other, self.gradient * other, self.hessian * other)
        cross = np.outer(self.gradient, other.gradient)
        return Jet(
            self.value * other.value,
            self.value * other.gradient + other.value * self.gradient,
            self.value * other.hessian + other.value * self.hessian + cross + cross.T,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __pow__(self, k):
        v = self.value
        return self.chain(v**k, k * v ** (k - 1), k * (k - 1) * v ** (k - 2))


def _function(value, first, second):
    def apply(x):
        if isinstance(x, Jet):
            return x.chain(value(x.value), first(x.value), second(x.value))
        return value(x)

    return apply


exp = _function(np.exp, np.exp, np.exp)
log = _function(np.log, lambda v: 1 / v, lambda v: -1 / v**2)
sin = _function(np.sin, np.cos, lambda v: -np.sin(v))


def build(formula, x0, products=False, **limits):
    """`formula(*x)` gives the objective, then the constraints."""
    n = len(x0)

    def values(x):
        with np.errstate(all="ignore"):
            return np.array(formula(*x), dtype=float)

    def jets(x):
        zero = Jet(0.0, np.zeros(n), np.zeros((n, n)))
        variables = (Jet(v, unit, zero.hessian) for v, unit in zip(x, np.eye(n), strict=True))
        with np.errstate(all="ignore"):
            return [zero + each for each in formula(*variables)]

    def hessian(x, y, weight):
        return sum(w * jet.hessian for w, jet in zip([weight, *y], jets(x), strict=True))

    parts = {"hessian": hessian}
    if products:
        parts = {"hessian_product": lambda x, y, weight, v: hessian(x, y, weight) @ v}
    if values(np.array(x0, dtype=float)).size > 1:
        parts["constraints"] = lambda x: values(x)[1:]
        parts["jacobian"] = lambda x: np.array([jet.gradient for jet in jets(x)[1:]])
    return eqtr.Problem(
        x0=x0,
        objective=lambda x: values(x)[0],
        gradient=lambda x: jets(x)[0].gradient,
        **parts,
        **limits,
    )


def solve_and_watch(problem, method, **options):
    """The result, and x at the start and after each iteration."""
    path = {0: problem.x0}
    result = eqtr.solve(
        problem, method, callback=lambda state: path.update({state.nit: state.x.copy()}), **options
    )
    return result, np.array(list(path.values()))
