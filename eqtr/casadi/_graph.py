"""An SX function, instruction by instruction, as a graph of the expression engine."""

from collections.abc import Callable
from functools import partial

import casadi
import numpy as np

from eqtr._expressions.functions import GraphFunctions
from eqtr._kernels.expressions.graph import Graph

_SAME_OPERATIONS = """
    ADD:add SUB:subtract MUL:multiply DIV:divide NEG:negative INV:reciprocal SQ:square SQRT:sqrt
    POW:power CONSTPOW:power EXP:exp EXPM1:expm1 LOG:log LOG1P:log1p ERF:erf
    SIN:sin COS:cos TAN:tan ASIN:arcsin ACOS:arccos ATAN:arctan ATAN2:arctan2
    SINH:sinh COSH:cosh TANH:tanh ASINH:arcsinh ACOSH:arccosh ATANH:arctanh
    LT:less LE:less_equal EQ:equal IF_ELSE_ZERO:when FLOOR:floor CEIL:ceil FMOD:fmod
"""


def graph_functions(oracle: casadi.Function) -> GraphFunctions | None:
    """For (x, p) -> (f, g) with dense outputs. None if the engine lacks one of its operations."""
    n = oracle.nnz_in(0)
    graph = Graph(n, oracle.nnz_in(1))
    rules = _rules(graph)
    registers = [0] * oracle.sz_w()
    outputs = [np.zeros(oracle.nnz_out(index), np.intc) for index in range(2)]
    code_of, reads, writes = (
        oracle.instruction_id,
        oracle.instruction_input,
        oracle.instruction_output,
    )
    for step in range(oracle.n_instructions()):
        code = code_of(step)
        if code in rules:
            operands = reads(step)
            node = rules[code](registers[operands[0]], registers[operands[-1]])
        elif code == casadi.OP_CONST:
            node = graph.one_constant(oracle.instruction_constant(step))
        elif code == casadi.OP_INPUT:
            argument, entry = reads(step)
            node = argument * n + entry
        elif code == casadi.OP_OUTPUT:
            output, entry = writes(step)
            outputs[output][entry] = registers[reads(step)[0]]
            continue
        else:
            return None
        registers[writes(step)[0]] = node
    return GraphFunctions(graph, int(outputs[0][0]), outputs[1])


def _rules(graph: Graph) -> dict[int, Callable[[int, int], int]]:
    """From CasADi's code to a function of two nodes. A unary one ignores the second."""
    apply = graph.apply_one
    zero, two = graph.one_constant(0.0), graph.one_constant(2.0)

    def negation(a: int) -> int:
        return apply("equal", a, zero)

    def sign(a: int) -> int:
        return apply("when", a, apply("side", a, a))

    def choice(condition: int, a: int, b: int) -> int:
        return apply("add", apply("when", condition, a), apply("unless", condition, b))

    def extreme(name: str, a: int, b: int) -> int:
        """As in CasADi, it passes over a NaN, and at a tie has half of each slope."""
        known = choice(apply("equal", a, a), a, b), choice(apply("equal", b, b), b, a)
        mean = apply("divide", apply("add", a, b), two)
        return choice(apply("equal", a, b), mean, apply(name, *known))

    def hypot(a: int, b: int) -> int:
        return apply("sqrt", apply("add", apply("square", a, a), apply("square", b, b)), zero)

    rules: dict[str, Callable[[int, int], int]] = {
        "TWICE": lambda a, _: apply("multiply", two, a),
        "NOT": lambda a, _: negation(a),
        "NE": lambda a, b: negation(apply("equal", a, b)),
        "AND": lambda a, b: negation(apply("add", negation(a), negation(b))),
        "OR": lambda a, b: negation(apply("multiply", negation(a), negation(b))),
        "SIGN": lambda a, _: sign(a),
        "FABS": lambda a, _: apply("multiply", a, sign(a)),  # with CasADi's slope of 0 at 0
        "FMIN": partial(extreme, "minimum"),
        "FMAX": partial(extreme, "maximum"),
        "HYPOT": hypot,
    }
    for pair in _SAME_OPERATIONS.split():
        theirs, ours = pair.split(":")
        rules[theirs] = partial(apply, ours)
    return {getattr(casadi, f"OP_{name}"): rule for name, rule in rules.items()}
