"""Finite differences that stay inside the bounds."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from eqtr._derivatives.groups import Groups
from eqtr._kernels.basics.vectors import all_finite, max_norm
from eqtr._types import EPSILON, Indices, Mask, Vector

Sampler: TypeAlias = Callable[[list[Vector]], Iterable[Any]]  # a function's values at many points

# Where a function is undefined at a step's end: the side to try next, and the step's fraction.
_RETRIES = ((-1, 1.0), (1, 1.0), (-1, 1e-2), (1, 1e-2), (-1, 1e-4), (1, 1e-4))
_BATCH = 2**18  # numbers held at once, so that n points never make an n-by-n array


def relative_step(scheme: str) -> float:
    """The step that balances truncation against rounding. A complex step cancels nothing."""
    return 1e-30 if scheme == "complex" else EPSILON ** (1 / 2 if scheme == "forward" else 1 / 3)


class Slopes(NamedTuple):
    """Entries of a Jacobian. Only central differences give the second derivatives beside them."""

    rows: Indices
    columns: Indices
    values: Vector
    curvatures: Vector
    gains: Vector  # for each variable: its slopes' error, over the error of the values

    def updated(self, changed: Mask, new: "Slopes") -> "Slopes":
        kept = tuple(part[~changed[self.columns]] for part in self[:4])
        return _join([kept, new[:4]], np.where(changed, new.gains, self.gains))


class Stencil(NamedTuple):
    """The derivative in x[j] is the sum over k of weights[k][j] * (f(targets[k][j]) - f(x[j]))."""

    targets: tuple[Any, ...]
    weights: tuple[Any, ...]
    bends: tuple[Any, ...] = ()  # the same, for the second derivative


class Differences:
    """Differentiates functions of x in a box. A fixed variable never moves: its column is zero."""

    def __init__(self, lower: Vector, upper: Vector, least_batch: int = 1) -> None:
        self.lower, self.upper = lower, upper
        self.free: Mask = lower < upper
        self.typical: Vector | float = 1.0  # the size of a variable that is near zero
        self._least_batch = least_batch

    def sizes(self, x: Vector) -> Vector:
        return np.maximum(np.abs(x), self.typical)

    def matrix(
        self,
        sample: Sampler,
        x: Vector,
        value: Vector,
        scheme: str,
        steps: Vector,
        groups: Groups | None = None,
        wanted: Mask | None = None,
    ) -> Slopes:
        """The Jacobian of a function with this value at x; without groups, its nonzeros."""
        wanted = self.free if wanted is None else wanted
        slopes = self._sweep(sample, x, value, self.stencil(x, scheme, steps), groups, wanted)
        for side, fraction in _RETRIES:
            if all_finite(slopes.values) or scheme == "complex" or not all_finite(value):
                break
            failed = np.zeros(x.size, bool)
            failed[slopes.columns[~np.isfinite(slopes.values)]] = True
            failed &= x < self.upper if side > 0 else x > self.lower
            stencil = self.stencil(x, scheme, fraction * steps, side)
            slopes = slopes.updated(failed, self._sweep(sample, x, value, stencil, groups, failed))
        return slopes

    def stencil(self, x: Vector, scheme: str, steps: Vector, side: int = 0) -> Stencil:
        """`side` 1 or -1 keeps every point above or below x; 0 leaves it to the bounds."""
        if scheme == "complex":
            return Stencil((x + 1j * steps,), (-1j / steps,))
        above, below = self.upper - x, x - self.lower
        reach = steps if scheme == "forward" else 2 * steps
        upwards = (above >= reach) | (above >= below) if side == 0 else np.full(x.size, side > 0)
        far = np.clip(x + np.where(upwards, reach, -reach), self.lower, self.upper)
        with np.errstate(all="ignore"):
            if scheme == "forward":
                return Stencil((far,), (1 / (far - x),))
            centred = (np.minimum(above, below) > steps) & (side == 0)
            near = np.clip(np.where(centred, x - steps, x + (far - x) / 2), self.lower, self.upper)
            far = np.clip(np.where(centred, x + steps, far), self.lower, self.upper)
            # The slope at x of the parabola through three points, or of a line if two coincide.
            short, long = near - x, far - x
            distinct = (short != 0) & (short != long)
            near_weight = np.where(distinct, long / short / (long - short), 0.0)
            far_weight = np.where(distinct, -short / long / (long - short), 1 / long)
            bends = (
                np.where(distinct, -2 / short / (long - short), 0.0),
                np.where(distinct, 2 / long / (long - short), 0.0),
            )
        return Stencil((near, far), (near_weight, far_weight), bends)

    def along(
        self, sample: Sampler, x: Vector, value: Vector, direction: Vector, step: float
    ) -> Vector:
        """The derivative along a direction. Components that a bound blocks step backwards."""
        total = np.zeros(value.size)
        direction = np.where(self.free, direction, 0.0)
        largest = max_norm(direction / self.sizes(x))
        if not 0 < largest < np.inf:
            return total if largest == 0 else total + np.nan
        length = step / largest
        ahead, behind = x + length * direction, x - length * direction
        fits = (self.lower <= ahead) & (ahead <= self.upper)
        for sign, moved in ((1, np.where(fits, ahead, x)), (-1, np.where(fits, x, behind))):
            point = np.clip(moved, self.lower, self.upper)
            if (point != x).any():
                (sampled,) = sample([point])
                with np.errstate(all="ignore"):
                    total += (sampled - value) * (sign / length)
        return total

    def _sweep(
        self,
        sample: Sampler,
        x: Vector,
        value: Vector,
        stencil: Stencil,
        groups: Groups | None,
        wanted: Mask,
    ) -> Slopes:
        found, gains = (
            [],
            np.where(self.free, sum(abs(weights) for weights in stencil.weights), 0.0),
        )
        if groups is None:
            columns = np.flatnonzero(wanted)
            for batch, changes in self._changes(sample, x, value, stencil, columns):
                moved = columns[batch]
                slopes, bends = _combine(stencil, moved[:, None], changes)
                member, rows = ((slopes != 0) | (bends != 0)).nonzero()
                found.append((rows, moved[member], slopes[member, rows], bends[member, rows]))
            return _join(found, gains)
        rows, columns, colors = groups.within(wanted)
        starts = np.append(np.flatnonzero(np.diff(colors, prepend=-1)), colors.size)
        members = [columns[begin:end] for begin, end in pairwise(starts)]
        for batch, changes in self._changes(sample, x, value, stencil, members):
            edges = starts[batch.start : batch.stop + 1]
            span = slice(edges[0], edges[-1])
            member = np.repeat(np.arange(edges.size - 1), np.diff(edges))
            slopes, bends = _combine(stencil, columns[span], changes[:, member, rows[span]])
            found.append((rows[span], columns[span], slopes, bends))
        return _join(found, gains)

    def _changes(
        self, sample: Sampler, x: Vector, value: Vector, stencil: Stencil, members: Any
    ) -> Iterator[tuple[slice, Vector]]:
        """Batches of groups, with the function's changes by stencil point, group and row."""
        size = max(self._least_batch, _BATCH // (x.size + value.size))
        for begin in range(0, len(members), size):
            batch = slice(begin, begin + size)
            points = []
            for target in stencil.targets:
                for moved in members[batch]:
                    point = x.astype(target.dtype)
                    point[moved] = target[moved]
                    points.append(point)
            sampled = np.array(list(sample(points)))
            with np.errstate(all="ignore"):
                changes = sampled.reshape(len(points), value.size) - value
            count = len(stencil.targets)
            yield batch, changes.reshape(count, len(points) // count, value.size)


def _combine(stencil: Stencil, columns: Indices, changes: Vector) -> tuple[Vector, Vector]:
    """The first and second derivatives."""

    def combined(all_weights: tuple[Any, ...]) -> Vector:
        pairs = zip(all_weights, changes, strict=True)
        return np.real(sum(weights[columns] * change for weights, change in pairs))

    with np.errstate(all="ignore"):
        slopes = combined(stencil.weights)
        return slopes, combined(stencil.bends) if stencil.bends else np.zeros(slopes.shape)


def _join(parts: list[Any], gains: Vector) -> Slopes:
    nothing = (np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros(0), np.zeros(0))
    rows, columns, values, bends = (
        np.concatenate(part) for part in zip(nothing, *parts, strict=True)
    )
    return Slopes(rows, columns, values, bends, gains)
