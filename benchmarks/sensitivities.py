"""What a derivative costs beside its solve, as ratios of processor time in one run."""

import time
from collections.abc import Callable

import numpy as np

import eqtr

from .instances import instance, sizes


def least_times(*calls: Callable, rounds: int) -> list[float]:
    """The calls take turns, so that noise falls on all alike."""
    best = [np.inf] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            begin = time.process_time()
            call()
            best[k] = min(best[k], time.process_time() - begin)
    return best


class Directions:
    """`sensitivity` and ten directions."""

    params = (
        sizes("dtoc2-58", "dtoc2-99998", "dtoc6-100001", "orthregc-100005", "elliptic2d-100000"),
    )
    param_names = ("problem",)
    timeout = 600

    def setup(self, problem):
        self.problem = instance(problem)
        self.result = eqtr.solve(self.problem)
        self.directions = np.random.default_rng(0).normal(size=(self.result.x.size, 10))

    def time_ten_directions(self, problem):
        factors = eqtr.sensitivity(self.problem, self.result)
        if not np.isfinite(factors.forward(lagrangian_gradient=self.directions).x).all():
            raise RuntimeError(factors.message)

    def track_cost_in_iterations(self, problem):
        solve, directions = least_times(
            lambda: eqtr.solve(self.problem), lambda: self.time_ten_directions(problem), rounds=2
        )
        return directions / (solve / self.result.nit)

    track_cost_in_iterations.unit = "iterations"


def pendulum(steps: int) -> tuple[dict, np.ndarray]:
    """Steer a pendulum upright, with a bounded torque. The parameters are its start and weight."""
    import jax.numpy as jnp

    def objective(x, parameters):
        angle, speed, torque = x.reshape(3, steps)
        return jnp.sum(parameters[2] * angle**2 + 0.1 * speed**2 + 0.1 * torque**2) / steps

    def constraints(x, parameters):
        angle, speed, torque = x.reshape(3, steps)
        turned = jnp.diff(angle, prepend=parameters[0]) - 3 / steps * speed
        pushed = jnp.diff(speed, prepend=parameters[1]) - 3 / steps * (jnp.sin(angle) + torque)
        return jnp.concatenate([turned, pushed])

    limit = np.repeat([np.inf, np.inf, 1.5], steps)
    keywords = {"objective": objective, "constraints": constraints, "lower": -limit, "upper": limit}
    return {"x0": np.zeros(3 * steps), **keywords}, np.array([0.8, 0.1, 2.0])


def pounce_layer(x0, objective, constraints, lower, upper, example):
    """Its `JaxProblem`, which like eqtr's layer compiles once."""
    from pounce.jax import JaxProblem

    m = 2 * x0.size // 3
    built = JaxProblem(
        f=objective,
        g=constraints,
        n=x0.size,
        m=m,
        p_example=example,
        lb=lower,
        ub=upper,
        cl=np.zeros(m),
        cu=np.zeros(m),
        options={"tol": 1e-8, "print_level": 0},
        sparse=True,
    )
    return lambda parameters: built.solve(parameters, x0)


class JaxGradient:
    """A loss's value and gradient through a solve, against its value alone. Both are compiled."""

    params = (sizes(60, 600, 6000), ["eqtr", "pounce"])
    param_names = ("variables", "solver")
    timeout = 600

    def setup(self, variables, solver):
        try:
            import jax

            jax.config.update("jax_enable_x64", True)
            keywords, parameters = pendulum(variables // 3)
            if solver == "pounce":
                layer = pounce_layer(**keywords, example=parameters)
            else:
                solve = eqtr.jax.solve
                layer = lambda parameters: solve(parameters, **keywords)
        except ImportError as error:
            raise NotImplementedError from error
        loss = lambda parameters: (layer(parameters) ** 2).mean()
        value, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
        self.value = lambda: float(value(parameters))
        self.gradient = lambda: np.asarray(both(parameters)[1])
        if not np.isfinite([self.value(), *self.gradient()]).all():
            raise RuntimeError("the solve failed")

    def time_solve(self, variables, solver):
        self.value()

    def time_gradient(self, variables, solver):
        self.gradient()

    def track_gradient_over_solve(self, variables, solver):
        solve, gradient = least_times(self.value, self.gradient, rounds=9)
        return gradient / solve

    track_gradient_over_solve.unit = "ratio"
