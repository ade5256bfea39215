"""The declarations from which the marked Python modules are compiled."""

import ast
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.skipif(not (ROOT / "setup.py").exists(), reason="needs the source tree")

SOURCE = """
class Part:
    size: int
    def __init__(self, scale: float, other: "Part | None", name: str) -> None:
        self.scale, self.other, self.name = scale, other, name
        self.calls, self.done, self.inner = 0, False, Part(1.0, None, "")
        self.limit: float | None = None
        self.first, self.second = name
    def grown(self, by: float = 1.0) -> "Part": ...
    def each(self):
        yield self
    def named(self, *, strict: bool) -> bool: ...

class Special(Part):
    def reset(self) -> None:
        self.calls, self.extra = 1, 2.0

class Record(NamedTuple):
    value: float

def is_small(part: Part, record: Record) -> bool: ...
"""


@pytest.fixture
def declarations(monkeypatch):
    monkeypatch.syspath_prepend(str(ROOT / "scripts"))
    monkeypatch.chdir(ROOT)
    return import_module("declarations")


def test_types_follow_the_annotations(declarations):
    lines = declarations.Declarations("parts", {"parts": ast.parse(SOURCE)}).lines
    attributes = "Py_ssize_t size,double scale,Part other,object name,Py_ssize_t calls,bint done"
    attributes += ",Part inner,object limit,object first,object second"
    assert [line.strip() for line in lines] == [
        "cdef class Part",
        "cdef class Part:",
        "cdef object __weakref__",
        *(f"cdef public {each}" for each in attributes.split(",")),
        "cpdef Part grown(self, double by=*)",
        "cdef class Special(Part):",
        "cdef public double extra",
        "cpdef object reset(self)",
        "cpdef bint is_small(Part part, object record)",
    ]


def test_every_marked_module_is_compiled(declarations):
    marked = declarations.compiled_modules(Path("eqtr"))
    assert marked
    files = [import_module(declarations.module_name(path)).__file__ for path in marked]
    assert [name for name in files if name.endswith(".py")] == []
