"""The solver of `pyomo.contrib.solver`. Pyomo writes .nl text into memory, and eqtr reads it."""

import io
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from datetime import datetime, timezone
from functools import cache
from time import perf_counter
from typing import Any

from pyomo.common.config import ConfigValue
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core import Constraint, value
from pyomo.core.expr.numvalue import is_fixed
from pyomo.core.staleflag import StaleFlagManager
from pyomo.repn.plugins.nl_writer import NLWriter

from eqtr._interfaces.ampl.files import plain_text
from eqtr._interfaces.ampl.keywords import option_name
from eqtr._interfaces.ampl.reader import parse_model
from eqtr._interfaces.ampl.solving import adjusted_problem, solve_model
from eqtr._interfaces.ipopt.options import Translation, translate_options
from eqtr._options import parse_options, tolerances
from eqtr._problem import Names
from eqtr._version import __version__
from eqtr.pyomo import _results

# WaterTAP's wrapper of Ipopt takes these beside Ipopt's own.
_WATERTAP_OPTIONS = ("ignore_variable_scaling", "ignore_constraint_scaling")


class _Config(SolverConfig):  # type: ignore[misc]
    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("executable", ConfigValue(description="Not used: no program is run."))
        # With either of these, Pyomo cannot return every dual and bound multiplier.
        defaults = {"linear_presolve": False, "scale_model": False}
        self.declare("writer_config", NLWriter.CONFIG(defaults))


class Solver(SolverBase):  # type: ignore[misc]
    """`solver_options` are eqtr's options and Ipopt's."""

    CONFIG = _Config()

    def available(self) -> Any:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)[:3]))

    def solve(self, model: Any, **keywords: Any) -> Any:
        started, results = perf_counter(), Results()
        results.timing_info.start_timestamp = datetime.now(timezone.utc)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config = config = self.config(value=keywords, preserve_implicit=True)
        results.timing_info.timer = timer = config.timer or HierarchicalTimer()
        translation = _translate(config)
        log = _Log(config.tee)
        if translation.note:
            print(translation.note, file=log)
            if not config.tee:
                _say_once(translation.note)
        StaleFlagManager.mark_all_as_stale()
        timer.start("eqtr")
        try:
            _run(model, config, translation, log, results)
        except (KeyboardInterrupt, MemoryError):
            if config.load_solutions and results.solution_status != SolutionStatus.noSolution:
                results.solution_loader.load_solution()
            raise
        finally:
            timer.stop("eqtr")
        results.solver_log = log.getvalue()
        is_optimal = results.solution_status == SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not is_optimal:
            raise NoOptimalSolutionError()
        if config.load_solutions:
            self._load(results)
        results.timing_info.wall_time = perf_counter() - started
        return results

    def _load(self, results: Any) -> None:
        if results.solution_status == SolutionStatus.noSolution:
            raise NoSolutionError()
        results.solution_loader.load_solution()


def _translate(config: Any) -> Translation:
    given = {option_name(name): each for name, each in config.solver_options.value().items()}
    idle = tuple(name for name in _WATERTAP_OPTIONS if given.pop(name, None) is not None)
    translation = translate_options(given, can_reverse=True)
    translation.options.setdefault("verbose", 1)
    if config.time_limit is not None:
        translation.options["max_time"] = max(config.time_limit, sys.float_info.min)
    return replace(translation, without_effect=translation.without_effect + idle)


@cache
def _say_once(note: str) -> None:
    """Initialising a flowsheet takes hundreds of solves with the same options."""
    print(note, file=sys.stderr)


def _write(block: Any, config: Any, translation: Translation) -> tuple[Any, io.StringIO]:
    """Pyomo holds a row of fixed variables to 1e-8 whatever its size, so those that are within
    the solve's tolerances are left out when it objects."""

    def write() -> tuple[Any, io.StringIO]:
        text, settings = io.StringIO(), config.writer_config
        return NLWriter().write(block, text, config=settings, symbolic_solver_labels=False), text

    try:
        return write()
    except InfeasibleConstraintException:
        relative, absolute = tolerances(parse_options(translation.options))[0]
        met = [
            row
            for row in block.component_data_objects(Constraint, active=True)
            if is_fixed(row.body) and -row.slack() <= min(absolute, relative * abs(value(row.body)))
        ]
    try:
        for row in met:
            row.deactivate()
        return write()
    finally:
        for row in met:
            row.activate()


def _run(block: Any, config: Any, translation: Translation, log: io.StringIO, results: Any) -> None:
    try:
        written, text = _write(block, config, translation)
    except InfeasibleConstraintException as error:
        _results.record_conflict(results, block, plain_text(str(error)))
        return
    if not written.variables:
        _results.record_empty(results, block, written)
        return
    names = Names(_Names(written.variables), _Names(written.constraints))
    model = parse_model(
        text.getvalue().encode(), lambda _: names, written.external_function_libraries
    )
    problem = adjusted_problem(model, translation)
    try:
        with redirect_stdout(log):
            result = solve_model(model, translation)
    except (KeyboardInterrupt, MemoryError) as interruption:
        if hasattr(interruption, "result"):
            _results.record(results, block, written, problem, interruption.result)
        raise
    if model.conflict is None:
        _results.record(results, block, written, problem, result)
    else:
        _results.record_conflict(results, block, result.message)


class _Names(Sequence[str]):
    """Pyomo builds a name slowly, and a message needs only a few."""

    def __init__(self, components: Sequence[Any]) -> None:
        self._components = components

    def __len__(self) -> int:
        return len(self._components)

    def __getitem__(self, index: Any) -> str:
        return plain_text(self._components[index].name)


class _Log(io.StringIO):
    def __init__(self, copies: Sequence[Any]) -> None:
        super().__init__()
        self._copies = copies

    def write(self, text: str) -> int:
        for stream in self._copies:
            stream.write(text)
        return super().write(text)

    def flush(self) -> None:
        for stream in self._copies:
            stream.flush()
