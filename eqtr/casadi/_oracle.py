"""The model as one function (x, p) -> (f, g), which CasADi calls the oracle."""

import os
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import casadi

from eqtr.casadi._settings import Settings

# Expansion costs time for each scalar operation, and saves it for each step that CasADi interprets.
OPERATIONS_PER_STEP = 8
FEW_OPERATIONS = 1000
MOST_OPERATIONS = 500_000


def _codes(names: str) -> frozenset[int]:
    return frozenset(getattr(casadi, f"OP_{name}") for name in names.split())


_MOVES = _codes(
    """CONST INPUT OUTPUT TRANSPOSE HORZCAT VERTCAT DIAGCAT HORZSPLIT VERTSPLIT DIAGSPLIT RESHAPE
    GETNONZEROS SETNONZEROS PROJECT HORZREPMAT SPARSITY_CAST"""
)
_REDUCTIONS = _codes("DOT BILIN NORM1 NORM2 NORMF NORMINF MMIN MMAX HORZREPSUM LOGSUMEXP")
_ELEMENTWISE = frozenset(range(casadi.OP_CONST)) | _codes("LOG1P EXPM1 HYPOT ADDNONZEROS")


def oracle_of(nlp: Any, settings: Settings) -> casadi.Function:
    """From any form that `casadi.nlpsol` takes."""
    if isinstance(nlp, casadi.NlpBuilder):
        nlp = {"x": casadi.vcat(nlp.x), "f": nlp.f, "g": casadi.vcat(nlp.g)}
    if isinstance(nlp, os.PathLike):
        nlp = os.fspath(nlp)
    if isinstance(nlp, str) and nlp.endswith(".c"):
        nlp = casadi.Importer(nlp, "shell")
    if isinstance(nlp, str | casadi.Importer):
        nlp = casadi.external("nlp", nlp)
    if isinstance(nlp, Mapping):
        nlp = _from_expressions(nlp, settings.oracle_options)
    if not isinstance(nlp, casadi.Function):
        raise ValueError(
            f"nlp must be a dictionary with 'x', 'p', 'f' and 'g', not {type(nlp).__name__}."
        )
    if (nlp.name_in(), nlp.name_out()) != (["x", "p"], ["f", "g"]):
        raise ValueError(f"nlp must have the inputs x and p and the outputs f and g, unlike {nlp}.")
    if nlp.has_free():
        raise ValueError(f"The symbols {', '.join(nlp.get_free())} are in neither 'x' nor 'p'.")
    x, f, g = nlp.sparsity_in(0), nlp.sparsity_out(0), nlp.sparsity_out(1)
    if not (x.is_empty() or (x.is_dense() and x.is_vector())):
        raise ValueError(f"'x' must be a dense vector of variables, but is {x.dim(True)}.")
    if not (f.is_scalar() and f.is_dense()):
        raise ValueError(f"'f' must be one number, but is {f.dim(True)}.")
    if not (g.is_empty() or (g.is_dense() and g.is_vector())):
        raise ValueError(f"'g' must be a dense vector, but is {g.dim(True)}.")
    return _expanded(nlp, settings)


def _from_expressions(nlp: Mapping[str, Any], options: Mapping[str, Any]) -> casadi.Function:
    for name in nlp.keys() - {"x", "p", "f", "g"}:
        raise ValueError(f"nlp has the key {name!r}, but takes only 'x', 'p', 'f' and 'g'.")
    if (x := nlp.get("x")) is None:
        raise ValueError("nlp has no 'x', the variables.")
    # The structures of casadi.tools convert themselves.
    kind = casadi.SX if isinstance(x, casadi.SX) or hasattr(x, "__SX__") else casadi.MX
    try:
        x, p, f, g = (kind(nlp[name]) if name in nlp else kind() for name in "xpfg")
    except (NotImplementedError, TypeError):
        raise ValueError("The values of nlp must be all SX or all MX expressions.") from None
    for name, symbols in (("x", x), ("p", p)):
        if not (symbols.is_empty() or symbols.is_valid_input()):
            raise ValueError(f"{name!r} must hold symbols, not numbers or expressions.")
    f = kind(0) if f.is_empty() else casadi.densify(f)
    g = kind(0, 1) if g.is_empty() else casadi.densify(g)
    options = {**options, "allow_free": True}
    return casadi.Function("nlp", [x, p], [f, g], ["x", "p"], ["f", "g"], options)


def _expanded(oracle: casadi.Function, settings: Settings) -> casadi.Function:
    if not oracle.is_a("MXFunction"):
        return oracle
    if settings.expand:
        return oracle.expand()
    if settings.expand is None and not settings.needs_casadis_functions:
        work = _work(oracle, {})
        if work and work.operations <= FEW_OPERATIONS + OPERATIONS_PER_STEP * work.steps:
            with suppress(RuntimeError):
                return oracle.expand()
    return oracle


class _Work(NamedTuple):
    operations: int  # on scalars
    steps: int  # of CasADi's interpreters


def _work(function: casadi.Function, known: dict[int, _Work | None]) -> _Work | None:
    """Of one evaluation. None if that is too much, or if an expansion might not mean the same."""
    if hash(function) not in known:
        work = None
        if all(function.is_diff_in()) and all(function.is_diff_out()):
            if function.is_a("SXFunction"):
                if not function.find_functions(0):
                    work = _Work(function.n_instructions(), function.n_instructions())
            elif function.is_a("MXFunction"):
                work = _work_of_nodes(function, known)
            elif function.class_name() == "Map":
                each, count = _work(function.info()["f"], known), function.info()["n"]
                work = each and _Work(count * each.operations, count * each.steps)
        known[hash(function)] = work
    return known[hash(function)]


def _work_of_nodes(function: casadi.Function, known: dict[int, _Work | None]) -> _Work | None:
    operations, steps = 0, function.n_instructions()
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        if code in _MOVES:
            continue
        node = function.instruction_MX(step)
        if code in _ELEMENTWISE:
            operations += node.nnz()
        elif code in _REDUCTIONS:
            operations += 2 * node.dep(0).nnz()
        elif code == casadi.OP_MTIMES:
            left, right = node.dep(1), node.dep(2)
            operations += 2 * left.nnz() * right.nnz() // max(left.size2(), 1)
        elif code == casadi.OP_CALL and (inner := _work(node.which_function(), known)):
            operations, steps = operations + inner.operations, steps + inner.steps
        else:
            return None
        if operations > MOST_OPERATIONS:
            return None
    return _Work(operations, steps)
