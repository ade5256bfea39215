"""`read_nl` on files that are well formed."""

import codecs
import gzip
import lzma
import math
import os
import pickle
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from nl_writer import (
    ABOVE,
    BELOW,
    DIVIDE,
    IF,
    LOG,
    MAX,
    MIN,
    MINUS,
    NEGATE,
    PLUS,
    POWER,
    SIN,
    SQRT,
    SUM,
    TIMES,
    Function,
    Model,
    disc,
    random_model,
)

import eqtr


@pytest.fixture
def read(tmp_path):
    def read(content, name="model.nl"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, Model) else content)
        return eqtr.read_nl(tmp_path / name)

    return read


def values(problem, x):
    return np.r_[problem.objective(x), problem.constraints(x)]


def gradients(problem, x):
    jacobian = np.zeros((problem.constraint_lower.size, x.size))
    jacobian[problem.jacobian_structure] = problem.jacobian(x)
    return np.vstack([problem.gradient(x), jacobian])


def hessian(problem, x, weights):
    lower = np.zeros((x.size, x.size))
    lower[problem.hessian_structure] = problem.hessian(x, weights[1:], weights[0])
    return lower + np.tril(lower, -1).T


def differences(function, x, step=1e-6):
    columns = [np.subtract(function(x + e), function(x - e)) for e in step * np.eye(x.size)]
    return np.transpose(columns) / (2 * step)


def assert_matches(problem, model):
    x = problem.x0
    weights = np.array([0.7, -1.3, 0.9])[: 1 + len(model.constraints)]
    expected = differences(lambda point: model.values(point.tolist()), x)
    curvature = differences(lambda point: weights @ gradients(problem, point), x)
    np.testing.assert_allclose(values(problem, x), model.values(x.tolist()), 1e-9, 1e-9)
    np.testing.assert_allclose(gradients(problem, x), expected, 1e-4, 1e-5)
    np.testing.assert_allclose(hessian(problem, x, weights), curvature, 1e-3, 1e-4)


FORMS = {
    "text": lambda model: model.encode(),
    "binary": lambda model: model.encode("b"),
    "big-endian": lambda model: model.encode("b", ">"),
    "short operators": lambda model: model.encode("z"),
    "Windows": lambda model: model.encode().replace(b"\n", b"\r\n"),
    "carriage returns": lambda model: model.encode().replace(b"\n", b"\r"),
    "blank lines": lambda model: model.encode().replace(b"\n", b" \n\n"),
    "long comments": lambda model: model.encode().replace(b"\n", b"\t#" + b"\xe9" * 200 + b"\n"),
    "UTF-8 mark": lambda model: codecs.BOM_UTF8 + model.encode(),
    "UTF-16": lambda model: model.encode().decode().encode("utf-16"),
    "gzip": lambda model: gzip.compress(model.encode()),
    "xz": lambda model: lzma.compress(model.encode("b")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_problem(read, form):
    model = disc(extra=[("S", 4, 1, b"scale"), (1, 2.5), ("S", 1, 1, b"tag"), (0, 7)])
    problem = read(FORMS[form](model))
    x = np.array([3.0, 0.5])
    assert problem.x0.tolist() == [0.5, 0.25]
    assert (problem.lower.tolist(), problem.upper.tolist()) == ([0, -np.inf], [5, np.inf])
    assert (problem.constraint_lower[0], problem.constraint_upper[0]) == (-np.inf, 1)
    assert values(problem, x).tolist() == [-11, 9.25]
    assert gradients(problem, x).tolist() == [[-3, -4], [6, 1]]
    assert hessian(problem, x, [1.0, 1.5]).tolist() == [[3, 0], [0, 3]]


def test_random_models_have_exact_derivatives(read):
    checked = 0
    for seed in range(300):
        model = random_model(random.Random(seed))
        problem = read(model)
        x = problem.x0
        with np.errstate(all="ignore"):
            try:
                fine, coarse = (
                    differences(lambda point, m=model: m.values(point.tolist()), x, step)
                    for step in (1e-6, 1e-4)
                )
            except (ArithmeticError, ValueError):
                continue
        found = values(problem, x), gradients(problem, x), hessian(problem, x, np.ones(len(fine)))
        if all(np.isfinite(part).all() for part in found) and np.allclose(fine, coarse):
            assert_matches(problem, model)
            checked += 1
    assert checked > 200


SQUARE = (TIMES, 0, 0)
AWKWARD = {
    "a variable as a branch": ([], Function((TIMES, 0, (MAX, -1.0, 1)))),
    "constant branches": ([], Function((TIMES, SQUARE, (IF, (BELOW, 1, 2.0), 3.0, 4.0)))),
    "a choice in a condition": ([], Function((IF, (ABOVE, (MIN, 0, 1), 0.0), SQUARE, 1))),
    "zero times a choice": ([Function(0.0)], Function((PLUS, (TIMES, 2, (MAX, 0, 1)), SQUARE))),
    "linear terms that cancel": ([], Function((PLUS, (SIN, 0), 0), {0: -1.0})),
    "a sum over a constant": ([], Function((POWER, (DIVIDE, (SUM, 0, 0, 1), 2.0), 2.0))),
    "nested sums": (
        [Function((TIMES, 0, 1)), Function((PLUS, SQUARE, 2)), Function((PLUS, (TIMES, 3, 3), 2))],
        Function((PLUS, 3, 4)),
    ),
    "a defined variable as a linear term": (
        [Function(SQUARE), Function(1.0, {2: 3.0})],
        Function(3),
    ),
    "a compared defined variable": (
        [Function((SIN, 0))],
        Function((SUM, SQUARE, (TIMES, 0, 2), (IF, (BELOW, 2, 9.0), 1, 0))),
    ),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_forms(read, case):
    defined, objective = AWKWARD[case]
    model = Model([0.3, 0.8], [objective], [Function((SIN, (TIMES, 0, 1)))], defined)
    assert_matches(read(model), model)


@pytest.mark.parametrize("length", [60, 1500])
def test_a_chain_of_defined_variables_is_not_written_out_in_full(read, length):
    """Each link uses the one before twice, so in full it would have 2 ** length terms."""
    links = [Function((PLUS, k + 1, (TIMES, 1 / length, (SIN, k + 1)))) for k in range(length)]
    model = Model([0.3, 0.8], [Function((TIMES, 0, length + 1))], defined=links)
    assert_matches(read(model), model)


def test_a_named_sum_keeps_its_hessian_sparse(read):
    n = 300
    total = Function((SUM, *((POWER, k, 4.0) for k in range(n))))
    problem = read(Model([1.0] * n, [Function(n)], [Function(n)], [total]))
    assert problem.hessian_structure[0].size == n


def test_a_piecewise_linear_term(read):
    slopes = b"o64\n2\nn-1\ns1\nl3\nv0\n"  # -1 up to x = 1, then 3
    problem = read(Model([0.0], [Function((SIN, 0))]).encode().replace(b"o41\nv0\n", slopes))
    assert [problem.objective([x]) for x in (0.5, 2)] == [-0.5, 2]
    assert problem.gradient([2]) == [3]


def test_solves_a_maximisation_with_starting_duals(read):
    model = disc(maximize=True, extra=[("d", 1), (0, 2.0)])
    model.objectives = [Function(0.0, {0: 3.0, 1: 4.0}), Function(SQUARE)]
    problem = read(model)
    assert problem.maximize
    assert problem.multipliers0.tolist() == [-2]
    result = eqtr.solve(problem)
    assert (result.status, result.fun) == ("optimal", pytest.approx(5))
    assert result.multipliers == pytest.approx([-2.5])


def test_no_objective_and_no_constraints(read):
    root = eqtr.solve(read(Model([1.0], [], [Function((MINUS, SQUARE, 2.0))])))
    assert (root.success, root.fun, root.x[0]) == (True, 0, pytest.approx(math.sqrt(2)))
    free = eqtr.solve(read(Model([1.0], [Function(SQUARE, {0: -6.0})])))
    assert (free.success, free.x[0]) == (True, pytest.approx(3))
    assert eqtr.solve(read(Model([1.0]))).success


def test_what_is_undefined_is_nan_in_any_order_of_calls(read, capfd):
    model = Model([1.0], [Function((SQRT, 0))], [Function(1), Function((SQRT, 0))])
    model.defined = [Function((LOG, (PLUS, 0, 1.0)))]
    problem = read(model)
    calls = {
        "value": lambda x: values(problem, x),
        "gradient": problem.gradient,
        "jacobian": problem.jacobian,
        "hessian": lambda x: problem.hessian(x, [1, 1], 1),
    }
    choices = random.Random(0)
    for _ in range(300):
        name, x = choices.choice(list(calls)), choices.choice([-2.0, 0.0, 4.0])
        undefined = x < 0 or (x == 0 and name != "value")
        assert np.isfinite(calls[name](np.array([x]))).all() != undefined
    assert capfd.readouterr() == ("", "")


def test_an_undefined_value_stays_in_its_row(read):
    compared = (IF, (BELOW, (LOG, 0), 1.0), 1, 2.0)
    problem = read(Model([-1.0, 3.0], [], [Function(e) for e in ((LOG, 0), SQUARE, compared)]))
    np.testing.assert_array_equal(problem.constraints(problem.x0), [np.nan, 1, np.nan])
    np.testing.assert_array_equal(gradients(problem, problem.x0)[1:3, 0], [np.nan, -2])
    assert hessian(problem, problem.x0, [1, 0, 1, 0]).tolist() == [[2, 0], [0, 0]]
    assert "constraint 1" not in eqtr.solve(problem).message


def test_nesting_has_no_limit_of_its_own(read):
    content = Model([0.5], [Function((NEGATE, (SIN, 0)))]).encode()
    problem = read(content.replace(b"o16\n", b"o15\n" * 200_000))
    assert problem.gradient([0.5]) == pytest.approx([math.cos(0.5)])


def test_the_logistic_function(read):
    problem = read(Model([0.0], [Function((SIN, 0))]).encode().replace(b"o41", b"o79"))
    assert (problem.objective([0]), problem.gradient([0])) == (0.5, 0.25)


def test_arguments_of_the_wrong_size(read):
    problem = read(disc())
    with pytest.raises(ValueError, match=r"x has shape \(3,\)"):
        problem.gradient(np.ones(3))
    with pytest.raises(ValueError, match=r"y has shape \(0,\)"):
        problem.hessian(np.ones(2), [], 1)


@pytest.mark.parametrize("name", ["with space .nl", "m\u00f8del.v2.nl.gz", "model.txt", "x" * 250])
def test_any_path(read, name):
    assert read(disc(), name).x0.size == 2


def test_a_stub_a_string_or_bytes(read, tmp_path):
    read(disc())
    for path in (tmp_path / "model", str(tmp_path / "model.nl"), os.fsencode(tmp_path / "model")):
        assert eqtr.read_nl(path).x0.size == 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_names(read, tmp_path, encoding):
    (tmp_path / "model.col").write_bytes("x['a b']\r\nh\u00f6he\r\n".encode(encoding))
    (tmp_path / "model.row").write_bytes("disc\ncost".encode(encoding))
    names = read(gzip.compress(disc().encode()), "model.nl.gz")._names
    assert names.variables == ("x['a b']", "h\u00f6he")
    assert names.constraints == ("disc",)


@pytest.mark.parametrize(("names", "fault"), [(b"a\nb\nc\n", "3 names"), (b"\xe9\nb\n", "UTF-8")])
def test_unusable_names_are_a_warning(read, tmp_path, names, fault):
    (tmp_path / "model.col").write_bytes(names)
    with pytest.warns(UserWarning, match=f"model.col is ignored: .*{fault}"):
        assert read(disc())._names.variables is None


def test_a_pickle_needs_no_file(read, tmp_path):
    problem = read(disc())
    (tmp_path / "model.nl").unlink()
    copy = pickle.loads(pickle.dumps(problem))
    del problem
    assert eqtr.solve(copy).fun == pytest.approx(-5)


def test_models_are_independent_across_threads(read):
    def scaled(factor):
        terms = [(SQRT, (TIMES, factor, 0))] * 2000
        return read(Model([1.0], [Function((SUM, *terms))], [Function((LOG, 0))]))

    problems = {factor: scaled(factor) for factor in (1.0, 4.0)}

    def work(seed):
        choices = random.Random(seed)
        for _ in range(150):
            factor, x = choices.choice([1.0, 4.0]), choices.choice([-1.0, 1.0, 4.0])
            expected = -500 * math.sqrt(factor) * x**-1.5 - x**-2 if x > 0 else math.nan
            np.testing.assert_allclose(problems[factor].hessian([x], [1], 1), expected)
            if choices.random() < 0.02:  # opens and closes a model meanwhile
                pickle.loads(pickle.dumps(problems[factor]))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))


MEMORY_SCRIPT = """
import resource, sys, eqtr
def used():
    return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
small, large = sys.argv[1:]
eqtr.read_nl(small)
resource.setrlimit(resource.RLIMIT_AS, (used() + 120_000_000, resource.RLIM_INFINITY))
for _ in range(25):  # together they would not fit
    eqtr.read_nl(small)
try:
    eqtr.read_nl(large)
except MemoryError:
    print("no memory", eqtr.read_nl(small).objective([0.0]))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs a limit on the address space")
def test_memory_is_returned_and_running_out_is_an_exception(tmp_path):
    for name, terms in (("small", 40_000), ("large", 2_000_000)):
        text = Model([1.0], [Function((SIN, 0))]).encode()
        long_sum = b"o54\n%d\n" % terms + b"o46\nv0\n" * terms
        (tmp_path / name).write_bytes(text.replace(b"o41\nv0\n", long_sum))
    command = [sys.executable, "-c", MEMORY_SCRIPT, tmp_path / "small", tmp_path / "large"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.stdout == "no memory 40000.0\n", run.stderr


def test_numbers_are_read_to_the_last_bit(tmp_path):
    choices = random.Random(5)
    words = ["-0", "-0.0", ".5", "5.", "1e3", "+7", "999999999999999", "9007199254740993"]
    for _ in range(3000):
        digits = "".join(choices.choices("0123456789", k=choices.randint(1, 19)))
        point = choices.randint(0, len(digits))
        words.append(f"{choices.choice(['', '-'])}{digits[:point]}.{digits[point:]}")
    pieces = Model([0.125] * len(words)).encode().decode().split("0.125")
    text = "".join(piece + word for piece, word in zip(pieces, [*words, ""], strict=True))
    (tmp_path / "numbers.nl").write_text(text)
    found = eqtr.read_nl(tmp_path / "numbers.nl").x0
    assert found.tobytes() == np.array([float(word) for word in words]).tobytes()


def test_every_decimal_rounds_as_pythons_does(read):
    rng = random.Random(0)
    texts = ["9007199254740993", "9007199254740993.0", "0.1e-26", "1e27", "1e28", "-0.0", "1E+5"]
    texts += ["4503599627370497.5", "4503599627370496.5", "1.", ".5", "+2", "0" * 120 + "7"]
    for _ in range(4000):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 21)))
        point = rng.randint(0, len(digits))
        texts.append(f"{rng.choice(['', '-'])}{digits[:point]}.{digits[point:]}")
        texts[-1] += rng.choice(["", f"e{rng.randint(-30, 30)}"])
    n = len(texts)
    lines = ["g3 1 1 0", f" {n} 0 1 0 0", " 0 0", " 0 0", " 0 0 0", " 0 0 0 1", " 0 0 0 0 0"]
    lines += [" 0 0", " 0 0", " 0 0 0 0 0", "O0 0", "n0", f"x{n}"]
    lines += [f"{index} {text}" for index, text in enumerate(texts)] + ["b", *["3"] * n]
    lines += [f"k{n - 1}", *["0"] * (n - 1), ""]
    assert list(read("\n".join(lines).encode()).x0) == [float(text) for text in texts]
