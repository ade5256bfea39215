"""A sparse Jacobian or Hessian from a few products, one for each colour of its columns."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from eqtr._derivatives.groups import hessian_groups, jacobian_groups
from eqtr._types import Indices, Vector
from eqtr.jax._tracing import Array

Pattern = tuple[Indices, ...]
Function = Callable[..., Array]  # a vector, from x and other arguments

BATCH = 2**21  # numbers in one batch of products, so that many colours never make a dense matrix


def forward_product(function: Function, x: Array, others: Any, seed: Array) -> Array:
    return jax.jvp(lambda x: function(x, *others), (x,), (seed,))[1]


def _reverse_product(function: Function, x: Array, others: Any, seed: Array) -> Array:
    return jax.vjp(lambda x: function(x, *others), x)[1](seed)[0]


def only_reverse(function: Function, x: Array, *others: Any) -> bool:
    """Whether it has a `custom_vjp`, through which JAX cannot differentiate forwards."""
    return "custom_lin" in str(jax.make_jaxpr(partial(forward_product, function))(x, others, x))


def twice_reversed_product(function: Function, x: Array, others: Any, seed: Array) -> Array:
    """`forward_product` for such a function."""
    value, pull = jax.vjp(lambda x: function(x, *others), x)
    return jax.vjp(pull, jax.numpy.ones_like(value))[1]((seed,))[0]


def batch_size(count: int, shape: tuple[int, int]) -> int:
    """Of batches that are equal, so that one program serves them all."""
    batches = -(-count // max(1, BATCH // sum(shape)))
    return -(-count // batches)


class _Sweep:
    """Entry k is at `read[k]` in the product with all the seeds of colour `colors[k]`."""

    def __init__(
        self, product: Function, shape: tuple[int, int], read: Indices, seeded: Indices, colors: Any
    ) -> None:
        colors = np.unique(colors, return_inverse=True)[1]
        count, color_of = int(colors.max()) + 1, np.full(shape[1], -1)
        color_of[seeded] = colors
        size = batch_size(count, shape)

        def products(x: Array, others: Any, first: Array) -> Array:
            seeds = (first + np.arange(size)[:, None] == color_of).astype(float)
            return jax.vmap(partial(product, x, others))(seeds)

        self._products = jax.jit(products)
        self._batches = []
        for first in range(0, count, size):
            span = slice(*np.searchsorted(colors, [first, first + size]))
            places = (colors[span] - first) * shape[0] + read[span]
            self._batches.append((jax.device_put(first), places))

    def __call__(self, x: Vector, others: Any) -> list[Vector]:
        return [
            np.asarray(self._products(x, others, first)).take(places)
            for first, places in self._batches
        ]


class Colored:
    """The Jacobian of a function, as values on `structure`; if `symmetric`, one triangle."""

    def __init__(
        self,
        function: Function,
        shape: tuple[int, int],
        pattern: Pattern,
        *,
        symmetric: bool,
        reverse: bool,
    ) -> None:
        self._sweeps: list[_Sweep] = []
        forward, backward = (
            partial(each, function) for each in (forward_product, _reverse_product)
        )
        everything = np.ones(shape[1], bool)
        if symmetric:
            rows, columns, colors = hessian_groups(pattern, everything)
            keys = np.maximum(rows, columns) * shape[1] + np.minimum(rows, columns)
            # Every column of a colour stays seeded, whichever of an entry's readings is kept.
            self._kept = np.sort(np.unique(keys, return_index=True)[1])
            self.structure: Pattern = np.divmod(keys[self._kept], shape[1])
            self._add(backward if reverse else forward, shape, rows, columns, colors)
        else:
            long, across = _split(pattern, shape, reverse)
            rows, columns, colors = jacobian_groups(shape[0], across, everything)
            self._add(forward, shape, rows, columns, colors)
            flipped = jacobian_groups(shape[1], long[::-1], np.ones(shape[0], bool))
            self._add(backward, shape[::-1], *flipped)
            self.structure = np.append(rows, flipped.columns), np.append(columns, flipped.rows)
        self._symmetric = symmetric

    def _add(self, product: Function, shape: Any, read: Indices, *seeds: Indices) -> None:
        if read.size:
            self._sweeps.append(_Sweep(product, shape, read, *seeds))

    def __call__(self, x: Vector, *others: Any) -> Vector:
        parts = [part for sweep in self._sweeps for part in sweep(x, others)]
        values = parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0), *parts])
        return values[self._kept] if self._symmetric else values


def _split(pattern: Pattern, shape: tuple[int, int], reverse: bool) -> tuple[Pattern, Pattern]:
    """The entries to read by rows, and the rest.

    A long row would force a colour on each of its columns, but takes one product in reverse.
    """
    rows, columns = pattern
    lengths = np.bincount(rows, minlength=shape[0])
    longest = np.argsort(-lengths, kind="stable")
    # A second program has to repay its compilation.
    costs = np.arange(shape[0] + 1) + np.append(lengths[longest], 0) + 4
    costs[0] -= 4
    costs[-1] = np.bincount(columns, minlength=1).max() + 1
    long = np.full(shape[0], reverse)
    long[longest[: costs.argmin()]] = True
    aside = long[rows]
    return (rows[aside], columns[aside]), (rows[~aside], columns[~aside])
