"""What a factorisation and its projections cost, in nanoseconds of a typical core.

The weights come from timings on control, PDE, regression and power-flow Jacobians. Choices
rest on these counts and never on a clock, so that a solve repeats bit for bit.
"""

PROJECTIONS_PER_FACTOR = 10
CHOLESKY_GAIN = 2.0  # QR's cost over that of Cholesky on the same columns


def qr_cost(rows: int, dense_columns: int, entries: float, operations: float) -> float:
    """`entries` and `operations` are those of the Cholesky factor of the sparse columns' S S'."""
    factor = 25_000 + 600 * rows + 20 * entries + 2.5 * operations
    factor += dense_columns * (entries + 0.5 * rows * dense_columns)
    projection = 15 * rows + 4 * entries + 5.0 * rows * dense_columns
    return factor + PROJECTIONS_PER_FACTOR * projection


def ldl_cost(size: int, entries: float, operations: float) -> float:
    """For the augmented matrix of `size` rows."""
    factor = 10_000 + 200 * size + 8 * entries + 0.06 * operations
    projection = 30 * size + 2 * entries
    return factor + PROJECTIONS_PER_FACTOR * projection
