"""The temperature programme of a batch reactor, A -> B -> C, that leaves the most B.

It needs the `pyomo` extra. Usage: python pyomo_reactor.py
"""

import sys

import pyomo.environ as pyo
from pyomo import dae

import eqtr.pyomo  # noqa: F401 (without it, Pyomo runs the `eqtr` command)

model = pyo.ConcreteModel()
model.time = dae.ContinuousSet(bounds=(0, 1))  # hours
model.temperature = pyo.Var(model.time, bounds=(298, 398), initialize=340)  # K
model.a = pyo.Var(model.time, bounds=(0, 1), initialize=0.5)  # mol/l
model.b = pyo.Var(model.time, bounds=(0, 1), initialize=0.5)
model.a_rate = dae.DerivativeVar(model.a)
model.b_rate = dae.DerivativeVar(model.b)
model.a[0].fix(1)
model.b[0].fix(0)


def wanted(model, t):
    return 4000 * pyo.exp(-2500 / model.temperature[t]) * model.a[t] ** 2


def unwanted(model, t):
    return 620000 * pyo.exp(-5000 / model.temperature[t]) * model.b[t]


@model.Constraint(model.time)
def a_balance(model, t):
    return model.a_rate[t] == -wanted(model, t) if t else pyo.Constraint.Skip


@model.Constraint(model.time)
def b_balance(model, t):
    return model.b_rate[t] == wanted(model, t) - unwanted(model, t) if t else pyo.Constraint.Skip


model.product = pyo.Objective(expr=model.b[1], sense=pyo.maximize)
pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=20, ncp=3)

results = pyo.SolverFactory("eqtr").solve(model, options={"tol": 1e-9})
print(results.solver.termination_condition)
if not pyo.check_optimal_termination(results):
    sys.exit(1)

print(f"final concentration of B: {pyo.value(model.product):.4f} mol/l")
for t in model.time.get_finite_elements()[2::3]:
    print(f"  {60 * t:3.0f} min  {model.temperature[t].value:.1f} K")
