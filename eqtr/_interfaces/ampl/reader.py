"""A `Problem` from an .nl file."""

import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from eqtr._expressions.functions import GraphFunctions
from eqtr._interfaces.ampl.files import read_content, read_names, stub_of
from eqtr._interfaces.ampl.header import Header, parse_header
from eqtr._interfaces.ampl.suffixes import Suffixes, set_sizes
from eqtr._kernels.expressions.nl_body import Body
from eqtr._kernels.expressions.nl_tokens import Tokens
from eqtr._problem import Names, Problem
from eqtr._types import Vector

_ROUNDING = 1e-14  # bounds that cross by less than this share of their size are equal


class Model(NamedTuple):
    problem: Problem
    header: Header
    suffixes: Suffixes
    conflict: str | None  # bounds that no value satisfies, which `problem` leaves out
    explain_error: Callable[[Vector], str | None]  # what an imported function says at a point


def read_nl(path: str | bytes | os.PathLike[str]) -> Problem:
    """Read a model that AMPL, Pyomo or JuMP wrote, with its exact sparse derivatives.

    The file may be text or binary, and compressed by gzip or xz. `model` stands for `model.nl`.
    Names come from `model.col` and `model.row`, if they exist. The problem pickles.
    Imported functions come from the libraries that the environment variable AMPLFUNC names.

    Raises:
        OSError: The file cannot be read.
        ValueError: It is cut off or malformed, or the model is of a kind that eqtr cannot solve.
    """
    found = find_model(path)
    model = read_model(found)
    if model.conflict is not None:
        raise ValueError(f"{found}: {model.conflict}")
    return model.problem


def find_model(path: str | bytes | os.PathLike[str], *, is_stub: bool = False) -> Path:
    """`path` or `path`.nl. If both exist, a stub means the second."""
    given = os.fsdecode(path)
    names = (given + ".nl", given) if is_stub else (given, given + ".nl")
    return Path(next((name for name in names if os.path.isfile(name)), given))


def read_model(path: Path) -> Model:
    def names(header: Header) -> Names:
        return Names(
            read_names(Path(stub_of(path) + ".col"), header.n),
            read_names(Path(stub_of(path) + ".row"), header.m, header.objectives),
        )

    try:
        return parse_model(read_content(path), names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def parse_model(
    content: bytes, find_names: Callable[[Header], Names], libraries: Sequence[str] = ()
) -> Model:
    """`libraries` are searched for imported functions after those of AMPLFUNC."""
    header = parse_header(content)
    _refuse_unsupported(header)
    body = _read_body(content, header)
    names = find_names(header)
    conflicts = (
        _settle_bounds("variable", body.bounds, names.variables),
        _settle_bounds("constraint", body.constraint_bounds, names.constraints),
    )
    functions, explain_error = _compile(body, libraries)
    _check_listed(header, body, functions)
    problem = Problem(
        x0=body.x0,
        **functions.keywords(),
        lower=body.bounds[0],
        upper=body.bounds[1],
        constraint_lower=body.constraint_bounds[0],
        constraint_upper=body.constraint_bounds[1],
        # AMPL's duals satisfy gradient = J'duals, whichever the sense.
        multipliers0=-body.duals if body.duals is not None and body.duals.any() else None,
        maximize=body.maximize,
    )
    problem._names = names
    set_sizes(problem, body.suffixes)
    return Model(problem, header, body.suffixes, conflicts[0] or conflicts[1], explain_error)


def _compile(
    body: Body, libraries: Sequence[str]
) -> tuple[GraphFunctions, Callable[[Vector], str | None]]:
    source = body.graph, body.objective, body.constraints
    if not body.calls:
        return GraphFunctions(*source), lambda _: None
    from eqtr._interfaces.ampl.imported import ImportingFunctions

    functions = ImportingFunctions(*source, body.calls, libraries)
    return functions, functions.first_error


def _read_body(content: bytes, header: Header) -> Body:
    tokens = Tokens(content, header.size, header.form != "g", header.swapped, header.form == "z")
    sizes = header.n, header.m, header.objectives, header.defined
    return Body(tokens, *sizes, header.jacobian_size, header.gradient_size)


def _check_listed(header: Header, body: Body, functions: GraphFunctions) -> None:
    """A file lists the variables of each function, so one that is not listed shows damage."""
    rows, columns = functions.jacobian_structure
    listed_rows, listed_columns = body.listed_entries()
    n, m = header.n, header.m
    used = np.concatenate([rows * n + columns, m * n + functions.gradient_columns])
    listed = np.sort(listed_rows.astype(np.intp) * n + listed_columns, kind="stable")
    unlisted = used[np.append(listed, -1)[np.searchsorted(listed, used)] != used]
    if unlisted.size:
        row, variable = divmod(unlisted[0], n)
        raise ValueError(
            f"the file is damaged: {f'constraint {row}' if row < m else 'objective 0'} uses "
            f"variable {variable}, which is not among its linear terms."
        )


def _refuse_unsupported(header: Header) -> None:
    for count, feature, remedy in (
        (header.integer_variables, "integer variables", "Fix them, or make them continuous."),
        (header.complementarities, "complementarity constraints", "Write them as inequalities."),
        (header.logical_constraints, "logical constraints", "Write them as inequalities."),
    ):
        if count:
            raise ValueError(f"eqtr cannot take {feature}, and the model has {count}. {remedy}")


def _settle_bounds(kind: str, bounds: Vector, names: Sequence[str] | None) -> str | None:
    """Join bounds that cross by rounding. Drop any that no value satisfies, and name the first."""
    lower, upper = bounds
    suspects = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    conflict = None
    for index in suspects.tolist():
        low, high = bounds[:, index].tolist()
        if math.isfinite(high) and low - high <= _ROUNDING * abs(high):
            lower[index] = high
            continue
        bounds[:, index] = -np.inf, np.inf
        conflict = conflict or (
            f"no value lies between the bounds {low} and {high} "
            f"of {kind} {names[index] if names else index}."
        )
    return conflict
