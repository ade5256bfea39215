"""Write Cython's declarations for the Python modules that are compiled, from their annotations.

A module whose first line is `MARK` is compiled as it stands. Each plain class in it becomes an
extension type, and each plain function can be called from C. A `float`, `int` or `bool` becomes a
C number, and a compiled class a typed pointer; all else stays a Python object. An attribute has
the type that mypy gives it, where that is plain: its annotation's, or that of the argument, number
or new instance that is first assigned to it.
"""

import ast
import re
from collections.abc import Iterator
from pathlib import Path

MARK = "# Compiled: see docs/architecture.md."
NUMBERS = {"float": "double", "int": "Py_ssize_t", "bool": "bint"}
CLOSURES = (ast.Lambda, ast.FunctionDef, ast.GeneratorExp, ast.Yield, ast.YieldFrom)


def compiled_modules(package: Path) -> list[Path]:
    sources = sorted(package.rglob("*.py"))
    return [path for path in sources if path.read_text("utf-8").startswith(MARK)]


def module_name(path: Path) -> str:
    return ".".join(path.with_suffix("").parts)


def is_plain_function(node: ast.AST) -> bool:
    """Whether C can call it: Cython cannot so call a closure, a generator or a keyword."""
    if not isinstance(node, ast.FunctionDef) or node.decorator_list or node.name.startswith("__"):
        return False
    inside = (each for statement in node.body for each in ast.walk(statement))
    unusual = node.args.kwonlyargs or node.args.vararg or node.args.kwarg
    return not unusual and not any(isinstance(each, CLOSURES) for each in inside)


def plain_classes(tree: ast.Module) -> dict[str, ast.ClassDef]:
    """Those with no decorator, and no base but another of them."""
    found: dict[str, ast.ClassDef] = {}
    for node in tree.body:
        undecorated = isinstance(node, ast.ClassDef) and not node.decorator_list
        if undecorated and all(ast.unparse(base) in found for base in node.bases):
            found[node.name] = node
    return found


def offered(module: str, trees: dict[str, ast.Module]) -> tuple[set[str], set[str]]:
    """The classes and the functions that a module declares to C."""
    if module in trees:
        functions = {node.name for node in trees[module].body if is_plain_function(node)}
        return set(plain_classes(trees[module])), functions
    path = Path(*module.split(".")).with_suffix(".pxd")
    text = path.read_text("utf-8") if path.exists() else ""
    classes = re.findall(r"^cdef class (\w+)", text, re.MULTILINE)
    return set(classes), set(re.findall(r"^cpdef (?:\w+ )?(\w+)\(", text, re.MULTILINE))


def assignments(method: ast.FunctionDef) -> Iterator[tuple[str, ast.expr | None, ast.expr | None]]:
    """The name, annotation and value of each assignment to an attribute of `self`, in order."""

    def paired(target: ast.expr, value: ast.expr | None) -> Iterator[tuple[str, ast.expr | None]]:
        if isinstance(target, ast.Tuple):
            values = value.elts if isinstance(value, ast.Tuple) else [None] * len(target.elts)
            for pair in zip(target.elts, values, strict=True):
                yield from paired(*pair)
        elif isinstance(target, ast.Attribute) and ast.unparse(target.value) == "self":
            yield target.attr, value

    statements = [node for node in ast.walk(method) if isinstance(node, ast.Assign | ast.AnnAssign)]
    for node in sorted(statements, key=lambda node: node.lineno):
        annotated = isinstance(node, ast.AnnAssign)
        for target in [node.target] if annotated else node.targets:
            for name, value in paired(target, node.value):
                yield name, node.annotation if annotated else None, value


class Declarations:
    def __init__(self, module: str, trees: dict[str, ast.Module]) -> None:
        tree, self.lines = trees[module], []
        self._own = plain_classes(tree)
        self._classes = set(self._own)
        for node in tree.body:
            if isinstance(node, ast.ImportFrom):
                classes, functions = offered(node.module, trees)
                names = {alias.name for alias in node.names if alias.asname is None}
                self._classes |= names & classes
                if known := sorted(names & (classes | functions)):
                    self.lines.append(f"from {node.module} cimport {', '.join(known)}")
        self.lines += [f"cdef class {name}" for name, node in self._own.items() if not node.bases]
        for node in self._own.values():
            self._declare_class(node)
        self.lines += [self._signature(node) for node in tree.body if is_plain_function(node)]

    def _type(self, annotation: ast.expr | None) -> str:
        text = ast.unparse(annotation).strip("'") if annotation else ""
        pointer = text.removesuffix(" | None")
        return NUMBERS.get(text) or (pointer if pointer in self._classes else "object")

    def _type_of_value(self, value: ast.expr | None, method: ast.FunctionDef) -> str:
        if isinstance(value, ast.Constant):
            return NUMBERS.get(type(value.value).__name__, "object")
        if isinstance(value, ast.Call):
            return self._type(value.func)
        arguments = {each.arg: each for each in method.args.args + method.args.kwonlyargs}
        if isinstance(value, ast.Name) and value.id in arguments:
            return self._type(arguments[value.id].annotation)
        return "object"

    def _attributes(self, node: ast.ClassDef) -> dict[str, str]:
        """Those of its bases come first."""
        found = {}
        for base in node.bases:
            found |= self._attributes(self._own[ast.unparse(base)])
        for each in node.body:
            if isinstance(each, ast.AnnAssign):
                found.setdefault(ast.unparse(each.target), self._type(each.annotation))
        for method in (each for each in node.body if isinstance(each, ast.FunctionDef)):
            for name, annotation, value in assignments(method):
                kind = self._type(annotation) if annotation else self._type_of_value(value, method)
                found.setdefault(name, kind)
        return found

    def _declare_class(self, node: ast.ClassDef) -> None:
        bases = [ast.unparse(base) for base in node.bases]
        inherited = [name for base in bases for name in self._attributes(self._own[base])]
        self.lines.append(f"cdef class {node.name}{f'({bases[0]})' if bases else ''}:")
        body = [] if bases else ["cdef object __weakref__"]
        for name, kind in self._attributes(node).items():
            body += [] if name in inherited else [f"cdef public {kind} {name}"]
        body += [self._signature(each) for each in node.body if is_plain_function(each)]
        self.lines += [f"    {line}" for line in body or ["pass"]]

    def _signature(self, node: ast.FunctionDef) -> str:
        required = len(node.args.args) - len(node.args.defaults)
        arguments = [
            each.arg
            if each.arg == "self"
            else f"{self._type(each.annotation)} {each.arg}{'=*' if place >= required else ''}"
            for place, each in enumerate(node.args.args)
        ]
        return f"cpdef {self._type(node.returns)} {node.name}({', '.join(arguments)})"


def write_declarations(sources: list[Path], folder: Path) -> None:
    """A file that has not changed keeps its date, so that nothing is compiled again."""
    trees = {module_name(path): ast.parse(path.read_text("utf-8")) for path in sources}
    for path in sources:
        text = "\n".join(Declarations(module_name(path), trees).lines) + "\n"
        target = folder / path.with_suffix(".pxd")
        if not target.exists() or target.read_text("utf-8") != text:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(text, "utf-8")
