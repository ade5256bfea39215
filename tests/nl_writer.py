"""Small .nl files in every form, from expressions that plain Python can evaluate too.

An expression is a float, the number of a variable, or a tuple of an operator and its operands.
The operator may be the name of an imported function, whose operands may also be bytes.
"""

import math
import operator
import struct
from dataclasses import dataclass, field, replace

PLUS, MINUS, TIMES, DIVIDE, POWER, MIN, MAX, NEGATE = 0, 1, 2, 3, 5, 11, 12, 16
OR, AND, BELOW, ABOVE, NOT, IF = 20, 21, 22, 29, 34, 35
SQRT, SIN, LOG, EXP, SUM = 39, 41, 43, 44, 54
UNARY = {
    13: math.floor,
    14: math.ceil,
    15: abs,
    NEGATE: operator.neg,
    37: math.tanh,
    38: math.tan,
    SQRT: math.sqrt,
    40: math.sinh,
    SIN: math.sin,
    42: math.log10,
    LOG: math.log,
    EXP: math.exp,
    45: math.cosh,
    46: math.cos,
    47: math.atanh,
    49: math.atan,
    50: math.asinh,
    51: math.asin,
    52: math.acosh,
    53: math.acos,
}
BINARY = {
    PLUS: operator.add,
    MINUS: operator.sub,
    TIMES: operator.mul,
    DIVIDE: operator.truediv,
    4: math.fmod,
    POWER: math.pow,
    6: lambda left, right: max(left - right, 0),
    48: math.atan2,
}
LISTS = {MIN: min, MAX: max, SUM: sum}
LOGIC = {
    OR: operator.or_,
    AND: operator.and_,
    BELOW: operator.lt,
    ABOVE: operator.gt,
    NOT: operator.not_,
}


def value(expression, x):
    if not isinstance(expression, tuple):
        return x[expression] if isinstance(expression, int) else expression
    code, *operands = expression
    if code == IF:
        return value(operands[1 if value(operands[0], x) else 2], x)
    values = [value(operand, x) for operand in operands]
    return LISTS[code](values) if code in LISTS else (UNARY | BINARY | LOGIC)[code](*values)


@dataclass
class Function:
    expression: object = 0.0
    linear: dict = field(default_factory=dict)

    def value(self, x):
        return value(self.expression, x) + sum(c * x[j] for j, c in self.linear.items())


@dataclass
class Model:
    x0: list
    objectives: list = field(default_factory=list)
    constraints: list = field(default_factory=list)
    defined: list = field(default_factory=list)
    bounds: list | None = None  # records, like ("2", 0.0) for a lower bound
    constraint_bounds: list | None = None
    maximize: bool = False
    imported: list = field(default_factory=list)  # the names of functions
    extra: list = field(default_factory=list)  # further records

    def values(self, x):
        """The objectives, then the constraints."""
        x = list(x)
        for function in self.defined:
            x.append(function.value(x))
        return [function.value(x) for function in self.objectives + self.constraints]

    def encode(self, form="g", order="<"):
        n, m = len(self.x0), len(self.constraints)
        rows = [self._gradient(function) for function in self.constraints]
        gradients = [self._gradient(function) for function in self.objectives]
        records = [("F", k, 1, -1, name.encode()) for k, name in enumerate(self.imported)]
        records += self.extra
        for index, function in enumerate(self.defined):
            records += [("V", n + index, len(function.linear), 0), *function.linear.items()]
            records += _records(function.expression, self.imported)
        for index, function in enumerate(self.constraints):
            records += [("C", index), *_records(function.expression, self.imported)]
        for index, function in enumerate(self.objectives):
            records += [("O", index, int(self.maximize))]
            records += _records(function.expression, self.imported)
        records += [("x", n), *enumerate(map(float, self.x0))]
        records += [("r",), *(self.constraint_bounds or [("4", 0.0)] * m)] if m else []
        records += [("b",), *(self.bounds or [("3",)] * n), ("k", n - 1)]
        for column in range(n - 1):
            records.append((sum(j <= column for row in rows for j, _ in row),))
        for letter, functions in (("J", rows), ("G", gradients)):
            for index, terms in enumerate(functions):
                records += [(letter, index, len(terms)), *terms] if terms else []
        header = (
            f"{form}3 1 1 0\t# a test\n {n} {m} {len(gradients)} 0 0\n {m} {len(gradients)}\n"
            f" 0 0\n {n} {n} {n}\n 0 {len(self.imported)} {' <>'.index(order)} 1\n 0 0 0 0 0\n"
            f" {sum(map(len, rows))} {sum(map(len, gradients))}\n 0 0\n"
            f" {len(self.defined)} 0 0 0 0\n"
        )
        return header.encode() + b"".join(_encode(record, form, order) for record in records)

    def _gradient(self, function):
        n, found = len(self.x0), set()
        pending = [function.expression, *function.linear]
        while pending:
            item = pending.pop()
            if isinstance(item, tuple):
                pending += item[1:]
            elif isinstance(item, int) and item not in found:
                found.add(item)
                if item >= n:
                    pending += [self.defined[item - n].expression, *self.defined[item - n].linear]
        return [(j, function.linear.get(j, 0.0)) for j in sorted(found) if j < n]


def _records(expression, imported):
    records, pending = [], [expression]
    while pending:
        item = pending.pop()
        if isinstance(item, bytes):
            records.append(("h", item))
        elif isinstance(item, tuple) and item[0] in imported:
            records.append(("f", imported.index(item[0]), len(item) - 1))
            pending += reversed(item[1:])
        elif isinstance(item, tuple):
            records += [("o", item[0])] + ([(len(item) - 1,)] if item[0] in LISTS else [])
            pending += reversed(item[1:])
        else:
            records.append(("v" if isinstance(item, int) else "n", item))
    return records


def _encode(record, form, order):
    letter, items = (record[0], record[1:]) if isinstance(record[0], str) else ("", record)
    if form == "g" and letter == "h":
        return b"h%d:%s\n" % (len(items[0]), items[0])
    if form == "g":
        words = [item.decode() if isinstance(item, bytes) else repr(item) for item in items]
        return (letter + " " * letter.isdigit() + " ".join(words) + "\n").encode()
    whole = "h" if form == "z" and letter == "o" else "i"
    packed = letter.encode()
    for item in items:
        if isinstance(item, bytes):
            packed += struct.pack(order + "i", len(item)) + item
        else:
            packed += struct.pack(order + (whole if isinstance(item, int) else "d"), item)
    return packed


def random_model(random):
    """Any operators, with defined variables, defined or not at the start."""

    def leaf(count):
        if random.random() < 0.7:
            return random.randrange(count)
        return random.choice([0.0, 1.0, 2.0, -1.0, 3.0, 0.5, random.uniform(-2, 2)])

    def condition(count, depth):
        code = random.choice(list(LOGIC) if depth > 0 else [BELOW, ABOVE])
        if code in (BELOW, ABOVE):
            return code, random.randrange(count), (PLUS, expression(count, depth - 1), 0.123)
        return code, *(condition(count, depth - 1) for _ in range(1 if code == NOT else 2))

    def expression(count, depth):
        if depth <= 0 or random.random() < 0.15:
            return leaf(count)
        kind = random.choice([UNARY, BINARY, LISTS, [PLUS, MINUS, TIMES], [TIMES, SUM, IF]])
        code = random.choice(list(kind))
        size = random.randint(1, 4) if code in LISTS else 1 if code in UNARY else 2
        operands = [expression(count, depth - 1) for _ in range(size)]
        return (code, condition(count, depth - 1), *operands) if code == IF else (code, *operands)

    def function(count, linear_count):
        chosen = random.sample(range(linear_count), random.randint(0, min(2, linear_count)))
        linear = {j: random.choice([1.0, -1.0, random.uniform(-2, 2)]) for j in sorted(chosen)}
        return Function(expression(count, random.randint(0, 3)), linear)

    n, defined = random.randint(1, 4), random.choice([0, 0, 1, 2, 4])
    return Model(
        x0=[random.uniform(0.1, 0.9) for _ in range(n)],
        defined=[function(n + index, n + index) for index in range(defined)],
        objectives=[function(n + defined, n)],
        constraints=[function(n + defined, n) for _ in range(random.randint(0, 2))],
    )


def disc(**changes):
    """Minimise -3 x - 4 y on the unit disc: -5 at (0.6, 0.8), where the dual is -2.5."""
    model = Model(
        x0=[0.5, 0.25],
        objectives=[Function(0.0, {0: -3.0, 1: -4.0})],
        constraints=[Function((PLUS, (POWER, 0, 2.0), (POWER, 1, 2.0)))],
        bounds=[("0", 0.0, 5.0), ("3",)],
        constraint_bounds=[("1", 1.0)],
    )
    return replace(model, **changes)
