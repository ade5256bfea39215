"""The .sol file, in which a solver answers AMPL or Pyomo."""

from eqtr._interfaces.ampl.header import Header
from eqtr._interfaces.ampl.suffixes import bound_duals
from eqtr._problem import Problem
from eqtr._result import Result, Status
from eqtr._version import __version__

# AMPL's ranges: 0 solved, 100 solved with doubt, 200 infeasible, 300 unbounded, 400 stopped at a
# limit or by the user, 500 failed.
RESULT_CODES = {
    Status.OPTIMAL: 0,
    Status.ACCEPTABLE: 1,
    Status.INFEASIBLE: 200,
    Status.UNBOUNDED: 300,
    Status.ITERATION_LIMIT: 400,
    Status.TIME_LIMIT: 401,
    Status.STOPPED: 402,
    Status.STALLED: 500,
    Status.DEGENERATE: 501,
    Status.EVALUATION_ERROR: 502,
}
_REALS_ON_VARIABLES = 4  # a kind of suffix


def solution_text(header: Header, problem: Problem, result: Result) -> str:
    """The text form, which is read whichever form the model had."""
    message = " ".join(result.message.split())  # a blank line would end it
    lines: list[object] = [f"eqtr {__version__}: {result.status}. {message}", ""]
    if header.options:
        tolerance = [] if header.bound_tolerance is None else [header.bound_tolerance]
        lines += ["Options", len(header.options) + 2 * len(tolerance), *header.options]
        lines += [header.m, header.m, header.n, header.n, *tolerance]
    # A dual is the objective's rate of change with the constraint's bound, whichever the sense.
    lines += (0.0 - result.multipliers).tolist()
    lines += result.x.tolist()
    lines.append(f"objno 0 {RESULT_CODES[result.status]}")
    for name, values in bound_duals(problem, result).items():
        if values:
            lines += [f"suffix {_REALS_ON_VARIABLES} {len(values)} {len(name) + 1} 0 0", name]
            lines += (f"{index} {value}" for index, value in values.items())
    return "".join(f"{line}\n" for line in lines)
