"""The iteration log."""

import math

from eqtr._functions.limits import Limits
from eqtr._result import Record, Result

HEADER = (
    f"{'iter':>5} {'objective':>16} {'violation':>9} {'optimality':>10} "
    f"{'step':>8} {'parameter':>9} {'radius':>8}  kind"
)


class Log:
    def __init__(self, verbose: int) -> None:
        self.enabled = verbose > 0
        self._lines = 0

    def note(self, text: str) -> None:
        if self.enabled:
            print(text, flush=True)
            self._lines = 0

    def problem(self, limits: Limits, jacobian_entries: int) -> None:
        if self.enabled:
            equalities = int(limits.equality.sum())
            fixed = limits.free.size - limits.free_count
            self.note(
                f"eqtr: {limits.free_count} variables{f' (and {fixed} fixed)' if fixed else ''}, "
                f"{equalities} equalities, {limits.equality.size - equalities} inequalities, "
                f"{jacobian_entries} Jacobian entries"
            )

    def iteration(self, record: Record) -> None:
        if not self.enabled:
            return
        if self._lines % 40 == 0:
            print(HEADER)
        self._lines += 1
        step, parameter, radius = (
            "-" if math.isnan(value) else f"{value:.1e}"
            for value in (record.step_norm, record.parameter, record.radius)
        )
        print(
            f"{record.nit:5d} {record.fun:16.9e} {record.constr_violation:9.2e} "
            f"{record.optimality:10.2e} {step:>8} {parameter:>9} {radius:>8}  {record.step_kind}",
            flush=True,
        )

    def result(self, result: Result) -> None:
        if self.enabled:
            self.note(str(result))
