"""Imported functions against the same functions written out."""

import math
import pickle
import random
import shutil
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from function_library import compiled_library
from nl_writer import ABOVE, EXP, IF, MINUS, PLUS, POWER, SIN, SQRT, SUM, TIMES, Function, Model

import eqtr
from eqtr._interfaces.command_line.main import main

NAMES = ["product", "named", "root", "first_order", "median", "random", "absent"]


@pytest.fixture(autouse=True)
def library(tmp_path_factory, monkeypatch):
    path = compiled_library(tmp_path_factory)
    monkeypatch.setenv("AMPLFUNC", path)
    return path


@pytest.fixture
def read(tmp_path):
    def read(model, form="g"):
        (tmp_path / "model.nl").write_bytes(replace(model, imported=NAMES).encode(form))
        return eqtr.read_nl(tmp_path / "model.nl")

    return read


def minimising(expression, x0):
    return Model(x0, [Function(expression)])


def everything(problem, x):
    n, y = len(x), np.arange(1.0, problem.constraint_lower.size + 1)
    jacobian, hessian = np.zeros((y.size, n)), np.zeros((n, n))
    jacobian[problem.jacobian_structure] = problem.jacobian(x)
    hessian[problem.hessian_structure] = problem.hessian(x, y, 0.7)
    parts = problem.objective(x), problem.constraints(x), problem.gradient(x), jacobian, hessian
    return np.concatenate([np.ravel(part) for part in parts])


def twins(choices, count, depth):
    """One expression with calls, and the same without."""
    if depth == 0:
        return (choices.choice([*range(count), 0.75]),) * 2
    (a, plain_a), (b, plain_b) = (twins(choices, count, choices.randrange(depth)) for _ in "ab")
    return choices.choice(
        [
            (("product", a, 0.25, b), (TIMES, 0.5, (TIMES, plain_a, plain_b))),
            (("named", b"sin", a), (SIN, plain_a)),
            (("named", (SIN, a), b"e x:p"), (EXP, (SIN, plain_a))),
            (("root", (EXP, (SIN, b))), (SQRT, (EXP, (SIN, plain_b)))),
            ((SUM, a, ("product",), ("median", 9.0, 1.0, 3.0)), (PLUS, plain_a, 5.0)),
            ((TIMES, a, b), (TIMES, plain_a, plain_b)),
        ]
    )


@pytest.mark.parametrize("form", ["g", "b"])
def test_nested_and_shared_calls_have_exact_derivatives(read, form):
    choices = random.Random(3)
    for _ in range(40):
        pairs = [twins(choices, count, 4) for count in (3, 4, 5, 5, 5)]
        problems = []
        for side in range(2):
            first, second, *functions = (Function(pair[side]) for pair in pairs)
            model = Model([0.0] * 3, functions[:1], functions[1:], defined=[first, second])
            problems.append(read(model, form))
        for _ in range(2):
            x = [choices.uniform(-1, 1) for _ in range(3)]
            found, expected = (everything(problem, x) for problem in problems)
            assert found == pytest.approx(expected, rel=1e-11, abs=1e-12)


def test_a_missing_hessian_is_differenced(read):
    called = read(minimising(("first_order", 0, 1), [0.0, 0.0]))
    plain = read(minimising((TIMES, (POWER, 0, 3.0), 1), [0.0, 0.0]))
    assert everything(called, [2.0, 0.0]) == pytest.approx(everything(plain, [2.0, 0.0]))
    assert everything(called, [2.0, -3.0]) == pytest.approx(everything(plain, [2.0, -3.0]))


def test_an_error_undefines_its_own_row_alone(read):
    guarded = (IF, (ABOVE, 0, 0.0), ("root", 0), (TIMES, 3.0, 0))
    rows = [Function(("root", 0)), Function(("root", 1)), Function(guarded)]
    problem = read(Model([0.0, 0.0], constraints=rows))
    for x, values, slopes in (
        ([-1, 4], [math.nan, 2, -3], [math.nan, 0.25, 3]),
        ([0, 4], [0, 2, 0], [math.nan, 0.25, 3]),
    ):
        assert problem.jacobian(x) == pytest.approx(slopes, nan_ok=True)
        assert problem.constraints(x) == pytest.approx(values, nan_ok=True)


def test_an_error_shortens_the_step(read):
    result = eqtr.solve(read(minimising((MINUS, 0, ("root", 0)), [30.0])))
    assert result.success
    assert result.x == pytest.approx([0.25])


def test_an_error_at_the_start_is_quoted(read, tmp_path):
    read(minimising(("root", 0), [-2.0]))
    assert main([str(tmp_path / "model"), "-AMPL"]) == 0
    text = (tmp_path / "model.sol").read_text()
    assert r"root(-2) failed: \x1b-2.0 is negative." in text
    assert "objno 0 502" in text


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (("root", 0, 0), "'root' takes 1 arguments, but is given 2"),
        (("median",), "takes at least 1 arguments"),
        (("root", b"text"), "takes no strings"),
        (("random", 0), "not a plain function"),
        (("absent", 0), "AMPLFUNC has the imported functions 'absent'. It names .*my functions"),
    ],
)
def test_a_call_that_does_not_fit_is_refused(read, call, complaint):
    with pytest.raises(ValueError, match=complaint):
        read(minimising(call, [1.0]))


def test_libraries_come_from_amplfunc_and_nowhere_else(read, library, tmp_path, monkeypatch):
    model = minimising(("root", 0), [4.0])
    pickled = pickle.dumps(read(model))
    assert pickle.loads(pickled).objective([9.0]) == 3
    shutil.copy(library, tmp_path / "amplfunc.dll")  # where AMPL's own solvers would look
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("AMPLFUNC")
    for load in (lambda: read(model), lambda: pickle.loads(pickled)):
        with pytest.raises(ValueError, match="AMPLFUNC .* It is not set"):
            load()
    monkeypatch.setenv("AMPLFUNC", "libm.so.6")
    with pytest.raises(ValueError, match=f"A library was not loaded: .*{tmp_path.name}/libm"):
        read(model)
    monkeypatch.setenv("AMPLFUNC", 'model.nl\n\n"amplfunc.dll"')
    assert read(model).objective([16.0]) == 4


def test_threads_share_a_model(read):
    problem = read(minimising(("root", ("root", 0)), [1.0]))
    points = np.arange(1.0, 300)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(problem.objective, points[:, None] ** 4)) == pytest.approx(points)


@pytest.mark.parametrize("form", ["g", "b"])
def test_every_truncation_of_a_call_is_refused(tmp_path, form):
    model = minimising(("product", ("named", b"sin", 0), ("named", 0, b"e x:p")), [1.0])
    content = replace(model, imported=NAMES).encode(form)
    for length in range(content.index(b"F"), len(content)):
        (tmp_path / "cut.nl").write_bytes(content[:length])
        with pytest.raises(ValueError, match="cut off"):
            eqtr.read_nl(tmp_path / "cut.nl")
