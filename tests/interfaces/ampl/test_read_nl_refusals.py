"""`read_nl` on files that are missing, damaged or beyond eqtr. A crash here ends the test run."""

import gzip
import lzma
import os
import random
import re
import tracemalloc

import numpy as np
import pytest
from nl_writer import BELOW, IF, MAX, SIN, SUM, TIMES, Function, Model, disc

import eqtr

MUTATIONS = 6000 if os.environ.get("EQTR_SANITIZE") else 600
EVERY_SEGMENT = Model(
    x0=[0.5, 0.25, 2.0],
    defined=[Function((SIN, 0), {1: 2.0}), Function((TIMES, 3, 2))],
    objectives=[Function((SUM, 4, (MAX, 0, 1, 1.5), (IF, (BELOW, 3, 1.0), 2, 0.0)), {2: 1.0})],
    constraints=[Function((TIMES, 4, 0)), Function(0.0, {0: 1.0, 2: -1.0})],
    bounds=[("0", 0.0, 5.0), ("3",), ("2", -1.0)],
    constraint_bounds=[("1", 1.0), ("4", 0.5)],
    extra=[
        ("S", 4, 1, b"scale"),
        (1, 2.5),
        ("S", 5, 1, b"scaling_factor"),
        (0, 2.0),
        ("d", 1),
        (1, 0.5),
    ],
)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "model.nl").write_bytes(content)
        return eqtr.read_nl(tmp_path / "model.nl")

    return read


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent.nl"):
        eqtr.read_nl(tmp_path / "absent.nl")
    with pytest.raises(IsADirectoryError):
        eqtr.read_nl(tmp_path)


@pytest.mark.parametrize("form", ["g", "b", "gzip", "xz"])
def test_every_truncation(read, form):
    pack = {"gzip": gzip.compress, "xz": lzma.compress}.get(form, bytes)
    content = pack(EVERY_SEGMENT.encode("b" if form == "b" else "g"))
    assert read(content).x0.size == 3
    for length in range(len(content)):
        with pytest.raises(ValueError, match="model.nl: .*(cut off|empty|not an .nl file)"):
            read(content[:length])


def mutate(content, choices):
    pieces = (
        re.split(rb"(\n)", content) if choices.random() < 0.4 else re.findall(rb"(?s).", content)
    )
    for _ in range(choices.randint(1, 3)):
        place = choices.randrange(len(pieces))
        pieces[place] = choices.choice(
            [
                b"",
                choices.randbytes(1),
                choices.choice(pieces),
                pieces[place] * 2,
                b"%d" % choices.choice([0, 1, 2, 3, 4, 5, -1, 2**31 - 1, 2**40]),
            ]
        )
    return b"".join(pieces)


@pytest.mark.parametrize("form", ["g", "b"])
def test_mutations_are_refused_or_usable(read, capfd, form):
    choices, content = random.Random(1), EVERY_SEGMENT.encode(form)
    usable = 0
    for _ in range(MUTATIONS):
        try:
            problem = read(mutate(content, choices))
        except ValueError:
            continue
        x, y = problem.x0, np.ones(problem.constraint_lower.size)
        assert isinstance(problem.objective(x), float)
        assert problem.constraints(x).shape == y.shape
        assert problem.gradient(x).shape == x.shape
        assert problem.jacobian(x).shape == problem.jacobian_structure[0].shape
        assert problem.hessian(x, y, 1).shape == problem.hessian_structure[0].shape
        usable += 1
    assert MUTATIONS / 60 < usable < MUTATIONS * 2 / 3
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b" 0 0 0 0 0\n 2 2", b" 1 0 0 0 1\n 2 2", "integer variables, and the model has 2"),
        (b"\n 1 1\n", b"\n 1 1 1 0 0 0\n", "complementarity constraints"),
        (b"r\n1 1.0", b"r\n5 1 1", "complementarity constraints"),
        (b" 2 1 1 0 0", b" 2 1 1 0 0 1", "logical constraints"),
        (b"C0\n", b"Q0\nC0\n", "line 11: expected the letter of a segment"),
        (b"C0\n", b"F0 1 -1 f\nF0 1 -1 g\nC0\n", "imported function 0 is declared twice"),
        (b"o0\n", b"f0 2\n", "imported function 0 is not declared"),
        (b"v1\n", b"h1:a\n", "a string can only be the argument of an imported function"),
        (b"o0\n", b"o80\n", "o80 is not an operator"),
        (b"o0\n", b"o-1\n", "o-1 is not an operator"),
        (b"C0\n", b"S0 1 sosno\n0 1\nC0\n", "special ordered sets"),
        (b"o0\n", b"o59\n2\n", "constraint programming"),
        (b"o0\n", b"o57\n", "cannot take `round`"),
        (b"o0\n", b"o22\n", "o22 is not an operator that can stand here"),
        (b"v1\n", b"v2\n", "line 17: a variable's number is 2, but it must be from 0 to 1"),
        (b"n2.0\no5", b"n2,5\no5", "line 15: expected a number, but found '2,5'"),
        (b"n2.0\no5", b"nnan\no5", "line 15: a number is NaN"),
        (b"0 0.5\n", b"0 1e999\n", "starting value is infinite"),
        (b"J0 2\n0 0.0\n1 0.0", b"J0 2\n0 0.0\n0 0.0", "constraint 0 lists variable 0 twice"),
        (b"k1\n1\n", b"k1\n2\n", "k segment"),
        (b"O0 0\n", b"C0\nn0\nO0 0\n", "constraint 0 is given twice"),
        (b"0 0.0 5.0", b"0 6.0 5.0", "between the bounds 6.0 and 5.0 of variable 0"),
        (b" 2 1 1 0 0", b" 0 1 1 0 0", "no variables"),
        (b"g3 1 1 0", b"var x;", "not an .nl file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_message_names_the_cause(read, old, new, message):
    content = disc().encode()
    assert content.count(old) == 1
    with pytest.raises(ValueError, match=message):
        read(content.replace(old, new))


def test_a_variable_that_its_function_does_not_list(read):
    long_sum = Function((SUM, *range(40)))
    content = Model([0.0] * 41, [], [Function((SIN, 41))], [long_sum]).encode()
    with pytest.raises(ValueError, match="constraint 0 uses variable 40"):
        read(content.replace(b"v39\n", b"v40\n"))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b" 2 1 1 0 0", b" 2000000000 1 1 0 0"),
        (b" 2 1 1 0 0", b" 2 2000000000 1 0 0"),
        (b"\n 2 2\n", b"\n 2000000000 2\n"),
        (b"0 0 0 0 0\nC0", b"0 0 0 2000000000 0\nC0"),
        (b"o0\n", b"o54\n30000000\n"),
    ],
)
def test_a_huge_count_allocates_nothing(read, old, new):
    read(disc().encode())
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="model.nl"):
            read(disc().encode().replace(old, new))
        assert tracemalloc.get_traced_memory()[1] < 1_000_000
    finally:
        tracemalloc.stop()
