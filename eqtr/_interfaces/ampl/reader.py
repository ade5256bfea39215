"""A `Problem` from an .nl file."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eqtr._expressions.functions import GraphFunctions
from eqtr._interfaces.ampl.files import read_content, read_names, stub_of
from eqtr._interfaces.ampl.header import Header, parse_header
from eqtr._kernels.expressions.nl_body import Body
from eqtr._kernels.expressions.nl_tokens import Tokens
from eqtr._problem import Names, Problem
from eqtr._types import Vector


def read_nl(path: str | bytes | os.PathLike[str]) -> Problem:
    """Read a model that AMPL, Pyomo or JuMP wrote, with its exact sparse derivatives.

    The file may be text or binary, and compressed by gzip or xz. `model` stands for `model.nl`.
    Names come from `model.col` and `model.row`, if they exist. The problem pickles.

    Raises:
        OSError: The file cannot be read.
        ValueError: It is cut off or malformed, or the model is of a kind that eqtr cannot solve.
    """
    return read_model(find_model(path))[0]


def find_model(path: str | bytes | os.PathLike[str], *, is_stub: bool = False) -> Path:
    """`path` or `path`.nl. If both exist, a stub means the second."""
    given = os.fsdecode(path)
    names = (given + ".nl", given) if is_stub else (given, given + ".nl")
    return Path(next((name for name in names if os.path.isfile(name)), given))


def read_model(path: Path) -> tuple[Problem, Header]:
    try:
        content = read_content(path)
        header = parse_header(content)
        _refuse_unsupported(header)
        body = _read_body(content, header)
        variable_names = read_names(Path(stub_of(path) + ".col"), header.n)
        constraint_names = read_names(Path(stub_of(path) + ".row"), header.m, header.objectives)
        _check_bounds("variable", body.bounds, variable_names)
        _check_bounds("constraint", body.constraint_bounds, constraint_names)
        functions = GraphFunctions(body.graph, body.objective, body.constraints)
        _check_listed(header, body, functions)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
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
    problem._names = Names(variable_names, constraint_names)
    return problem, header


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
        (header.imported_functions, "imported functions", "Write them out as expressions."),
    ):
        if count:
            raise ValueError(f"eqtr cannot take {feature}, and the model has {count}. {remedy}")


def _check_bounds(kind: str, bounds: Vector, names: Sequence[str] | None) -> None:
    lower, upper = bounds
    impossible = np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if impossible.size:
        index = impossible[0]
        raise ValueError(
            f"no value lies between the bounds {lower[index]} and {upper[index]} "
            f"of {kind} {names[index] if names else index}."
        )
