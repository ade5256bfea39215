# Compiled: see docs/architecture.md.
"""Analyse again, in the order that pivoting has found, once delays have cost as much as that."""

from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.symbolic import Analysis

# What an analysis costs, in fronts that are searched: for each row, entry, and entry of the factor.
ROW, ENTRY, FILL = 0.15, 0.03, 0.005
LEAST_COST = 200
RUN = 2  # factorisations in a row with many delays, which show that they are no accident
MOST_GROWTH = 3.0  # of the first factor, since a pivot only ever moves later


class Replay:
    """Watches the factorisations of one pattern.

    Attributes:
        analysis: The one to use now.
        notable: Fewer late fronts than this are not worth an analysis.
    """

    def __init__(self, first: Analysis) -> None:
        self.first = self.analysis = first
        entries = first.hessian.count + first.jacobian.count
        self._cost = LEAST_COST + ROW * first.size + ENTRY * entries + FILL * first.factor_entries
        self.notable = self._cost / 12
        self._debt = self._run = 0

    def review(self, ldl: LDL) -> bool:
        """Before the factors are overwritten. True if there is a new analysis."""
        if ldl.analysis is not self.analysis or ldl.stopped:
            return False
        if ldl.late_fronts < self.notable:
            self._debt = self._run = 0
            return False
        self._debt, self._run = self._debt + ldl.late_fronts, self._run + 1
        if self._debt < self._cost or self._run < RUN or ldl.zero:
            return False
        # Pivots that keep changing make each analysis wait longer than the last.
        self._debt, self._run, self._cost = 0, 0, 1.3 * self._cost
        analysis = Analysis(ldl.tree_of_pivots())
        if analysis.factor_entries > MOST_GROWTH * self.first.factor_entries:
            self._cost *= 8
            return False
        self.analysis = analysis
        return True
