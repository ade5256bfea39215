"""Graphs that are built directly, against differences of a plain evaluation."""

import operator
import pickle
import random

import numpy as np
import pytest
from derivative_checks import assert_derivatives

from eqtr._expressions.functions import GraphFunctions
from eqtr._kernels.expressions.graph import Graph
from eqtr._kernels.expressions.plan import plans
from eqtr._kernels.expressions.terms import split

UNARY = {"sin": np.sin, "tanh": np.tanh, "arctan": np.arctan, "negative": operator.neg}
BINARY = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}


def nodes(*numbers):
    return np.array(numbers, np.intc)


@pytest.mark.parametrize("seed", range(60))
def test_a_random_graph(seed):
    """Deep sharing, long sums and wide sums, so that every kind of step runs."""
    choices = random.Random(seed)
    n, memory = choices.choice([2, 5, 40]), choices.choice([3, 10, 1000])
    graph, steps = Graph(n), []
    made = list(range(n))
    for _ in range(choices.choice([10, 60, 150])):
        name = choices.choice([*UNARY, *UNARY, *BINARY, *BINARY, "sum"])
        recent = range(max(len(made) - memory, 0), len(made))
        if name == "sum":
            used = choices.choices(range(len(made)), k=choices.choice([2, 30]))
            weights = np.array([choices.uniform(-2, 2) / len(used) for _ in used])
            summands = nodes(*(made[k] for k in used))
            made.append(graph.weighted_sums(np.array([0, len(used)]), summands, weights)[0])
            steps.append((lambda *values, weights=weights: weights @ values, used))
        else:
            used = choices.choices(recent, k=1 if name in UNARY else 2)
            made.append(graph.apply_one(name, made[used[0]], made[used[-1]]))
            steps.append(((UNARY | BINARY)[name], used))
    outputs = [len(made) - 1, *choices.choices(range(len(made)), k=choices.choice([1, 30]))]

    def function(x):
        values = list(x)
        for step, used in steps:
            values.append(step(*(values[k] for k in used)))
        return np.array(values)[outputs]

    rows = nodes(*(made[k] for k in outputs))
    x = np.array([choices.uniform(-0.7, 0.7) for _ in range(n)])
    assert_derivatives(GraphFunctions(graph, rows[0], rows[1:]), function, x)


def test_parameters_change_without_compiling_and_pickle():
    graph = Graph(1, 2)
    row = graph.apply_one("multiply", 1, graph.apply_one("square", 0, 0))
    functions = GraphFunctions(graph, graph.apply_one("add", row, 2), nodes(row))
    for scale in (2.0, -3.0):
        functions.parameters[:] = scale, 10
        for each in (functions, pickle.loads(pickle.dumps(functions))):
            assert each.objective([3]) == 9 * scale + 10
            assert each.jacobian([3]) == [6 * scale]
            assert each.hessian([3], [2], 1) == [6 * scale]


@pytest.mark.parametrize("inputs", [1, 40, None], ids=["one input", "forty", "one output"])
def test_a_chain_has_work_in_proportion_to_its_length(inputs):
    def entries(length):
        graph = Graph(inputs or length)
        links = [0]
        for k in range(length):
            product = graph.apply_one("multiply", links[-1], k % graph.variable_count)
            step = graph.apply_one("sin", *[product if inputs else k] * 2)
            links.append(graph.apply_one("add", links[-1], step))
        made = plans(split(graph, nodes(*(links if inputs else links[-1:]))))
        return sum(plan.entries()[0].size for plan in made)

    assert entries(4000) < 13 * entries(400)


def test_a_node_from_elsewhere_is_an_error():
    with pytest.raises(ValueError, match="not in the graph"):
        Graph(2).apply("add", nodes(0), nodes(2))
    with pytest.raises(ValueError, match="not in the graph"):
        split(Graph(2), nodes(-1))
