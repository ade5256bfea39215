"""Stand-ins for NumPy's numbers and arrays, which record what is done to them in a graph."""

import sys
from collections.abc import Callable, Iterator
from types import TracebackType
from typing import Any

import numpy as np

from eqtr._expressions import errors
from eqtr._expressions.errors import TraceError
from eqtr._expressions.functions import Nodes
from eqtr._expressions.returned_float import only_returns_follow
from eqtr._kernels.expressions.graph import Graph

_NUMBERS = (float, int, np.float64)
_COMPARISONS = ("less", "less_equal", "equal")


class Tape:
    """One trace: its graph, and the functions that stand in for NumPy's."""

    def __init__(self, size: int, ufunc: Callable[..., Any], function: Callable[..., Any]) -> None:
        self.graph, self.ufunc, self.function = Graph(size), ufunc, function
        self.squares: dict[int, int] = {}  # of norms: they are smooth at 0, where a norm is not
        self.returned: tuple[float, Symbol, TraceError] | None = None  # see returned_float.py

    def record(self, function: Callable[..., Any]) -> Nodes:
        """The nodes of what a function of the variables returns."""
        self.returned = None
        try:
            output = function(Array(self, np.arange(self.graph.variable_count, dtype=np.intc)))
        except Exception:
            if self.returned is None:
                raise
            output = None
        if self.returned is not None:
            stand_in, symbol, objection = self.returned
            if output is not stand_in:
                raise objection
            output = symbol
        return self.nodes(output).ravel()

    def nodes(self, value: Any) -> Nodes:
        """The nodes of a symbol, of numbers, or of any nesting of those."""
        if isinstance(value, Symbol):
            if value.tape is not self:
                raise TraceError("it uses a value that it kept from an earlier trace.")
            return value.nodes
        if isinstance(value, list | tuple) and any(isinstance(part, Array) for part in value):
            return np.stack([self.nodes(part) for part in value])
        if isinstance(value, np.ma.MaskedArray):
            raise TraceError("it uses a masked array. Use np.where on a plain one.")
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind in "biuf":
            return self.graph.constants(array.astype(float).ravel()).reshape(array.shape)
        if array.dtype.kind != "O":
            raise TraceError(f"it uses values of type {array.dtype}; only real ones are traced.")
        found = [self._entry(entry) for entry in array.flat]
        return np.array(found, np.intc).reshape(array.shape)

    def _entry(self, value: Any) -> int:
        if (node := self._single(value)) >= 0:
            return node
        return self.nodes(value if isinstance(value, Symbol) else float(value)).item()

    def wrap(self, nodes: Any, boolean: bool = False) -> Any:
        if isinstance(nodes, np.ndarray) and nodes.ndim:
            return Array(self, nodes, boolean)
        return Scalar(self, int(nodes), boolean)

    def lift(self, value: Any) -> Any:
        return self.wrap(self.nodes(value), is_boolean(value))

    def apply(self, name: str, left: Any, right: Any = None) -> Any:
        """One of the graph's operations, with broadcasting."""
        boolean = name in _COMPARISONS
        first = self._single(left)
        second = first if right is None else self._single(right) if first >= 0 else -1
        if second >= 0:
            return Scalar(self, self.graph.apply_one(name, first, second), boolean)
        a = self.nodes(left)
        a, b = (a, a) if right is None else np.broadcast_arrays(a, self.nodes(right))
        return self.wrap(self.graph.apply(name, a.ravel(), b.ravel()).reshape(a.shape), boolean)

    def _single(self, value: Any) -> int:
        """The node of one number, or -1. This spares a Python loop the cost of arrays."""
        if type(value) is Scalar and value.tape is self:
            return value.node
        return self.graph.one_constant(value) if type(value) in _NUMBERS else -1

    def known(self, value: Any, objection: str) -> Any:
        """Plain numbers in place of a symbol that does not depend on x."""
        if not isinstance(value, Symbol):
            return value
        numbers = self.graph.constant_values(value.nodes.ravel())
        if numbers is None:
            raise TraceError(objection)
        return numbers.reshape(value.shape).astype(bool if value.boolean else float)


def is_boolean(value: Any) -> bool:
    return isinstance(value, bool) or getattr(value, "dtype", None) == np.bool_


def _operators(ufunc: np.ufunc) -> tuple[Any, Any, Any]:
    """A binary operator, its reflection, and its form that works in place."""
    name = ufunc.__name__
    direct = (*_NUMBERS, Scalar) if name in ("add", "subtract", "multiply", "divide") else ()

    def operate(self: "Symbol", other: Any, operands: tuple[Any, Any]) -> Any:
        if type(other) in direct and not self.boolean:  # a Python loop does little else
            return self.tape.apply(name, *operands)
        return self.tape.ufunc(self.tape, ufunc, "__call__", operands, {})

    return (
        lambda self, other: operate(self, other, (self, other)),
        lambda self, other: operate(self, other, (other, self)),
        lambda self, other: ufunc(self, other, out=self),
    )


def _method(function: Callable[..., Any]) -> Any:
    def method(self: Any, *arguments: Any, **keywords: Any) -> Any:
        return function(self, *arguments, **keywords)  # a ufunc itself would not bind `self`

    return method


_BINARY: dict[str, Any] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "truediv": np.divide,
}
_BINARY |= {"pow": np.power, "mod": np.remainder, "floordiv": np.floor_divide}
_BINARY |= {"and": np.logical_and, "or": np.logical_or, "xor": np.logical_xor, "matmul": np.matmul}
_UNPAIRED: dict[str, Any] = {
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
}
_UNPAIRED |= {"eq": np.equal, "ne": np.not_equal, "neg": np.negative, "pos": np.positive}
_UNPAIRED |= {"abs": np.absolute, "invert": np.logical_not}
_METHODS = """sum mean prod cumsum cumprod max min var std any all dot ravel squeeze swapaxes repeat
    take diagonal trace copy round conj conjugate"""
# An array of objects, such as np.array([x[0], x[1]]), looks for these on each of its entries.
_ENTRY_METHODS = """sqrt cbrt exp exp2 expm1 log log2 log10 log1p sin cos tan sinh cosh tanh arcsin
    arccos arctan arcsinh arccosh arctanh arctan2 hypot fabs rint deg2rad rad2deg radians degrees"""


class Symbol:
    """What numbers and arrays share. Operators and methods are added below."""

    __slots__ = ("boolean", "tape")
    __array_priority__ = 1000.0
    tape: Tape
    boolean: bool
    nodes: Any

    shape = property(lambda self: self.nodes.shape)
    ndim = property(lambda self: self.nodes.ndim)
    size = property(lambda self: self.nodes.size)
    # With this, np.zeros(n, dtype=x.dtype) can hold symbols.
    dtype = property(lambda self: np.dtype(bool if self.boolean else object))
    real = property(lambda self: self)
    T = property(lambda self: self.transpose())

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        return self.tape.ufunc(self.tape, ufunc, method, inputs, keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return self.tape.function(self.tape, function, arguments, keywords)

    def __bool__(self) -> bool:
        return bool(self.tape.known(self, errors.BRANCH))

    def __float__(self) -> float:
        tape, caller = self.tape, sys._getframe(1)
        try:
            return float(tape.known(self, errors.NUMBER).item())
        except TraceError as error:
            if tape.returned is not None or self.size != 1 or not only_returns_follow(caller):
                raise
            place = TracebackType(None, caller, caller.f_lasti, caller.f_lineno)
            tape.returned = float("nan"), self, error.with_traceback(place)
            return tape.returned[0]

    def __int__(self) -> int:
        return int(self.tape.known(self, errors.INDEX).item())

    def __round__(self, digits: int = 0) -> Any:
        return self.tape.function(self.tape, np.round, (self, digits), {})

    def __deepcopy__(self, memo: Any = None) -> Any:
        return self.tape.wrap(self.nodes.copy(), self.boolean)

    __copy__ = __deepcopy__

    def __repr__(self) -> str:
        return f"<traced values of shape {self.shape}>"

    def __format__(self, style: str) -> str:
        return repr(self)  # a function may print its progress

    def reshape(self, *shape: Any, **keywords: Any) -> Any:
        return self.tape.wrap(self.nodes.reshape(*shape, **keywords), self.boolean)

    def transpose(self, *axes: Any) -> Any:
        return self.tape.wrap(self.nodes.transpose(*axes), self.boolean)

    def flatten(self, order: str = "C") -> Any:
        return self.tape.wrap(self.nodes.flatten(order), self.boolean)

    def item(self, *index: Any) -> Any:
        return self.tape.wrap(self.nodes.item(*index), self.boolean)

    def clip(self, min: Any = None, max: Any = None) -> Any:
        return np.clip(self, min, max)  # type: ignore[call-overload]

    def astype(self, dtype: Any, copy: bool = True) -> Any:
        kind = np.dtype(dtype)
        if kind.kind == "b":
            return self.tape.ufunc(self.tape, np.not_equal, "__call__", (self, 0.0), {})
        if kind.kind in "iu":
            return self.tape.apply("trunc", self)
        if kind not in (float, object):
            raise TraceError(f"it converts to {kind}. Keep to float64.")
        return self.tape.wrap(self.nodes.copy() if copy else self.nodes)


class Scalar(Symbol):
    """It is no sequence, so NumPy takes a list of these for an array of objects."""

    __slots__ = ("node",)
    nodes = property(lambda self: np.array(self.node, np.intc))

    def __init__(self, tape: Tape, node: int, boolean: bool = False) -> None:
        self.tape, self.node, self.boolean = tape, node, boolean


class Array(Symbol):
    """Its nodes are a NumPy array, so views and writes behave as NumPy's do."""

    __slots__ = ("nodes",)
    flat = property(lambda self: iter(self.flatten()))

    def __init__(self, tape: Tape, nodes: Nodes, boolean: bool = False) -> None:
        self.tape, self.nodes, self.boolean = tape, nodes, boolean

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator[Any]:
        return (self.tape.wrap(part, self.boolean) for part in self.nodes)

    def __getitem__(self, index: Any) -> Any:
        return self.tape.wrap(self.nodes[self._plain(index)], self.boolean)

    def __setitem__(self, index: Any, value: Any) -> None:
        if self.boolean and not is_boolean(value):
            value = value != 0
        nodes = self.tape.nodes(value)
        if isinstance(index, Array) and index.boolean and nodes.size == 1:
            mask = index.reshape(index.shape + (1,) * (self.ndim - index.ndim))
            self.nodes[...] = np.where(mask, value, self).nodes  # type: ignore[attr-defined]
        else:
            self.nodes[self._plain(index)] = nodes

    def _plain(self, index: Any) -> Any:
        if isinstance(index, tuple):
            return tuple(self.tape.known(part, errors.INDEX) for part in index)
        return self.tape.known(index, errors.INDEX)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        if sys._getframe(1).f_globals.get("__name__", "").startswith("scipy.sparse._"):
            return np.empty((), object)  # only then does a sparse matrix leave `@` to us
        if dtype is not None and np.dtype(dtype) != object:
            return self.tape.known(self, errors.NUMBER).astype(dtype)
        entries = np.empty(self.size, object)
        entries[:] = [Scalar(self.tape, node, self.boolean) for node in self.nodes.ravel().tolist()]
        return entries.reshape(self.shape)

    def tolist(self) -> Any:
        return np.asarray(self).tolist()

    def fill(self, value: Any) -> None:
        self[...] = value


for _name, _ufunc in _BINARY.items():
    _owners = (Symbol, ""), (Symbol, "r"), (Array, "i")
    for (_owner, _prefix), _operator in zip(_owners, _operators(_ufunc), strict=True):
        setattr(_owner, f"__{_prefix}{_name}__", _operator)
for _name, _ufunc in _UNPAIRED.items():
    setattr(Symbol, f"__{_name}__", _method(_ufunc))
for _name in _METHODS.split() + _ENTRY_METHODS.split():
    setattr(Symbol, _name, _method(getattr(np, _name)))
