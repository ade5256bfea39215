"""Analyse again, in the order that pivoting has found, once delays have cost as much as that."""

from eqtr._kernels.ldl.ldl import LDL
from eqtr._kernels.ldl.symbolic import Analysis
from eqtr._kernels.ldl.tree import Tree

# What an analysis costs, in fronts that are searched: for each row, entry, and entry of the factor.
ROW, ENTRY, FILL = 0.15, 0.03, 0.005
LEAST_COST = 200
RUN = 2  # factorisations in a row with many delays, which show that they are no accident
MOST_GROWTH = 6.0  # of the first operations, since a pivot only ever moves later


class Reanalysis:
    """Watches the factorisations of one pattern.

    `analysis` is the one to use now.
    """

    def __init__(self, first: Analysis) -> None:
        self.analysis = first
        entries = first.hessian.count + first.jacobian.count
        self._first_operations: float = first.operations + first.size
        self._cost: float = LEAST_COST + ROW * first.size + ENTRY * entries
        self._cost += FILL * first.factor_entries
        self._notable: float = self._cost / 12  # fewer late fronts are not worth an analysis
        self._delay_cost = self._run = 0

    def review(self, ldl: LDL) -> Tree | None:
        """Before the factors are overwritten: the tree to analyse, if it is time."""
        if ldl.analysis is not self.analysis or ldl.stopped:
            return None
        if ldl.late_fronts < self._notable:
            self._delay_cost = self._run = 0
            return None
        self._delay_cost, self._run = self._delay_cost + ldl.late_fronts, self._run + 1
        if self._delay_cost < self._cost or self._run < RUN or ldl.zero:
            return None
        # Pivots that keep changing make each analysis wait longer than the last.
        self._delay_cost, self._run, self._cost = 0, 0, 1.3 * self._cost
        tree = ldl.tree_of_pivots()
        if tree.operations > MOST_GROWTH * self._first_operations:
            self._cost *= 8
            return None
        return tree
