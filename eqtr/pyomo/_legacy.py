"""The solver as `pyomo.environ.SolverFactory` gives it, for scripts written for Pyomo's Ipopt."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.core import Suffix
from pyomo.opt import SolverStatus

from eqtr._interfaces.ampl.keywords import parse_keywords
from eqtr.pyomo._solver import Solver

# For the rest Pyomo's wrapper says `error` or `aborted`, where its reader of .sol files says this.
_WARNINGS = (
    TerminationCondition.locallyInfeasible,
    TerminationCondition.provenInfeasible,
    TerminationCondition.unbounded,
    TerminationCondition.iterationLimit,
    TerminationCondition.maxTimeLimit,
)


class LegacySolver(LegacySolverWrapper, Solver):  # type: ignore[misc]
    """Pyomo's wrapper, with the habits of its older solvers put back."""

    def __init__(self, **keywords: Any) -> None:
        for about_programs in ("solver_io", "validate"):
            keywords.pop(about_programs, None)
        super().__init__(**keywords)

    def set_options(self, options: Any) -> None:
        if isinstance(options, str):
            self.options.update(parse_keywords(options, ()))
        elif isinstance(options, dict):
            self.options.update(options)
        else:
            super().set_options(options)

    def solve(  # type: ignore[override]
        self,
        model: Any,
        *arguments: Any,
        logfile: str | None = None,
        suffixes: Sequence[str] | None = None,
        options_string: str = "",
        **keywords: Any,
    ) -> Any:
        """The arguments hold for this call alone."""
        for about_files in ("keepfiles", "solnfile", "solver_io"):
            keywords.pop(about_files, None)
        for name in suffixes or ():
            if name.isidentifier() and model.component(name) is None:
                model.add_component(name, Suffix(direction=Suffix.IMPORT))
        once = LegacySolver()
        kept = {name: value for name, value in self.config.value().items() if name in once.config}
        once.config.set_value(kept)
        options = keywords.pop("options", None) or keywords.pop("solver_options", None) or {}
        for name, value in (*parse_keywords(options_string, ()).items(), *options.items()):
            once.options[name] = value
        once.config.writer_config.set_value(
            self.config.writer_config.value() | dict(keywords.pop("writer_config", None) or {})
        )
        once._logfile = logfile
        return LegacySolverWrapper.solve(once, model, *arguments, **keywords)

    def _load(self, results: Any) -> None:
        """A model with no solution is reported by the results."""
        if results.solution_status != SolutionStatus.noSolution:
            super()._load(results)

    def _map_results(self, model: Any, results: Any) -> Any:
        if self._logfile is not None:
            Path(self._logfile).write_text(results.solver_log, encoding="utf-8")
        if results.termination_condition == TerminationCondition.emptyModel:
            raise ValueError("No variables appear in the Pyomo model constraints or objective.")
        legacy, solution = super()._map_results(model, results)
        legacy.solver.name = self.name
        legacy.solver.message = results.extra_info.solver_message
        legacy.solver.iterations = results.extra_info.iteration_count
        legacy.solver.time = results.timing_info.wall_time
        if results.termination_condition in _WARNINGS:
            legacy.solver.status = SolverStatus.warning
        return legacy, solution

    def _solution_handler(self, load: bool, model: Any, results: Any, *legacy: Any) -> Any:
        """Pyomo's keeps a point for later only if it has an objective's value."""
        has_point = results.solution_status != SolutionStatus.noSolution
        if has_point and results.incumbent_objective is None:
            results.incumbent_objective = 0.0
        return super()._solution_handler(load and has_point, model, results, *legacy)
