"""Derivatives of a solve, of any order, as CasADi's graphs round one linear solve.

With the active set held, a change (a, c) in the Lagrangian's gradient and in the constraints moves
x and the multipliers by S (a, c). S is minus the inverse of the active part of the KKT matrix K,
so it is symmetric, and its own change is S dK S.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from casadi import MX

from eqtr._sensitivity.factors import Sensitivity, sensitivity
from eqtr._types import Vector
from eqtr.casadi._callback import ArrayCallback
from eqtr.casadi._functions import derived
from eqtr.casadi._program import Inputs, Outputs
from eqtr.casadi._runner import Runner

SAME_POINT = 1e-5  # of its largest entry: how far a solution may move when it is confirmed


class Derivatives:
    """A `point` is x, p and lam_g as one column, and its `context` is lam_x and the limits."""

    def __init__(self, runner: Runner) -> None:
        self._runner, oracle = runner, runner.oracle
        self.n, self.m, self._count = oracle.nnz_in(0), oracle.nnz_out(1), oracle.nnz_in(1)
        self._responses: dict[int, _Response] = {}
        self._factored: tuple[bytes, Sensitivity] | None = None

    def forward(self, solve: casadi.Function, count: int, *signature: Any) -> casadi.Function:
        given, answer, point, context = self._symbols(solve)
        seeds = Inputs(*(_seed(symbol, count) for symbol in solve.mx_in()))
        change = Inputs(*(_columns(seed, count) for seed in seeds))
        on_x, on_g = self._pressed(given, answer)
        # Active variables follow their bounds; S then moves the others.
        moved = _where(on_x[0], change.lbx) + _where(on_x[1], change.ubx)
        limits = _where(on_g[0], change.lbg) + _where(on_g[1], change.ubg)
        _, rows, slopes, _ = self._tangents(point, moved, change.p, MX(self.m, count))
        x, lam_g = self._respond(point, context, slopes, rows - limits)
        f, g, slopes, by_p = self._tangents(point, moved + x, change.p, lam_g)
        results = Outputs(moved + x, f, g, -slopes, lam_g, -by_p)
        shaped = [_shaped(each, solve.sparsity_out(k)) for k, each in enumerate(results)]
        return _function([*given, *answer, *seeds], shaped, *signature)

    def reverse(self, solve: casadi.Function, count: int, *signature: Any) -> casadi.Function:
        """The transpose of `forward`, from its last line to its first."""
        given, answer, point, context = self._symbols(solve)
        seeds = Outputs(*(_seed(symbol, count) for symbol in answer))
        weight = Outputs(*(_columns(seed, count) for seed in seeds))
        x, p, lam_g = self._adjoints(point, weight.f, weight.g, -weight.lam_x, -weight.lam_p)
        slopes, rows = self._respond(point, context, x + weight.x, lam_g + weight.lam_g)
        moved, more, _ = self._adjoints(point, MX(1, count), rows, slopes, MX(self._count, count))
        on_x, on_g = self._pressed(given, answer)
        lbx, ubx = (_where(side, moved + x + weight.x) for side in on_x)
        lbg, ubg = (_where(side, -rows) for side in on_g)
        nothing = MX(self.n, count)
        results = Inputs(nothing, p + more, lbx, ubx, lbg, ubg, nothing, MX(self.m, count))
        shaped = [_shaped(each, solve.sparsity_in(k)) for k, each in enumerate(results)]
        return _function([*given, *answer, *seeds], shaped, *signature)

    def response(self, count: int) -> "_Response":
        if count not in self._responses:
            self._responses[count] = _Response(self, self._count, count)
        return self._responses[count]

    def kkt_product(self, count: int) -> casadi.Function:
        """(point, V) -> K V."""
        point = MX.sym("point", self.n + self._count + self.m)
        vectors = MX.sym("vectors", self.n + self.m, count)
        x, lam_g = casadi.vertsplit(vectors, [0, self.n, self.n + self.m])
        _, rows, slopes, _ = self._tangents(point, x, MX(self._count, count), lam_g)
        return casadi.Function("kkt_product", [point, vectors], [casadi.vertcat(slopes, rows)])

    def apply(self, point: Vector, context: Vector, changes: Vector) -> Vector:
        """S times each column."""
        finite, answers = np.isfinite(changes).all(axis=0), np.full(changes.shape, np.nan)
        with self._runner.lock:
            key = point.tobytes() + context.tobytes()
            if self._factored is None or self._factored[0] != key:
                self._factored = key, self._factor(point, context)
            if finite.any():
                x, multipliers = np.split(changes[:, finite], [self.n])
                back = self._factored[1].backward(x=x, multipliers=multipliers)
                answers[:, finite] = np.concatenate((back.lagrangian_gradient, back.constraints))
        return answers

    def _factor(self, point: Vector, context: Vector) -> Sensitivity:
        n, program, latest = self.n, self._runner.program, self._runner.latest
        x, p, lam_g = np.split(point, [n, n + self._count])
        lam_x, lbx, ubx, lbg, ubg = np.split(context, np.cumsum([n, n, n, self.m]))
        inputs = Inputs(x, p, lbx, ubx, lbg, ubg, lam_x, lam_g)
        if latest is not None and all(
            map(np.array_equal, (latest.result.x, *latest.inputs[1:6]), inputs[:6])
        ):
            result = latest.result
        else:  # an earlier call, as under `map`
            result = program.confirm(inputs)
        if not result.success or abs(result.x - x).max() > SAME_POINT * max(abs(x).max(), 1e-3):
            raise RuntimeError(f"{self._runner.name!r} failed here, so it has no derivatives.")
        return sensitivity(program.problem(inputs), result)

    @cached_property
    def _conditions(self) -> casadi.Function:
        """(x, p, lam_g) -> (f, g, and the Lagrangian's gradients by x and by p), all as columns."""
        inner = derived(self._runner.oracle, "nlp_grad", self._runner.settings)
        columns = [MX.sym("column", size) for size in (self.n, self._count, self.m)]
        x, p, lam_g = map(_shaped, columns, map(inner.sparsity_in, (0, 1, 3)))
        patterns = self._runner.output_sparsities
        outputs = zip(
            inner(x, p, 1.0, lam_g),
            (patterns.f, patterns.g, patterns.x, patterns.lam_p),
            strict=True,
        )
        results = [_columns(_projected(each, pattern), 1) for each, pattern in outputs]
        return casadi.Function("conditions", columns, results)

    def _tangents(self, point: MX, *seeds: MX) -> list[MX]:
        return self._differentiated(self._conditions.forward(seeds[0].size2()), point, seeds)

    def _adjoints(self, point: MX, *seeds: MX) -> list[MX]:
        return self._differentiated(self._conditions.reverse(seeds[0].size2()), point, seeds)

    def _differentiated(self, derivative: casadi.Function, point: MX, seeds: Sequence[MX]) -> Any:
        parts = casadi.vertsplit(point, [0, self.n, self.n + self._count, point.numel()])
        return derivative.call([*parts, *self._conditions.call(parts), *seeds])

    def _respond(self, point: MX, context: MX, slopes: MX, rows: MX) -> list[MX]:
        changes = self.response(slopes.size2())(point, context, casadi.vertcat(slopes, rows))
        return casadi.vertsplit(changes, [0, self.n, self.n + self.m])

    def _symbols(self, solve: casadi.Function) -> tuple[Inputs, Outputs, MX, MX]:
        given, answer = Inputs(*solve.mx_in()), Outputs(*solve.mx_out())
        point, context = (
            casadi.vcat([_columns(part, 1) for part in parts])
            for parts in ((answer.x, given.p, answer.lam_g), (answer.lam_x, *given[2:6]))
        )
        return given, answer, point, context

    def _pressed(self, given: Inputs, answer: Outputs) -> list[tuple[MX, MX]]:
        """Which lower and upper limits hold, of x and of g. Of two equal ones, just one does."""
        sign = -1 if self._runner.settings.translation.reverses_objective else 1
        sides = []
        for each in ((answer.lam_x, given.lbx, given.ubx), (answer.lam_g, given.lbg, given.ubg)):
            multipliers, lower, upper = (_columns(part, 1) for part in each)
            idle = casadi.logic_and(multipliers == 0, lower == upper)
            sides.append((casadi.logic_or(sign * multipliers < 0, idle), sign * multipliers > 0))
        return sides


class _Response(ArrayCallback):
    """(point, context, changes) -> S changes."""

    def __init__(self, derivatives: Derivatives, parameters: int, count: int) -> None:
        self._derivatives, self._count = derivatives, count
        n, m, dense = derivatives.n, derivatives.m, casadi.Sparsity.dense
        inputs = {
            "point": dense(n + parameters + m),
            "context": dense(3 * n + 2 * m),
            "changes": dense(n + m, count),
        }
        options = {"is_diff_in": [True, False, True]}
        super().__init__("response", inputs, {"answers": dense(n + m, count)}, options)

    def compute(self, arguments: list[Vector]) -> Sequence[Vector]:
        point, context, changes = arguments
        answers = self._derivatives.apply(point, context, changes.reshape(self._count, -1).T)
        return [answers.ravel("F")]

    def get_forward(self, count: int, *signature: Any) -> casadi.Function:
        (point, context, changes), (answers,) = self.mx_in(), self.mx_out()
        seeds = [_seed(symbol, count) for symbol in (point, context, changes)]
        product = self._derivatives.kkt_product(self._count)
        bent = product.forward(count)(point, answers, product(point, answers), seeds[0], 0.0)
        result = self._derivatives.response(self._count * count)(point, context, seeds[2] + bent)
        return _function([point, context, changes, answers, *seeds], [result], *signature)

    def get_reverse(self, count: int, *signature: Any) -> casadi.Function:
        (point, context, changes), (answers,) = self.mx_in(), self.mx_out()
        seed, product = _seed(answers, count), self._derivatives.kkt_product(self._count)
        weights = self._derivatives.response(self._count * count)(point, context, seed)
        by_point, _ = product.reverse(count)(point, answers, product(point, answers), weights)
        results = [by_point, MX(context.numel(), count), weights]
        return _function([point, context, changes, answers, seed], results, *signature)


def _function(
    arguments: list[MX],
    results: list[MX],
    name: str,
    names_in: Sequence[str],
    names_out: Sequence[str],
    options: Mapping[str, Any],
) -> casadi.Function:
    options = {**options, "allow_duplicate_io_names": True}
    return casadi.Function(name, arguments, results, names_in, names_out, options)


def _seed(symbol: MX, count: int) -> MX:
    return MX.sym("seed", casadi.repmat(symbol.sparsity(), 1, count))


def _columns(blocks: MX, count: int) -> MX:
    """The nonzeros of each of `count` blocks, which lie side by side, as a column."""
    shape = casadi.Sparsity.dense(blocks.nnz() // count, count)
    return casadi.sparsity_cast(blocks, shape) if blocks.nnz() else MX(shape)


def _shaped(columns: MX, block: casadi.Sparsity) -> MX:
    """The inverse of `_columns`."""
    blocks = casadi.repmat(block, 1, columns.size2())
    return casadi.sparsity_cast(casadi.densify(columns), blocks) if block.nnz() else MX(blocks)


def _projected(values: MX, pattern: casadi.Sparsity) -> MX:
    return casadi.project(values.reshape(pattern.size()), pattern) if pattern.nnz() else MX(0, 1)


def _where(mask: MX, columns: MX) -> MX:
    if columns.is_empty():
        return columns
    return casadi.if_else(casadi.repmat(mask, 1, columns.size2()), columns, 0)
