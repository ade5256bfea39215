"""Whole solves: time, peak memory, and the counts that explain them."""

from abc import ABC, abstractmethod

import eqtr

from .instances import instance, sizes

# These take inequalities and bounds.
GENERAL = {
    "auto": {},
    "interior-point": {"method": "interior-point"},
    "interior-point-cg": {"method": "interior-point", "step": "cg"},
    "robust-sqp": {"method": "robust-sqp"},
}
OPTIONS = GENERAL | {name: {"method": name} for name in ("curved-penalty", "hybrid", "nonmonotone")}


class Solve(ABC):
    param_names = ("problem", "method")
    timeout = 300

    @property
    @abstractmethod
    def params(self): ...

    def setup(self, problem, method):
        self.problem = instance(problem)
        eqtr.solve(instance("dtoc2-58"), maxiter=1, **OPTIONS[method])  # loads the modules

    def solve(self, method):
        result = eqtr.solve(self.problem, **OPTIONS[method])
        if not result.success:  # giving up early must not look like speed
            raise RuntimeError(str(result))
        return result

    def time_solve(self, problem, method):
        self.solve(method)

    def peakmem_solve(self, problem, method):
        self.solve(method)

    def track_iterations(self, problem, method):
        return self.solve(method).nit

    def track_objective_calls(self, problem, method):
        return self.solve(method).nfev

    def track_hessian_calls(self, problem, method):
        return self.solve(method).nhev

    time_solve.repeat = (1, 7, 5.0)
    time_solve.warmup_time = 0
    track_iterations.unit = "iterations"
    track_objective_calls.unit = track_hessian_calls.unit = "calls"


class Arrow(Solve):
    """Orthogonal regression: a few dense columns."""

    params = (sizes("orthregc-505", "orthrega-517", "orthrega-8197", "orthregc-50005"), [*OPTIONS])


class Banded(Solve):
    """Optimal control."""

    params = (sizes("dtoc2-58", "dtoc2-5998", "dtoc6-10001", "dtoc2-59998"), [*OPTIONS])


class Bounded(Solve):
    """PDE control: bounds, and much fill."""

    params = (sizes("elliptic2d-200", "elliptic2d-5000", "elliptic3d-3456"), [*GENERAL])


class Large(Solve):
    """The default method, up to a million variables."""

    params = (
        sizes(
            *("dtoc4-99998", "elliptic3d-31250", "orthrega-131077"),
            *("dtoc4-999998", "orthregd-1000003", "dtoc2-1000000"),
        ),
        ["auto"],
    )
