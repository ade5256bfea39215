"""Check an installed wheel's extra: minimise x² + y² with x + y = 2 through that framework."""

import sys
from pathlib import Path
from typing import Any

import numpy as np

import eqtr


def with_casadi() -> Any:
    import casadi

    x = casadi.SX.sym("x", 2)
    solver = eqtr.casadi.nlpsol("solver", {"x": x, "f": casadi.sumsqr(x), "g": casadi.sum1(x)})
    return solver(lbg=2, ubg=2)["x"].full().ravel()


def with_cvxpy() -> Any:
    import cvxpy

    import eqtr.cvxpy  # noqa: F401

    x = cvxpy.Variable(2)
    problem = cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(x)), [cvxpy.sum(x) == 2])
    problem.solve(nlp=True, solver="EQTR")
    return x.value


def with_jax() -> Any:
    import jax

    jax.config.update("jax_enable_x64", True)
    functions = {"objective": lambda x: x @ x, "constraints": lambda x: x.sum() - 2}
    return eqtr.solve(eqtr.jax.problem(x0=np.zeros(2), **functions)).x


def with_openmdao() -> Any:
    import openmdao.api as om

    problem = om.Problem(driver=eqtr.openmdao.Driver(), reports=False)
    formulas = om.ExecComp(["f = sum(x**2)", "g = sum(x)"], x=np.zeros(2))
    problem.model.add_subsystem("formulas", formulas, promotes=["*"])
    problem.model.add_design_var("x")
    problem.model.add_objective("f")
    problem.model.add_constraint("g", equals=2)
    problem.setup()
    problem.run_driver()
    return problem.get_val("x")


def with_pyomo() -> Any:
    import pyomo.environ as pyo

    import eqtr.pyomo  # noqa: F401

    model = pyo.ConcreteModel()
    model.x = pyo.Var([0, 1], initialize=0)
    model.cost = pyo.Objective(expr=model.x[0] ** 2 + model.x[1] ** 2)
    model.total = pyo.Constraint(expr=model.x[0] + model.x[1] == 2)
    pyo.SolverFactory("eqtr").solve(model, options={"max_iter": 500})
    return [each.value for each in model.x.values()]


extra = sys.argv[1]
assert "site-packages" in Path(eqtr.__file__).parts, f"{eqtr.__file__} is not an installed copy"
answer = globals()[f"with_{extra}"]()
assert np.allclose(answer, 1), answer
print(f"eqtr {eqtr.__version__} works through {extra}.")
